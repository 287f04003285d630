//! From the packets of other TOIs to files.

use std::borrow::Cow;

use ipdc_wire::{FormatError, Timestamp};

use super::assembly::Assembly;
use super::record::{Description, Record, State};
use super::session::{Content, EarlyPackets, Partial, Piece, Slot};
use super::{Cause, Event, Failure, Object, Policy, Receiver};
use crate::fec::Layout;
use crate::{FecScheme, Packet, Toi};

pub(super) enum Progress<'a> {
    Whole(Cow<'a, [u8]>),
    /// It is whole before its round has ended, and is kept: the rest of the round may replace forged symbols.
    Tentative(Vec<u8>),
    Incomplete,
    NoMemory,
}

impl Receiver {
    #[inline]
    pub(super) fn handle_file_packet(
        &mut self,
        now: Timestamp,
        index: usize,
        toi: Toi,
        packet: &Packet<'_>,
        policy: &mut impl Policy,
    ) -> Result<(), FormatError> {
        if self.sessions[index].is_settled(now, toi) {
            return Ok(());
        }
        if let Some((id, bytes)) = packet.symbols() {
            let (codepoint, last) = (packet.codepoint(), packet.closes_object());
            let oti = packet
                .oti()
                .inspect_err(|_| self.note_unreadable_fti(now, index, toi, codepoint, policy))?;
            let piece = Piece { codepoint, oti, id, bytes, last };
            self.handle_piece(now, index, toi, &piece, policy);
        }
        Ok(())
    }

    pub(super) fn handle_piece(
        &mut self,
        now: Timestamp,
        index: usize,
        toi: Toi,
        piece: &Piece<'_>,
        policy: &mut impl Policy,
    ) {
        let session = &self.sessions[index];
        let Some(record) = session.records.get(&toi).filter(|record| now < record.expires) else {
            self.sessions[index].note_obstacle(toi, Cause::ExpiredFdt);
            return self.keep_early(now, index, toi, piece, policy);
        };
        let Some(description) = record.wanted() else { return };
        let urgent = description.urgent;
        if policy.expects_forgeries() && !self.may_be_true(description, piece) {
            return;
        }
        let layout = match session.assembly(Slot::File(toi)).map(Assembly::layout) {
            Some(held) if piece.oti.is_none_or(|oti| oti == *held.oti()) => *held,
            _ => match self.layout(description, piece) {
                Ok(Some(layout)) => layout,
                // The OTI may yet come, in another packet or another FDT instance.
                Ok(None) => {
                    let cause = description.missing_oti(piece.codepoint);
                    self.sessions[index].note_obstacle(toi, cause);
                    return self.keep_early(now, index, toi, piece, policy);
                }
                Err(error) => return self.refuse(index, toi, error),
            },
        };
        match self.assemble(now, index, Slot::File(toi), &layout, piece, urgent, policy) {
            Progress::Whole(bytes) => self.deliver(index, toi, bytes.into_owned(), policy),
            Progress::Tentative(bytes) => {
                if self.is_intact(index, toi, &bytes, policy) {
                    self.deliver(index, toi, bytes, policy);
                }
            }
            Progress::NoMemory if Assembly::cost(&layout) > self.context.limits().memory => {
                self.refuse(index, toi, self.no_memory());
            }
            Progress::Incomplete if piece.oti.is_some() => {
                if let Some(Content::Early(early)) = self.take_partial(index, Slot::Early(toi)) {
                    early
                        .pieces()
                        .for_each(|piece| self.handle_piece(now, index, toi, &piece, policy));
                }
            }
            Progress::NoMemory => self.sessions[index].note_obstacle(toi, Cause::MemoryLimit),
            Progress::Incomplete => {}
        }
    }

    /// False if a packet's EXT_FTI contradicts the FDT, or would by itself have the file refused.
    fn may_be_true(&self, description: &Description, piece: &Piece<'_>) -> bool {
        let Some(own) = piece.oti else { return true };
        match self.layout(description, &Piece { oti: None, ..*piece }) {
            Ok(Some(announced)) => *announced.oti() == own,
            _ => self.layout(description, piece).is_ok_and(|layout| {
                layout.is_some_and(|each| Assembly::cost(&each) <= self.context.limits().memory)
            }),
        }
    }

