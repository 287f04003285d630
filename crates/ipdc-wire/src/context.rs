use std::borrow::Cow;
use std::fmt;

/// How much input is accepted. Past a limit comes a refusal that names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Deserialize), serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of one object, after decompression.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "crate::units::size"))]
    pub object_size: usize,
    /// Bytes of one FDT instance, after decompression.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "crate::units::size"))]
    pub fdt_size: usize,
    /// Depth of XML elements.
    pub nesting: usize,
    /// Bytes that a receiver holds for unfinished and stored objects.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "crate::units::size"))]
    pub memory: usize,
    /// MIME parts of one message.
    pub message_parts: usize,
    /// Messages in one aggregate.
    pub aggregate_messages: usize,
    /// FLUTE sessions that a receiver follows at once.
    pub sessions: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            object_size: 64 << 20,
            fdt_size: 16 << 20,
            nesting: 64,
            memory: 128 << 20,
            message_parts: 1024,
            aggregate_messages: 10_000,
            sessions: 256,
        }
    }
}

impl Limits {
    /// How far content of undeclared size may inflate: to its `own` limit, which is a setting's
    /// name and value, or to half of the memory.
    #[doc(hidden)]
    pub const fn inflation(&self, own: (&'static str, usize)) -> (&'static str, usize) {
        if self.memory / 2 < own.1 { ("memory / 2", self.memory / 2) } else { own }
    }
}

/// Something in the input that its standard does not allow, and that was read past.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Departure {
    /// The standard and clause, such as `TS 102 832 6.1.1`.
    pub clause: &'static str,
    /// What was found, and what was made of it.
    pub detail: Cow<'static, str>,
}

impl fmt::Display for Departure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.detail, self.clause)
    }
}

/// What every parser takes: the limits to keep to, and a place for the departures it tolerates.
#[derive(Debug, Clone, Default)]
pub struct ParseContext {
    limits: Limits,
    departures: Vec<Departure>,
}

impl ParseContext {
    /// Input that is wrong in more ways than this has been described well enough.
    const MAX_DEPARTURES: usize = 32;

    /// A context with the given limits.
    pub const fn new(limits: Limits) -> Self {
        Self { limits, departures: Vec::new() }
    }

    /// The limits in force.
    #[inline]
    pub const fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Records a departure from `clause`, once.
    #[cold]
    pub fn depart(&mut self, clause: &'static str, detail: impl Into<Cow<'static, str>>) {
        let departure = Departure { clause, detail: detail.into() };
        if self.departures.len() < Self::MAX_DEPARTURES && !self.departures.contains(&departure) {
            self.departures.push(departure);
        }
    }

    /// The departures recorded and not yet taken.
    #[inline]
    pub fn departures(&self) -> &[Departure] {
        &self.departures
    }

    /// Takes the departures recorded so far.
    pub fn take_departures(&mut self) -> Vec<Departure> {
        std::mem::take(&mut self.departures)
    }
}
