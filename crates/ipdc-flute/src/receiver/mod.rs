//! Datagrams in, files out.

mod assembly;
mod event;
mod files;
mod memory;
mod record;
mod repair;
mod session;
mod tables;
mod toi_map;
mod unfinished;

use std::collections::VecDeque;
use std::time::Duration;

pub use event::{Event, Failure, Object};
use foldhash::fast::RandomState;
use ipdc_wire::{Datagram, FormatError, Limits, ParseContext, Timestamp};
use record::State;
pub use repair::Gap;
use session::Session;
pub use unfinished::{Cause, Unfinished};

use crate::{FileEntry, Packet, SessionId, Toi};

const SWEEP_INTERVAL: Duration = Duration::from_secs(30);

/// Packets overtake each other by less than this. Later ones mean that a closed session is back.
const CLOSING_TIME: Duration = Duration::from_secs(2);

/// What a [`Policy`] makes of an announced file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Selection {
    /// Drop its packets unread.
    Skip,
    /// Receive it.
    Receive,
    /// Receive it, and let other files give way when memory is short.
    Urgent,
}

/// An application's say in what a [`Receiver`] keeps. A closure over the entry will do.
pub trait Policy {
    /// Decides on a file when it is announced, before any of it is buffered.
    fn select(&mut self, session: &SessionId, entry: &FileEntry<'_>) -> Selection;

    /// How many bytes the receiver may hold, for an application that shares one budget with it.
    ///
    /// The receiver would like to hold `total`, of which `needed` are for the object in hand.
    /// It gives up older objects to keep within the answer, and never passes [`Limits::memory`].
    fn memory_allowance(&mut self, total: usize, needed: usize, urgent: bool) -> usize {
        let _ = (total, needed, urgent);
        usize::MAX
    }

    /// Whether others than the sender may put packets into a session. Default: no.
    ///
    /// The receiver then keeps nothing that would stand in a true file's way once they have stopped. An FDT
    /// entry that differs in any field is another file's, a later symbol replaces an earlier one, and
    /// what fails its digest stays wanted. Whether a file is true is still for the application to tell.
    fn expects_forgeries(&self) -> bool {
        false
    }
}

impl<F: FnMut(&FileEntry<'_>) -> Selection> Policy for F {
    fn select(&mut self, _: &SessionId, entry: &FileEntry<'_>) -> Selection {
        self(entry)
    }
}

/// Receives any number of FLUTE sessions, of version 1 or 2.
///
/// Give it each datagram, then call [`poll_event`](Self::poll_event) until that returns `None`.
/// Packets may come in any order, twice, or before their FDT, and add up across carousel rounds.
/// It needs no timer: what has expired is cleared as later datagrams come.
#[derive(Debug, Default)]
pub struct Receiver {
    sessions: Vec<Session>,
    /// Where the last packet's session is. Packets come in runs.
    current: usize,
    events: VecDeque<Event>,
    context: ParseContext,
    hasher: RandomState,
    usage: memory::Usage,
    record_evictions: u64,
    /// Those that have been told of.
    reached_limits: Vec<&'static str>,
    swept: Timestamp,
    accepts_expired_fdts: bool,
}

impl Receiver {
    /// A receiver that keeps to `limits`.
    pub fn new(limits: Limits) -> Self {
        Self { context: ParseContext::new(limits), ..Self::default() }
    }

    /// Uses FDT instances that had expired on arrival, as in a capture made with a wrong clock.
    #[must_use]
    pub fn accept_expired_fdts(self) -> Self {
        Self { accepts_expired_fdts: true, ..self }
    }

