use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use ipdc_wire::Timestamp;

use super::frame::{Fragment, IpPayload};

/// Datagrams that may be unfinished at once, at up to 64 KiB each.
const MAX_UNFINISHED: usize = 64;
/// Beyond this an ID is likely to have come round again.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Joins IP fragments, which may come in any order and twice.
#[derive(Debug, Default)]
pub(super) struct Defragmenter(VecDeque<Unfinished>);

#[derive(Debug)]
struct Unfinished {
    identity: (IpAddr, IpAddr, u32),
    started: Timestamp,
    bytes: Vec<u8>,
    /// One flag for each unit of eight bytes.
    present: Vec<bool>,
    length: Option<usize>,
}

impl Defragmenter {
    /// Returns the whole IP payload once `piece` completes it.
    pub(super) fn push(
        &mut self,
        time: Timestamp,
        piece: &IpPayload<'_>,
        fragment: Fragment,
    ) -> Option<Vec<u8>> {
        let (identity, end) =
            ((piece.source, piece.destination, fragment.id), fragment.offset + piece.bytes.len());
        if end > u16::MAX.into() || (!fragment.is_last && end % 8 != 0) {
            return None;
        }
        self.0.retain(|each| time.since(each.started) < TIMEOUT);
        let known = self
            .0
            .iter()
            .position(|each| each.identity == identity)
            .and_then(|index| self.0.remove(index));
        let mut datagram = known.unwrap_or(Unfinished {
            identity,
            started: time,
            bytes: Vec::new(),
            present: Vec::new(),
            length: None,
        });
        datagram.bytes.resize(datagram.bytes.len().max(end), 0);
        datagram.present.resize(datagram.bytes.len().div_ceil(8), false);
        datagram.bytes[fragment.offset..end].copy_from_slice(piece.bytes);
        datagram.present[fragment.offset / 8..end.div_ceil(8)].fill(true);
        datagram.length = datagram.length.or(fragment.is_last.then_some(end));
        if datagram.length == Some(datagram.bytes.len()) && !datagram.present.contains(&false) {
            return Some(datagram.bytes);
        }
        self.0.push_front(datagram);
        self.0.truncate(MAX_UNFINISHED);
        None
    }
}
