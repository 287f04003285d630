/// The queues in which batches wait. "New" lasts until a batch has gone out once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    NewUrgent,
    Urgent,
    New,
    Repeat,
}

use Lane::{New, NewUrgent, Repeat, Urgent};

/// Shares when every lane has work. With nothing new, urgent files get half of the packets.
const TURNS: [Lane; 8] = [NewUrgent, Urgent, NewUrgent, New, NewUrgent, Repeat, NewUrgent, New];

/// New urgent files have the session to themselves for this many packets, about 180 KB.
const URGENT_BURST: u32 = 128;

/// Chooses a lane for each packet, so that urgent files go first and none is starved.
#[derive(Debug, Default)]
pub(super) struct Scheduler {
    turn: usize,
    burst: u32,
}

impl Scheduler {
    /// Whether a new urgent file would get the next packet out of turn.
    pub(super) const fn allows_burst(&self) -> bool {
        self.burst < URGENT_BURST
    }

    #[inline]
    pub(super) fn choose(&mut self, mut is_ready: impl FnMut(Lane) -> bool) -> Option<Lane> {
        if !is_ready(NewUrgent) {
            self.burst = 0;
        } else if self.allows_burst() {
            self.burst += 1;
            return Some(NewUrgent);
        }
        let mut turns = (self.turn..self.turn + TURNS.len()).map(|turn| turn % TURNS.len());
        let turn = turns.find(|&turn| is_ready(TURNS[turn]))?;
        self.turn = turn + 1;
        Some(TURNS[turn])
    }
}
