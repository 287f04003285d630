//! Which objects have not arrived, and why.

use std::fmt;

use ipdc_wire::text::excerpt;

use super::Receiver;
use super::session::{Content, Session, Slot};
use crate::{FecScheme, SessionId, Toi};

/// An object that is wanted, but not all here. It displays as its name and the cause.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Unfinished<'a> {
    /// The session.
    pub session: SessionId,
    /// The object.
    pub toi: Toi,
    /// Its `Content-Location`; empty if no FDT instance names it.
    pub location: &'a str,
    /// The source symbols that are missing and that there are in all, once one has come.
    pub symbols: Option<(usize, usize)>,
    /// Why it has not been recovered.
    pub cause: Cause,
}

/// Why an object is [`Unfinished`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// None of its packets has come.
    NoPackets,
    /// Some of its symbols have not come.
    MissingSymbols,
    /// Neither the FDT nor EXT_FTI gives its length as sent.
    NoTransferLength,
    /// Neither the FDT nor EXT_FTI says how it is cut into symbols and blocks.
    NoFecParameters,
    /// The EXT_FTI of its packets is too short.
    ShortFti,
    /// It is coded with the scheme of this FEC Encoding ID, which is not supported.
    UnsupportedFec(u8),
    /// No FDT instance that has been read names it.
    NoFdt,
    /// Its packets came after its FDT instance had expired.
    ExpiredFdt,
    /// Its symbols were dropped to keep within [`Limits::memory`](crate::Limits::memory).
    MemoryLimit,
}

impl Cause {
    /// [`Self::UnsupportedFec`] if that applies.
    pub(super) fn of_scheme(id: u8) -> Option<Self> {
        FecScheme::from_id(id).is_err().then_some(Self::UnsupportedFec(id))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoPackets => "none of its packets has come",
            Self::MissingSymbols => "symbols are missing",
            Self::NoTransferLength => {
                "the FDT gives no Transfer-Length, and its packets no EXT_FTI"
            }
            Self::NoFecParameters => {
                "the FDT lacks its FEC parameters (FEC-OTI-*), and its packets have no EXT_FTI"
            }
            Self::ShortFti => "its EXT_FTI is too short for its FEC scheme",
            Self::UnsupportedFec(id) => return write!(f, "FEC Encoding ID {id} is not supported"),
            Self::NoFdt => "no FDT instance names it",
            Self::ExpiredFdt => "its packets came after its FDT instance had expired",
            Self::MemoryLimit => "its symbols were dropped to keep within the limit memory",
        })
    }
}

impl fmt::Display for Unfinished<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location {
            "" => write!(f, "TOI {} of {}: ", self.toi.0, self.session)?,
            location => write!(f, "{} (TOI {}): ", excerpt(location), self.toi.0)?,
        }
        match (self.cause, self.symbols) {
            (Cause::MissingSymbols, Some((missing, all))) => {
                write!(f, "{missing} of {all} symbols are missing")
            }
            (cause, _) => cause.fmt(f),
        }
    }
}

impl Receiver {
    /// The announced and wanted files that have not arrived, in no particular order.
    pub fn unfinished(&self) -> impl Iterator<Item = Unfinished<'_>> {
        self.sessions.iter().flat_map(Session::unfinished)
    }

    /// The objects of which packets have come, but which no FDT instance names, in no particular order.
    pub fn unannounced(&self) -> impl Iterator<Item = Unfinished<'_>> {
        self.sessions.iter().filter(|each| each.looks_like_flute()).flat_map(Session::unannounced)
    }
}

impl Session {
    /// Remembers why packets of a wanted file could not be used.
    pub(super) fn note_obstacle(&mut self, toi: Toi, cause: Cause) {
        if let Some(description) = self.records.get_mut(&toi).and_then(|each| each.wanted_mut()) {
            description.obstacle = Some(cause);
        }
    }

    fn unfinished(&self) -> impl Iterator<Item = Unfinished<'_>> {
        self.records.iter().filter_map(|(&toi, record)| {
            let description = record.wanted()?;
            let assembly = self.assembly(Slot::File(toi));
            let symbols = assembly.map(|each| (each.missing(), each.layout().symbols()));
            let cause = match (description.obstacle, symbols) {
                (Some(Cause::MemoryLimit), _) => Cause::MemoryLimit,
                (Some(Cause::ExpiredFdt), _) => Cause::ExpiredFdt,
                (_, Some(_)) => Cause::MissingSymbols,
                (Some(obstacle), None) => obstacle,
                (None, None) => Cause::NoPackets,
            };
            let location = description.location();
            Some(Unfinished { session: self.id, toi, location, symbols, cause })
        })
    }

    fn unannounced(&self) -> impl Iterator<Item = Unfinished<'_>> {
        self.partials.keys().filter_map(|slot| match *slot {
            Slot::Early(toi) if !self.records.contains_key(&toi) => Some(Unfinished {
                session: self.id,
                toi,
                location: "",
                symbols: None,
                cause: Cause::NoFdt,
            }),
            _ => None,
        })
    }

    /// A stray unicast datagram of another protocol may parse as LCT.
    fn looks_like_flute(&self) -> bool {
        self.id.destination.ip().is_multicast()
            || !self.records.is_empty()
            || self.partials.values().any(|partial| match &partial.content {
                Content::Assembly(_) => true,
                Content::Early(early) => early.packets() > 2,
            })
    }
}
