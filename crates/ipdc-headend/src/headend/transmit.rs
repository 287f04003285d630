//! Which datagram goes out, and when.

use std::net::SocketAddr;
use std::time::Duration;

use ipdc_link::Priority;
use ipdc_wire::lanes::{Lane, Size};
use ipdc_wire::{Timestamp, ip_udp_overhead};

use super::Headend;

impl Headend {
    /// Appends the next datagram to `out` and returns its destination, or `None` if none is due.
    pub fn poll_transmit(&mut self, now: Timestamp, out: &mut Vec<u8>) -> Option<SocketAddr> {
        self.poll_transmit_with_priority(now, out).map(|(destination, _)| destination)
    }

    /// Like [`poll_transmit`](Self::poll_transmit), and also says how far ahead the datagram is to go in its burst.
    ///
    /// ```
    /// use ipdc_headend::link::Encapsulator;
    /// use ipdc_headend::{Config, Headend, Timestamp};
    ///
    /// let (mut config, now) = (Config::default(), Timestamp::from_unix_seconds(1_800_000_000));
    /// config.link = Some(Default::default());
    /// let mut encapsulator = Encapsulator::new(&config.transport_stream()?.unwrap(), now)?;
    /// let (mut headend, mut datagram) = (Headend::new(config, now)?, Vec::new());
    /// while let Some((group, priority)) = headend.poll_transmit_with_priority(now, &mut datagram) {
    ///     encapsulator.push(headend.config().source_on_air(group), group, &datagram, priority)?;
    ///     datagram.clear();
    /// }
    /// # Ok::<(), ipdc_headend::FormatError>(())
    /// ```
    pub fn poll_transmit_with_priority(
        &mut self,
        now: Timestamp,
        out: &mut Vec<u8>,
    ) -> Option<(SocketAddr, Priority)> {
        self.expire(now);
        if !self.pacer.is_free(now, self.lead()) {
            return None;
        }
        let start = out.len();
        let Some((destination, lane)) = self.multiplex.poll_transmit(now, out) else {
            self.pacer.idle();
            return None;
        };
        self.pacer.spend(now, out.len() - start + ip_udp_overhead(destination));
        let priority = match lane {
            Lane::Signalling => Priority::Signalling,
            Lane::NewUrgent(Size::Tiny | Size::Short) if std::mem::take(&mut self.has_replaced) => {
                Priority::Overriding
            }
            Lane::NewUrgent(Size::Tiny | Size::Short) => Priority::Urgent,
            Lane::NewUrgent(_) => Priority::High,
            Lane::Urgent(_) => Priority::Raised,
            Lane::New | Lane::Repeat => Priority::Normal,
        };
        Some((destination, priority))
    }

    /// Lets time pass without sending, as while the link is down. What is over leaves the air.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        self.expire(now);
    }

    /// When to call [`poll_transmit`](Self::poll_transmit) again, which may be in the past.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        let datagram = self.multiplex.poll_timeout();
        let deadline = self.deadlines.first().map(|&(deadline, _)| deadline);
        datagram
            .map(|due| due.max(self.pacer.free_at(self.lead())))
            .into_iter()
            .chain(deadline)
            .min()
    }

    /// How far ahead of the bitrate it may send. With time slicing, a new emergency must be whole in the next burst,
    /// however soon that is. A short one may still go ahead when a long one has used that up.
    fn lead(&self) -> Duration {
        if self.slicing_period.is_zero() {
            return Duration::ZERO;
        }
        match self.multiplex.new_emergency(self.now) {
            Some(Size::Tiny | Size::Short) => 2 * self.slicing_period,
            Some(_) => self.slicing_period,
            None => Duration::ZERO,
        }
    }
}