    /// Whether a file would pass its checks.
    fn is_intact(
        &mut self,
        index: usize,
        toi: Toi,
        bytes: &[u8],
        policy: &mut impl Policy,
    ) -> bool {
        let record = self.sessions[index].records.get(&toi);
        let Some(description) = record.and_then(Record::wanted).cloned() else { return false };
        let limit = self.inflation_limit(&description, 2 * bytes.len(), policy);
        description.decode(bytes.to_vec(), limit).is_ok()
    }

    /// Remembers why a packet is dropped, for the case that its file never arrives.
    #[cold]
    fn note_unreadable_fti(
        &mut self,
        now: Timestamp,
        index: usize,
        toi: Toi,
        codepoint: u8,
        policy: &mut impl Policy,
    ) {
        let cause = Cause::of_scheme(codepoint).unwrap_or(Cause::ShortFti);
        let session = &mut self.sessions[index];
        if session.records.contains_key(&toi) {
            session.note_obstacle(toi, cause);
        } else if !session.partials.contains_key(&Slot::Early(toi)) {
            let mut early = EarlyPackets::default();
            early.obstacle = Some(cause);
            let (cost, content) = (early.cost(), Content::Early(early));
            if self.reserve_spare(cost, policy) {
                let partial = Partial { content, heard: now, urgent: false, cost };
                self.put_partial(index, Slot::Early(toi), partial);
            }
        }
    }

    /// EXT_FTI stands over the FDT (RFC 3926, 5).
    fn layout(
        &self,
        description: &Description,
        piece: &Piece<'_>,
    ) -> Result<Option<Layout>, FormatError> {
        let oti = match (piece.oti, description.transfer_length()) {
            (None, Some(length)) => description.fec.oti(length, piece.codepoint)?,
            (oti, _) => oti,
        };
        oti.map(|oti| self.check_size(oti.transfer_length()).and_then(|()| Layout::new(oti)))
            .transpose()
    }