    /// Takes a datagram, and receives every file.
    ///
    /// # Errors
    /// If the datagram is no usable FLUTE packet. It is dropped, and the receiver goes on.
    pub fn handle_datagram(
        &mut self,
        now: Timestamp,
        datagram: Datagram<'_>,
    ) -> Result<(), FormatError> {
        self.handle_datagram_with(now, datagram, &mut |_: &FileEntry<'_>| Selection::Receive)
    }

    /// Takes a datagram, and receives the files that `policy` selects.
    ///
    /// # Errors
    /// As for [`handle_datagram`](Self::handle_datagram).
    pub fn handle_datagram_with(
        &mut self,
        now: Timestamp,
        datagram: Datagram<'_>,
        policy: &mut impl Policy,
    ) -> Result<(), FormatError> {
        let packet = Packet::parse(datagram.payload)?;
        let session = SessionId::new(datagram.source, datagram.destination, packet.tsi());
        self.handle_packet(now, &session, &packet, policy)
    }

    /// The same, for a caller that has read the packet already, and knows its session.
    ///
    /// # Errors
    /// If it does not fit its object, or is past a limit.
    #[inline]
    pub fn handle_packet(
        &mut self,
        now: Timestamp,
        session: &SessionId,
        packet: &Packet<'_>,
        policy: &mut impl Policy,
    ) -> Result<(), FormatError> {
        if !(self.swept..self.swept + SWEEP_INTERVAL).contains(&now) {
            self.swept = now;
            self.sweep(now);
        }
        let index = self.session_index(now, *session);
        if packet.closes_session() || self.sessions[index].closed.is_some() {
            self.track_closing(now, index, packet.closes_session());
        }
        match packet.toi() {
            Some(Toi::FDT) => self.handle_fdt_packet(now, index, packet, policy),
            Some(toi) => self.handle_file_packet(now, index, toi, packet, policy),
            None => Ok(()),
        }
    }

    /// Whether a packet is known to be of a file that is finished or skipped, and so can be
    /// dropped unhandled. Most of a carousel is. It answers for the last session heard only.
    #[inline]
    pub fn is_repeat(&self, now: Timestamp, id: &SessionId, packet: &Packet<'_>) -> bool {
        let Some(session) = self.sessions.get(self.current) else { return false };
        session.id == *id
            && !packet.closes_session()
            && session.closed.is_none()
            && packet.toi().is_some_and(|toi| session.is_settled(now, toi))
    }

    /// The next thing that has happened.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Puts every delivered or skipped file to the policy again when it is next announced.
    pub fn reconsider(&mut self) {
        for index in 0..self.sessions.len() {
            let records = self.sessions[index].records.values_mut();
            records
                .filter(|record| record.wanted().is_none())
                .for_each(|record| record.state = State::Reconsider);
            self.forget_fdts(index);
        }
    }

    /// Forgets one file, so that it is received again if it is announced again.
    pub fn forget(&mut self, session: &SessionId, toi: Toi) {
        if let Some(index) = self.sessions.iter().position(|each| each.id == *session) {
            self.forget_file(index, toi);
            self.forget_fdts(index);
        }
    }

    /// The sessions of which something is held.
    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.sessions.iter().map(|session| session.id)
    }

    /// Forgets the sessions for which `keep` is false.
    pub fn retain_sessions(&mut self, mut keep: impl FnMut(&SessionId) -> bool) {
        self.sessions.retain(|session| keep(&session.id));
        self.recount();
    }

    /// Whether every wanted file of a session has arrived, and a round of its FDT instances has
    /// since passed with nothing new. It visits every file.
    pub fn is_complete(&self, now: Timestamp, session: &SessionId) -> bool {
        self.sessions.iter().any(|each| each.id == *session && each.is_complete(now))
    }

    #[inline]
    fn session_index(&mut self, now: Timestamp, id: SessionId) -> usize {
        if self.sessions.get(self.current).is_none_or(|session| session.id != id) {
            let known = self.sessions.iter().position(|session| session.id == id);
            self.current = known.unwrap_or_else(|| self.add_session(now, id));
        }
        self.sessions[self.current].heard = now;
        self.current
    }

    /// At the limit, a session that never showed an FDT goes first, then the longest silent.
    #[cold]
    fn add_session(&mut self, now: Timestamp, id: SessionId) -> usize {
        let worth =
            |&index: &usize| (!self.sessions[index].records.is_empty(), self.sessions[index].heard);
        if self.sessions.len() >= self.context.limits().sessions
            && let Some(index) = (0..self.sessions.len()).min_by_key(worth)
        {
            self.replace_session(now, index, id);
            self.tell_crowded("the number of sessions", "sessions", self.context.limits().sessions);
            return index;
        }
        self.sessions.push(Session::new(id, now));
        self.sessions.len() - 1
    }

    fn replace_session(&mut self, now: Timestamp, index: usize, id: SessionId) {
        let old = std::mem::replace(&mut self.sessions[index], Session::new(id, now));
        self.usage.records -= old.record_memory();
        self.usage.partials -= old.partial_memory();
    }

    #[cold]
    fn track_closing(&mut self, now: Timestamp, index: usize, closes: bool) {
        let Session { id, closed, .. } = &mut self.sessions[index];
        let id = *id;
        if closes {
            if closed.replace(now).is_none() {
                self.events.push_back(Event::Closed(id));
            }
        } else if closed.is_some_and(|closed| now.since(closed) > CLOSING_TIME) {
            self.replace_session(now, index, id);
        }
    }
}
