use std::time::Duration;

use ipdc_wire::Timestamp;

/// How much airtime a driver that wakes late may make up. Timers are no finer than this.
const CATCH_UP: Duration = Duration::from_millis(4);

/// Spaces datagrams so that they keep to a bitrate.
#[derive(Debug)]
pub(crate) struct Pacer {
    bitrate: u64,
    /// From the last datagram until the line is free again.
    busy: std::ops::Range<Timestamp>,
    /// Whether nothing was there to send when the line last was free. Idle time earns no credit.
    idled: bool,
}

impl Pacer {
    pub(crate) const fn new(bitrate: u64) -> Self {
        Self { bitrate, busy: Timestamp::MIN..Timestamp::MIN, idled: true }
    }

    /// When the next datagram may go, if that may be `lead` ahead of its time.
    pub(crate) fn free_at(&self, lead: Duration) -> Timestamp {
        self.busy.end - lead
    }

    /// A clock that was set back does not keep the line busy.
    pub(crate) fn is_free(&self, now: Timestamp, lead: Duration) -> bool {
        !(self.busy.start..self.free_at(lead)).contains(&now)
    }

    pub(crate) fn idle(&mut self) {
        self.idled = true;
    }

    pub(crate) fn spend(&mut self, now: Timestamp, bytes: usize) {
        let idled = std::mem::take(&mut self.idled);
        let start = if self.busy.contains(&now) {
            self.busy.end
        } else if idled {
            now
        } else {
            self.busy.end.clamp(now - CATCH_UP, now)
        };
        self.busy = now..start
            + Duration::from_nanos((bytes as u64 * 8_000_000_000).div_ceil(self.bitrate));
    }
}