    /// Adds a piece to the object in `slot`, which is begun anew if its layout was another.
    #[expect(clippy::too_many_arguments, reason = "the one step that FDTs and files share")]
    pub(super) fn assemble<'a>(
        &mut self,
        now: Timestamp,
        index: usize,
        slot: Slot,
        layout: &Layout,
        piece: &Piece<'a>,
        urgent: bool,
        policy: &mut impl Policy,
    ) -> Progress<'a> {
        if piece.id.0 == 0
            && piece.bytes.len() >= layout.length()
            && layout.blocks() <= 1
            && !layout.has_sub_blocks()
        {
            self.take_partial(index, slot);
            return Progress::Whole(piece.bytes[..layout.length()].into());
        }
        if self.sessions[index]
            .assembly(slot)
            .is_none_or(|held| held.layout().oti() != layout.oti())
        {
            let cost = Assembly::cost(layout);
            if !self.reserve(cost, urgent, policy) {
                return Progress::NoMemory;
            }
            let content = Content::Assembly(Assembly::new(*layout));
            self.put_partial(index, slot, Partial { content, heard: now, urgent, cost });
        }
        let Some(Partial { content: Content::Assembly(assembly), heard, cost, .. }) =
            self.sessions[index].partials.get_mut(&slot)
        else {
            return Progress::Incomplete;
        };
        let is_replaceable = policy.expects_forgeries() && layout.scheme() == FecScheme::NoCode;
        if is_replaceable && assembly.contradicts(piece.id, piece.bytes) {
            assembly.give_up(piece.id);
        }
        let before = assembly.repair_memory();
        assembly.push(piece.id, piece.bytes);
        let after = assembly.repair_memory();
        *heard = if piece.last { Timestamp::MIN } else { now };
        *cost = *cost + after - before;
        self.usage.partials = self.usage.partials + after - before;
        if is_replaceable && assembly.missing() == 0 && !assembly.ends_round(piece.id, piece.bytes)
        {
            // Only once, since each try costs the whole object.
            return match std::mem::replace(&mut assembly.was_tried, true) {
                true => Progress::Incomplete,
                false => Progress::Tentative(assembly.to_vec()),
            };
        }
        if assembly.missing() == 0
            && let Some(Content::Assembly(assembly)) = self.take_partial(index, slot)
        {
            return Progress::Whole(assembly.finish().into());
        }
        if after > before {
            self.reserve(0, urgent, policy);
        }
        Progress::Incomplete
    }

    fn keep_early(
        &mut self,
        now: Timestamp,
        index: usize,
        toi: Toi,
        piece: &Piece<'_>,
        policy: &mut impl Policy,
    ) {
        let mut early = match self.take_partial(index, Slot::Early(toi)) {
            Some(Content::Early(early)) => early,
            _ => EarlyPackets::default(),
        };
        let cost = early.cost() + early.growth(piece);
        if self.reserve_spare(cost, policy) {
            early.push(piece);
            let (cost, content) = (early.cost(), Content::Early(early));
            self.put_partial(
                index,
                Slot::Early(toi),
                Partial { content, heard: now, urgent: false, cost },
            );
        }
    }

    /// Decodes, checks and hands over a file whose symbols are all here.
    pub(super) fn deliver(
        &mut self,
        index: usize,
        toi: Toi,
        transferred: Vec<u8>,
        policy: &mut impl Policy,
    ) {
        let Some(description) = self.settle(index, toi) else { return };
        self.sessions[index].uneventful_fdts = 0;
        let limit = self.inflation_limit(&description, transferred.len(), policy);
        let is_empty = transferred.is_empty();
        match description.decode(transferred, limit) {
            Ok(data) => {
                let session = self.sessions[index].id;
                self.events.push_back(Event::Received(Object {
                    session,
                    toi,
                    description,
                    data: data.into(),
                }));
            }
            Err(error) if policy.expects_forgeries() && !is_empty => {
                self.fail(index, toi, description.location(), error);
                if let Some(record) = self.sessions[index].records.get_mut(&toi) {
                    self.usage.records += description.cost();
                    record.state = State::Wanted(description);
                }
            }
            Err(error) => {
                if error.limit().is_none() {
                    // One damaged packet must not cost the file: the next round may bring it whole.
                    self.forget_file(index, toi);
                    self.forget_fdts(index);
                }
                self.fail(index, toi, description.location(), error);
            }
        }
    }

    /// How far a file may inflate while `held` bytes of it are in memory.
    fn inflation_limit(
        &mut self,
        description: &Description,
        held: usize,
        policy: &mut impl Policy,
    ) -> (&'static str, usize) {
        let limits = self.context.limits();
        let mut limit = limits.inflation(("object_size", limits.object_size));
        if let Some(length) = description.content_length.filter(|_| description.encoding.is_some())
            && self.reserve(length as usize + held, description.urgent, policy)
        {
            limit.1 = limit.1.max(length as usize);
        }
        limit
    }

    /// Stops wanting a file, and returns its description.
    fn settle(&mut self, index: usize, toi: Toi) -> Option<Box<Description>> {
        self.take_partial(index, Slot::File(toi));
        let Record { state, .. } = self.sessions[index].records.get_mut(&toi)?;
        let State::Wanted(description) = std::mem::replace(state, State::Settled) else {
            return None;
        };
        self.usage.records -= description.cost();
        Some(description)
    }

    fn refuse(&mut self, index: usize, toi: Toi, error: FormatError) {
        if let Some(description) = self.settle(index, toi) {
            self.fail(index, toi, description.location(), error);
        }
    }

    pub(super) fn fail(&mut self, index: usize, toi: Toi, location: &str, error: FormatError) {
        let (session, location) = (self.sessions[index].id, location.to_owned());
        self.events.push_back(Event::Failed(Failure { session, toi, location, error }));
    }

    pub(super) fn check_size(&self, length: u64) -> Result<(), FormatError> {
        let object_size = self.context.limits().object_size;
        if length > object_size as u64 {
            return Err(FormatError::over_limit("object", "object_size", object_size));
        }
        Ok(())
    }

    pub(super) fn no_memory(&self) -> FormatError {
        FormatError::over_limit("object", "memory", self.context.limits().memory)
    }
}
