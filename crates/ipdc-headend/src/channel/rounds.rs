//! How often a message has gone out.

use ipdc_notify::MessageKey;
use ipdc_wire::Timestamp;

use super::Channel;

/// How often a message has gone out since it was last packed, from [`Headend::rounds`](crate::Headend::rounds).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rounds {
    /// When its first packet went out.
    pub since: Timestamp,
    /// How often all of it has gone out, its media too.
    pub count: u32,
}

impl Channel {
    pub(crate) fn rounds(&self, key: MessageKey) -> Option<Rounds> {
        let id = *self.unit_of.get(&key)?;
        let files = self.units[&id].files.iter();
        let on_flute = files.filter_map(|&(toi, _)| Some(self.flute.as_ref()?.sender.rounds(toi)));
        let parts: Vec<_> = on_flute.chain(self.rtp.as_ref().map(|rtp| rtp.rounds(id))).collect();
        Some(Rounds {
            since: parts.iter().flatten().map(|&(since, _)| since).min()?,
            count: parts.iter().map(|part| part.map_or(0, |(_, count)| count)).min()?,
        })
    }
}
