//! A handset's radio under time slicing.

use std::time::Duration;

use ipdc_headend::link::Packet;
use ipdc_wire::Timestamp;

/// A packet of the transport stream that is no null packet.
#[derive(Debug, Clone)]
pub(crate) struct AirPacket {
    pub(crate) time: Timestamp,
    /// Among all packets.
    pub(crate) position: u64,
    pub(crate) bytes: Packet,
}

#[derive(Debug)]
pub(crate) struct Radio {
    wake_up: Duration,
    /// The last time for which it was switched off. It hears nothing until `wake_up` after that.
    off: std::ops::Range<Timestamp>,
    /// How long it was off before that.
    earlier: Duration,
    last_position: u64,
}

impl Radio {
    pub(crate) const fn new(wake_up: Duration) -> Self {
        Self {
            wake_up,
            off: Timestamp::MIN..Timestamp::MIN,
            earlier: Duration::ZERO,
            last_position: 0,
        }
    }

    /// If it is receiving, how many positions after the last that it was receiving this packet comes.
    pub(crate) fn hears(&mut self, packet: &AirPacket) -> Option<u64> {
        let is_receiving = packet.time >= self.off.end + self.wake_up;
        is_receiving
            .then(|| packet.position - std::mem::replace(&mut self.last_position, packet.position))
    }

    /// Switches it off, if it can be receiving again by `next_burst`.
    pub(crate) fn sleep(&mut self, now: Timestamp, next_burst: Timestamp) {
        if next_burst - self.wake_up > now {
            self.earlier += self.off.end.since(self.off.start);
            self.off = now..next_burst - self.wake_up;
        }
    }

    pub(crate) fn time_off(&self, end: Timestamp) -> Duration {
        self.earlier + self.off.end.min(end).since(self.off.start)
    }
}
