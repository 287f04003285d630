//! The two broadcast mappings of 6.2: each turns its packets into objects with an envelope.

pub(crate) mod flute;
pub(crate) mod rtp;
