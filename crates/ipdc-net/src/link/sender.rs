use std::net::SocketAddr;

use ipdc_wire::Timestamp;
use tokio::time::Instant;

use super::outage::{Fault, Outage};
use super::{CHECK_INTERVAL, LinkEvent};
use crate::{Error, Interface, MulticastSender, Sent};

/// A [`MulticastSender`] that goes on after its link has dropped, its address has changed, or its
/// interface has been deleted and made again.
///
/// In a loop, call [`poll_event`](Self::poll_event) until it returns `None`, then
/// [`send_all`](Self::send_all), then [`wait`](Self::wait).
///
/// ```no_run
/// # async fn run(mut next: impl FnMut(&mut Vec<u8>) -> Option<std::net::SocketAddr>)
/// # -> Result<(), ipdc_net::Error> {
/// let mut link = ipdc_net::LinkSender::open(&"eth0".parse()?, false, 1)?;
/// loop {
///     while let Some(event) = link.poll_event() {
///         eprintln!("{event:?}");
///     }
///     link.send_all(&mut next).await;
///     link.wait(None).await;
/// }
/// # }
/// ```
#[derive(Debug)]
pub struct LinkSender {
    interface: Interface,
    hops: u8,
    socket: MulticastSender,
    /// The interface as it was when the socket was opened.
    opened_on: Interface,
    /// The source of the socket before this one, whose datagrams may still be queued somewhere.
    previous_source: Option<SocketAddr>,
    /// Nothing is sent until a check finds the link well.
    is_paused: bool,
    /// Why a send has failed, until the next check has looked for the cause.
    refusal: Option<Error>,
    outage: Option<Outage>,
    next_check: Instant,
}

impl LinkSender {
    /// A socket for IPv4 or IPv6 groups, whose datagrams pass `hops - 1` routers.
    /// Call it inside a tokio runtime.
    ///
    /// # Errors
    /// If the interface has no such address, or the system refuses.
    pub fn open(interface: &Interface, ipv6: bool, hops: u8) -> Result<Self, Error> {
        Ok(Self {
            interface: interface.clone(),
            hops,
            socket: MulticastSender::open(interface, ipv6, hops)?,
            opened_on: interface.clone(),
            previous_source: None,
            is_paused: false,
            refusal: None,
            outage: None,
            next_check: Instant::now(),
        })
    }

    /// The address and port that its datagrams come from now.
    pub const fn source(&self) -> SocketAddr {
        self.socket.source()
    }

    /// Whether a datagram from `source` is its own, also one from before its last change of socket.
    pub fn is_own(&self, source: SocketAddr) -> bool {
        // Not `==` on the socket addresses: a received one may have an IPv6 scope ID.
        let is_same = |own: SocketAddr| own.ip() == source.ip() && own.port() == source.port();
        is_same(self.source()) || self.previous_source.is_some_and(is_same)
    }

    /// The longest IP packet that it can send now, in bytes.
    pub const fn mtu(&self) -> usize {
        self.opened_on.mtu()
    }

    /// Looks at the interface if that is due, and tells what has changed.
    pub fn poll_event(&mut self) -> Option<LinkEvent> {
        let now = Instant::now();
        if now >= self.next_check {
            self.next_check = now + CHECK_INTERVAL;
            if let Some(event) = self.check(now) {
                return Some(event);
            }
        }
        let ended = self.outage.take_if(|outage| !self.is_paused && outage.is_over(now));
        ended.map(|_| LinkEvent::Up)
    }

    /// Sends the datagrams that `next` appends to the buffer it is given, until it returns no
    /// destination.
    ///
    /// Returns `None` if the system refuses one; [`poll_event`](Self::poll_event) then tells why.
    /// While the link is down it returns `None` without calling `next`, so that nothing is lost.
    pub async fn send_all(
        &mut self,
        next: impl FnMut(&mut Vec<u8>) -> Option<SocketAddr>,
    ) -> Option<Sent> {
        if self.is_paused {
            return None;
        }
        match self.socket.send_all(next).await {
            Ok(sent) => {
                if let Some(outage) = &mut self.outage {
                    outage.has_sent |= sent.datagrams > 0;
                }
                Some(sent)
            }
            Err(error) => {
                self.is_paused = true;
                self.refusal = Some(error);
                self.next_check = Instant::now();
                None
            }
        }
    }

    /// Sleeps until the next datagram is due at `deadline`, or the interface is to be looked at.
    /// While the link is down it ignores the deadline, which has long passed. It may wake early.
    pub async fn wait(&self, deadline: Option<Timestamp>) {
        let due = crate::sleep_until(deadline.filter(|_| !self.is_paused));
        tokio::time::timeout_at(self.next_check, due).await.ok();
    }

    fn check(&mut self, now: Instant) -> Option<LinkEvent> {
        let refusal = self.refusal.take();
        let before = (self.source().ip(), self.mtu());
        let (fault, error) = match (self.follow_interface(), refusal) {
            (Err(error), _) => (Fault::Interface, error),
            // The change explains a refusal, if there was one.
            (Ok(()), _) if (self.source().ip(), self.mtu()) != before => {
                self.is_paused = false;
                return Some(LinkEvent::Changed);
            }
            (Ok(()), Some(error)) => (Fault::Refusal, error),
            (Ok(()), None) => {
                self.is_paused = false;
                return None;
            }
        };
        self.is_paused = true;
        let earlier = self.outage.replace(Outage::new(fault, now));
        earlier.is_none().then_some(LinkEvent::Down(error))
    }

    /// Opens another socket if the interface is no longer the one that this was opened on.
    fn follow_interface(&mut self) -> Result<(), Error> {
        self.interface.refresh()?;
        let source = self.source();
        let is_usable = self.interface.index == self.opened_on.index
            && self.interface.mtu() == self.opened_on.mtu()
            && self.interface.has_address(source.ip());
        if is_usable && self.interface.address(source.is_ipv6())? == source.ip() {
            return Ok(());
        }
        match MulticastSender::open(&self.interface, source.is_ipv6(), self.hops) {
            Ok(socket) => {
                self.socket = socket;
                self.opened_on = self.interface.clone();
                self.previous_source = Some(source);
                Ok(())
            }
            // A better IPv6 address cannot be bound until duplicate address detection is over.
            Err(_) if is_usable => Ok(()),
            Err(error) => Err(error),
        }
    }
}
