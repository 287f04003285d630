//! Asking for, and taking, the last few symbols of a file by another way.

use ipdc_wire::Timestamp;

use super::session::{Content, Piece, Slot};
use super::{Policy, Receiver};
use crate::fec::PayloadId;
use crate::{RepairRequest, SessionId, Toi};

/// A file that lacks a few symbols.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// Its session.
    pub session: SessionId,
    /// Its TOI.
    pub toi: Toi,
    /// What to ask a repair server for.
    pub request: RepairRequest,
}

impl Receiver {
    /// The files that lack at most `symbols`. One that is still arriving is among them.
    pub fn gaps(&self, now: Timestamp, symbols: usize) -> Vec<Gap> {
        let partials = self
            .sessions
            .iter()
            .flat_map(|session| session.partials.iter().map(move |each| (session, each)));
        let gaps =
            partials.filter_map(|(session, (slot, partial))| match (slot, &partial.content) {
                (&Slot::File(toi), Content::Assembly(assembly))
                    if assembly.missing() <= symbols =>
                {
                    let location = session
                        .records
                        .get(&toi)
                        .filter(|record| now < record.expires)?
                        .wanted()?
                        .location()
                        .to_owned();
                    let runs = assembly.missing_ids().map(|(block, id)| (block, id..=id)).collect();
                    Some(Gap {
                        session: session.id,
                        toi,
                        request: RepairRequest { location, runs },
                    })
                }
                _ => None,
            });
        gaps.collect()
    }

    /// Takes a repair server's answer, as far as it is whole.
    pub fn handle_repair(
        &mut self,
        now: Timestamp,
        gap: &Gap,
        mut body: &[u8],
        policy: &mut impl Policy,
    ) {
        let Some(index) = self.sessions.iter().position(|session| session.id == gap.session) else {
            return;
        };
        while let Some(layout) =
            self.sessions[index].assembly(Slot::File(gap.toi)).map(|each| *each.layout())
            && let Some((&[c0, c1], rest)) = body.split_first_chunk()
            && let Some((id, rest)) = PayloadId::parse(layout.scheme().id(), rest)
        {
            let (number, first) = id.split(layout.scheme());
            let Some(start) = layout.block(number).map(|block| block.start + first as usize) else {
                return;
            };
            let length =
                layout.bytes(start..start + usize::from(u16::from_be_bytes([c0, c1]))).len();
            let Some((bytes, after)) = rest.split_at_checked(length) else { return };
            self.handle_piece(
                now,
                index,
                gap.toi,
                &Piece { codepoint: layout.scheme().id(), oti: None, id, bytes, last: false },
                policy,
            );
            body = after;
        }
    }
}
