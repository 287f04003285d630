//! Large messages that wait while another thread packs them.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use ipdc_notify::{MessageKey, Part};
use ipdc_wire::{FormatError, Timestamp};

use super::packing::{Packed, PackingJob, Ticket};
use super::{Channel, Unit};
use crate::{Edition, Placement};

/// Packing this many bytes takes a few milliseconds, for which nothing is sent.
const MAX_INLINE_WORK: usize = 128 << 10;
/// What setting out to compress a part costs, in bytes of such work.
const PART_WORK: usize = 4 << 10;

#[derive(Debug, Default)]
pub(super) struct Deferred {
    /// Each message's latest job, whether it has been handed out or not.
    tickets: HashMap<MessageKey, Ticket>,
    /// Those that have not: the ordinary ones, and the emergencies.
    queues: [VecDeque<Ticket>; 2],
}

impl Deferred {
    pub(super) fn contains(&self, key: MessageKey) -> bool {
        self.tickets.contains_key(&key)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tickets.is_empty()
    }

    pub(super) fn remove(&mut self, key: MessageKey) {
        if self.tickets.remove(&key).is_some() {
            self.queue_of(key).retain(|each| each.key() != key);
        }
    }

    /// Gives every message a new job, since what is being packed no longer holds.
    pub(super) fn start_over(&mut self) {
        for ticket in std::mem::take(self).tickets.into_values() {
            self.push(Arc::clone(&ticket.0));
        }
    }

    fn push(&mut self, edition: Arc<Edition>) {
        let ticket = Ticket(edition.into());
        self.queue_of(ticket.key()).push_back(ticket.clone());
        self.tickets.insert(ticket.key(), ticket);
    }

    fn queue_of(&mut self, key: MessageKey) -> &mut VecDeque<Ticket> {
        &mut self.queues[usize::from(key.notification_type.is_emergency())]
    }
}

fn takes_long<'a>(parts: impl Iterator<Item = &'a Part>) -> bool {
    let work = parts.filter_map(Part::data).map(|data| data.len() + PART_WORK);
    work.sum::<usize>() > MAX_INLINE_WORK
}

impl Channel {
    pub(super) fn is_to_be_deferred(&self, edition: &Edition, now: Timestamp) -> bool {
        let has_content = edition.loads() && now < edition.schedule.end;
        self.defers_packing && has_content && takes_long(edition.message.parts())
    }

    /// Takes the version before off the air, and queues a job. An emergency's text waits for no media.
    pub(super) fn defer(
        &mut self,
        edition: Arc<Edition>,
        now: Timestamp,
    ) -> Result<(), FormatError> {
        let message = &edition.message;
        if message.key.notification_type.is_emergency()
            && edition.placement != Placement::Inline
            && !takes_long(message.payload.iter())
        {
            let mut contents = self.packing(vec![edition.clone()], now).run();
            contents.objects.media.clear();
            self.replace(edition.clone(), contents)?;
        } else {
            self.remove(message.key);
        }
        self.deferred.push(edition);
        Ok(())
    }

    /// Whether nothing of a message goes out until its job is done.
    pub(crate) fn is_being_packed(&self, key: MessageKey) -> bool {
        self.deferred.contains(key) && !self.unit_of.contains_key(&key)
    }

    pub(crate) fn poll_packing(
        &mut self,
        now: Timestamp,
        of_emergency: bool,
    ) -> Option<PackingJob> {
        let ticket = self.deferred.queues[usize::from(of_emergency)].pop_front()?;
        Some(PackingJob { packing: self.packing(vec![Arc::clone(&ticket.0)], now), ticket })
    }

    /// Puts a job's result on air, unless its message has changed since.
    pub(crate) fn handle_packed(&mut self, packed: Packed) -> Result<(), FormatError> {
        let Packed { ticket, contents } = packed;
        if !self.deferred.tickets.get(&ticket.key()).is_some_and(|latest| latest.is(&ticket)) {
            return Ok(());
        }
        self.check_room(&ticket.0)?;
        self.replace(Arc::clone(&ticket.0), contents)
    }

    /// Puts a message on air by itself, in place of any earlier version. On error that one stays.
    pub(super) fn replace(
        &mut self,
        edition: Arc<Edition>,
        contents: super::packing::Contents,
    ) -> Result<(), FormatError> {
        let (id, mut unit) =
            (self.new_unit_id(), Unit { members: vec![edition], ..Unit::default() });
        self.place(id, &mut unit, contents)?;
        let edition = unit.members[0].clone();
        self.remove(edition.message.key);
        self.units.insert(id, unit);
        self.note_unit(&edition, id);
        Ok(())
    }
}
