use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::task::Poll;

use ipdc_wire::{Datagram, Group};
use tokio::time::{Interval, MissedTickBehavior};

use super::{CHECK_INTERVAL, LinkEvent};
use crate::{Error, Interface, MulticastReceiver};

/// A [`MulticastReceiver`] that joins its groups again after its link has dropped or its interface
/// has been deleted and made again, and that retries a join which has failed.
///
/// It does so within [`receive_from`](Self::receive_from), so keep calling that.
#[derive(Debug)]
pub struct LinkReceiver {
    sockets: MulticastReceiver,
    joined: BTreeSet<Group>,
    /// Wanted, but never yet joined. They do not count as an outage, as one may be wrong for good.
    pending: BTreeSet<Group>,
    /// The system may have dropped the memberships.
    is_stale: bool,
    is_down: bool,
    checks: Interval,
}

impl LinkReceiver {
    /// A receiver that has joined nothing. Call it inside a tokio runtime.
    pub fn new(interface: Interface) -> Self {
        let mut checks = tokio::time::interval(CHECK_INTERVAL);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            sockets: MulticastReceiver::new(interface),
            joined: BTreeSet::new(),
            pending: BTreeSet::new(),
            is_stale: false,
            is_down: false,
            checks,
        }
    }

    /// Joins a group, from its source only if it has one.
    ///
    /// # Errors
    /// If the system refuses. The join is then tried again until it succeeds, which
    /// [`LinkEvent::Joined`] tells, or until the group is left.
    pub fn join(&mut self, group: Group) -> Result<(), Error> {
        let outcome = self.sockets.join(group);
        if outcome.is_ok() {
            self.pending.remove(&group);
            self.joined.insert(group);
        } else if !self.joined.contains(&group) {
            self.pending.insert(group);
        }
        outcome
    }

    /// Leaves a group, or stops trying to join it.
    pub fn leave(&mut self, group: Group) {
        self.pending.remove(&group);
        self.joined.remove(&group);
        if self.sockets.leave(group).is_err() {
            self.is_stale = true;
        }
    }

    /// Waits until one read has brought datagrams, and hands over each with the address and port
    /// that it has come from; or until the link changes, and returns how. Cancelling it loses nothing.
    pub async fn receive_from(
        &mut self,
        mut deliver: impl FnMut(SocketAddr, Datagram<'_>),
    ) -> Option<LinkEvent> {
        if self.joined.is_empty() && self.pending.is_empty() {
            return std::future::pending().await;
        }
        std::future::poll_fn(|context| {
            while self.checks.poll_tick(context).is_ready() {
                if let Some(event) = self.check() {
                    return Poll::Ready(Some(event));
                }
            }
            self.sockets.poll_receive(context, &mut deliver).map(|outcome| {
                let error = Error::socket("receive")(outcome.err()?);
                // A socket that fails would fail again at once. The next check opens new ones.
                self.sockets.leave_all();
                self.go_down(error)
            })
        })
        .await
    }

    fn check(&mut self) -> Option<LinkEvent> {
        if let Err(error) = self.rejoin() {
            return self.go_down(error);
        }
        if std::mem::take(&mut self.is_down) {
            return Some(LinkEvent::Up);
        }
        let group = self.pending.iter().copied().find(|&group| self.sockets.join(group).is_ok())?;
        self.pending.remove(&group);
        self.joined.insert(group);
        // Others may be waiting.
        self.checks.reset_immediately();
        Some(LinkEvent::Joined(group))
    }

    fn go_down(&mut self, error: Error) -> Option<LinkEvent> {
        let was_down = std::mem::replace(&mut self.is_down, true);
        (!was_down).then_some(LinkEvent::Down(error))
    }

    fn rejoin(&mut self) -> Result<(), Error> {
        let interface = &mut self.sockets.interface;
        let before = (interface.index, interface.mtu());
        let refreshed = interface.refresh();
        // Linux drops the IPv6 memberships of an interface whose MTU falls below 1,280.
        self.is_stale |= refreshed.is_err() || (interface.index, interface.mtu()) != before;
        refreshed?;
        if std::mem::take(&mut self.is_stale) {
            // First, since closing a socket that has lost its membership would end the new one.
            self.sockets.leave_all();
        }
        let mut outcome = Ok(());
        for &group in &self.joined {
            outcome = outcome.and(self.sockets.join(group));
        }
        outcome
    }
}
