//! The IP packets that wait for a burst.

use std::collections::VecDeque;

/// Which datagrams go first into a burst. Those of one priority keep their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Priority {
    /// What leads handsets to the rest.
    Signalling,
    /// A new emergency that is short.
    Urgent,
    /// One that ends or replaces another. It goes before those that are waiting, so that a handset never sounds what it ends.
    Overriding,
    /// A new emergency that is longer.
    High,
    /// The repeat of an emergency.
    Raised,
    /// All else.
    Normal,
}

#[derive(Debug)]
pub(super) struct Queue {
    by_priority: [VecDeque<Vec<u8>>; 5],
    bytes: usize,
    limit: usize,
    pub(super) dropped: u64,
}

impl Queue {
    pub(super) fn new(limit: usize) -> Self {
        Self { by_priority: Default::default(), bytes: 0, limit, dropped: 0 }
    }

    pub(super) const fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub(super) fn clear(&mut self) {
        self.by_priority.iter_mut().for_each(VecDeque::clear);
        self.bytes = 0;
    }

    /// Beyond its limit, the oldest of the lowest priority give way.
    pub(super) fn push(&mut self, packet: Vec<u8>, priority: Priority) {
        self.bytes += packet.len();
        let [signalling, urgent, high, raised, normal] = &mut self.by_priority;
        if priority == Priority::Overriding {
            urgent.drain(..).rev().for_each(|earlier| high.push_front(earlier));
        }
        let queue = match priority {
            Priority::Signalling => signalling,
            Priority::Urgent | Priority::Overriding => urgent,
            Priority::High => high,
            Priority::Raised => raised,
            Priority::Normal => normal,
        };
        queue.push_back(packet);
        while self.bytes > self.limit
            && let Some(oldest) = self.by_priority.iter_mut().rev().find_map(VecDeque::pop_front)
        {
            self.bytes -= oldest.len();
            self.dropped += 1;
        }
    }

    /// The next packet, if it has at most `room` bytes.
    pub(super) fn pop(&mut self, room: usize) -> Option<Vec<u8>> {
        let queue = self.by_priority.iter_mut().find(|each| !each.is_empty())?;
        let packet = queue.pop_front_if(|packet| packet.len() <= room)?;
        self.bytes -= packet.len();
        Some(packet)
    }
}
