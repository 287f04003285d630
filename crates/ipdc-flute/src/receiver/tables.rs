//! From the packets of TOI 0 to records.

use std::hash::BuildHasher;
use std::time::Duration;

use ipdc_wire::{FormatError, Timestamp, text};

use super::files::Progress;
use super::record::{Description, Identity, Record, State};
use super::session::{Content, Piece, Session, Slot};
use super::{Policy, Receiver, Selection};
use crate::fec::Layout;
use crate::{FdtReader, FileEntry, Packet, Toi};

/// How long an instance is trusted when its own word on that cannot be used.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(3600);

/// How long a refused instance is remembered, so that its repeats are not reported again.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(60);

impl Receiver {
    pub(super) fn handle_fdt_packet(
        &mut self,
        now: Timestamp,
        index: usize,
        packet: &Packet<'_>,
        policy: &mut impl Policy,
    ) -> Result<(), FormatError> {
        let Some((id, bytes)) = packet.symbols() else { return Ok(()) };
        let (version, instance) =
            packet.fdt_instance().ok_or_else(|| FormatError::missing("EXT_FDT"))?;
        if !matches!(version, 1 | 2) {
            return Err(FormatError::new(
                "EXT_FDT",
                format!("FLUTE version {version} is not supported"),
            ));
        }
        let (slot, oti) = (Slot::Fdt(instance), packet.oti()?);
        let piece = Piece { codepoint: packet.codepoint(), oti, id, bytes, last: false };
        let held = self.sessions[index].assembly(slot);
        let oti = oti
            .or(held.map(|held| *held.layout().oti()))
            .ok_or_else(|| FormatError::missing("EXT_FTI"))?;
        if !policy.expects_forgeries() && held.is_some_and(|held| held.contradicts(id, bytes)) {
            self.take_partial(index, slot);
        }
        let fdt_size = self.context.limits().fdt_size;
        if oti.transfer_length() > fdt_size as u64 {
            return Err(FormatError::over_limit("FDT instance", "fdt_size", fdt_size));
        }
        match self.assemble(now, index, slot, &Layout::new(oti)?, &piece, false, policy) {
            Progress::Whole(bytes) => self.handle_fdt(now, index, packet, &bytes, policy),
            Progress::Tentative(bytes) => self.handle_fdt(now, index, packet, &bytes, policy),
            Progress::Incomplete => {}
            Progress::NoMemory => return Err(self.no_memory()),
        }
        Ok(())
    }

    fn handle_fdt(
        &mut self,
        now: Timestamp,
        index: usize,
        last_packet: &Packet<'_>,
        bytes: &[u8],
        policy: &mut impl Policy,
    ) {
        let digest = self.hasher.hash_one((bytes, last_packet.fdt_encoding().ok()));
        self.sessions[index].uneventful_fdts =
            self.sessions[index].uneventful_fdts.saturating_add(1);
        if self.sessions[index].known_fdts.get(&digest).is_some_and(|&expires| now < expires) {
            return;
        }
        let until = self.read_fdt(now, index, last_packet, bytes, policy).unwrap_or_else(|error| {
            self.fail(index, Toi::FDT, "", error);
            Some(now + REFUSAL_LIFETIME)
        });
        if let Some(until) = until
            && self.reserve(Session::KNOWN_FDT_COST, false, policy)
            && self.sessions[index].known_fdts.insert(digest, until).is_none()
        {
            self.usage.records += Session::KNOWN_FDT_COST;
        }
        for departure in self.context.take_departures() {
            self.events.push_back(super::Event::Departure(self.sessions[index].id, departure));
        }
    }

