//! When a sender's outage counts as over.

use std::time::Duration;

use tokio::time::Instant;

/// How long no fault must recur. It spans a round of the carousel at the default settings.
const SETTLE_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub(super) enum Fault {
    /// The interface is gone, down, or without a usable address.
    Interface,
    /// The interface looks well, but the system has refused a datagram.
    Refusal,
}

#[derive(Debug)]
pub(super) struct Outage {
    last_fault: Fault,
    last_fault_at: Instant,
    /// Whether a datagram has gone out since the last fault.
    pub(super) has_sent: bool,
}

impl Outage {
    pub(super) const fn new(fault: Fault, now: Instant) -> Self {
        Self { last_fault: fault, last_fault_at: now, has_sent: false }
    }

    pub(super) fn is_over(&self, now: Instant) -> bool {
        let has_settled = now.duration_since(self.last_fault_at) >= SETTLE_INTERVAL;
        match self.last_fault {
            // A standby sends nothing.
            Fault::Interface => self.has_sent || has_settled,
            // A route or a firewall may refuse only one of several groups.
            Fault::Refusal => self.has_sent && has_settled,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether it is over: at once, and after the interval.
    fn is_over(fault: Fault, has_sent: bool) -> [bool; 2] {
        let start = Instant::now();
        let outage = Outage { has_sent, ..Outage::new(fault, start) };
        [start, start + SETTLE_INTERVAL].map(|now| outage.is_over(now))
    }

    #[test]
    fn an_interface_is_back_with_the_first_datagram_or_after_a_quiet_while() {
        assert_eq!(is_over(Fault::Interface, true), [true, true]);
        assert_eq!(is_over(Fault::Interface, false), [false, true]);
    }

    #[test]
    fn a_refusal_is_over_only_when_datagrams_have_passed_for_a_while() {
        assert_eq!(is_over(Fault::Refusal, true), [false, true]);
        assert_eq!(is_over(Fault::Refusal, false), [false, false]);
    }
}