    /// Returns until when repeats of the instance can be passed over, if they can.
    fn read_fdt(
        &mut self,
        now: Timestamp,
        index: usize,
        packet: &Packet<'_>,
        bytes: &[u8],
        policy: &mut impl Policy,
    ) -> Result<Option<Timestamp>, FormatError> {
        let (limit, maximum) =
            self.context.limits().inflation(("fdt_size", self.context.limits().fdt_size));
        let inflated = packet
            .fdt_encoding()?
            .map(|each| each.decompress(bytes, limit, maximum))
            .transpose()?;
        let text = text::decode(inflated.as_deref().unwrap_or(bytes), &mut self.context)?;
        let mut reader = FdtReader::new(&text, &mut self.context)?;

        // By the sender's own clock where it gives one: a handset's may be far off.
        let sender_now =
            packet.sender_time().map_or(now, |time| Timestamp::from_ntp_seconds(time, now));
        let expires = match reader.expires(sender_now, &mut self.context) {
            Some(expires) if expires > sender_now => now + expires.since(sender_now),
            Some(_) => {
                self.context.depart("RFC 3926 3.3", "an FDT instance had expired when it arrived");
                if !self.accepts_expired_fdts {
                    // The time that has made it look expired may be a forger's.
                    return Ok((!policy.expects_forgeries()).then(|| now + REFUSAL_LIFETIME));
                }
                now + ASSUMED_LIFETIME
            }
            None => now + ASSUMED_LIFETIME,
        };
        let evictions = self.record_evictions;
        let mut all_kept = true;
        while let Some(entry) = reader.next_file(&mut self.context)? {
            all_kept &= self.announce(now, index, &entry, expires, policy);
        }
        Ok((all_kept && evictions == self.record_evictions).then_some(expires))
    }

    /// Enters a file in the database. False if there was no room.
    fn announce(
        &mut self,
        now: Timestamp,
        index: usize,
        entry: &FileEntry<'_>,
        mut expires: Timestamp,
        policy: &mut impl Policy,
    ) -> bool {
        let mut identity = match policy.expects_forgeries() {
            true => Identity::exact(entry, &self.hasher),
            false => Identity::of(entry, &self.hasher),
        };
        let mut earlier = None;
        if let Some(record) = self.sessions[index].records.get_mut(&entry.toi) {
            let reused = record.identity.contradicts(identity);
            // Once its FDT has expired, a TOI is free for a new file of the same name and size.
            let lapsed = record.expires <= now && !record.identity.covers_content();
            if reused || (lapsed && record.wanted().is_none()) {
                self.forget_file(index, entry.toi);
                if reused {
                    // Should the instance that said otherwise come again, it has to be heard.
                    self.forget_fdts(index);
                }
            } else {
                identity.complement(record.identity);
                expires = expires.max(record.expires);
                (record.identity, record.expires, record.announced) = (identity, expires, now);
                match &record.state {
                    State::Settled => {
                        self.take_partial(index, Slot::Early(entry.toi));
                        return true;
                    }
                    State::Wanted(description) => earlier = Some(description.clone()),
                    State::Reconsider => {}
                }
            }
        }

        self.sessions[index].uneventful_fdts = 0;
        let state = self.decide(index, entry, earlier.as_deref(), policy);
        let record = Record { identity, expires, announced: now, state };
        let urgent = record.wanted().is_some_and(|description| description.urgent);
        let is_empty =
            record.wanted().is_some_and(|description| description.transfer_length() == Some(0));
        if !self.reserve(record.cost(), urgent, policy) {
            return false;
        }
        if earlier.is_some() && record.wanted().is_none() {
            self.take_partial(index, Slot::File(entry.toi));
        }
        self.usage.records += record.cost();
        let replaced = self.sessions[index].records.insert(entry.toi, record);
        self.usage.records -= replaced.map_or(0, |record| record.cost());

        if is_empty {
            self.deliver(index, entry.toi, Vec::new(), policy);
        }
        if let Some(Content::Early(early)) = self.take_partial(index, Slot::Early(entry.toi)) {
            if let Some(cause) = early.obstacle {
                self.sessions[index].note_obstacle(entry.toi, cause);
            }
            early
                .pieces()
                .for_each(|piece| self.handle_piece(now, index, entry.toi, &piece, policy));
        }
        true
    }

    fn decide(
        &mut self,
        index: usize,
        entry: &FileEntry<'_>,
        earlier: Option<&Description>,
        policy: &mut impl Policy,
    ) -> State {
        let selection = policy.select(&self.sessions[index].id, entry);
        if selection == Selection::Skip {
            return State::Settled;
        }
        let declared = entry.content_length.max(entry.transfer_length).unwrap_or(0);
        let checked = self.check_size(declared);
        match checked.and_then(|()| Description::new(entry, selection == Selection::Urgent)) {
            Ok(mut description) => {
                earlier.inspect(|earlier| description.complement(earlier));
                State::Wanted(Box::new(description))
            }
            Err(error) => {
                self.fail(index, entry.toi, &entry.location, error);
                State::Settled
            }
        }
    }
}
