//! A PDU in short messages: port addressing and concatenation (3GPP TS 23.040, 9.2.3.24).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use ipdc_wire::{FormatError, Timestamp};

use crate::wsp::{GATEWAY_PORT, PUSH_PORT};

/// The bytes of a PDU that each of several messages holds.
pub const SEGMENT: usize = 128;
const SINGLE: usize = 133;
const PORTS: u8 = 0x05;
const CONCATENATION: u8 = 0x00;
const WIDE_CONCATENATION: u8 = 0x08;

/// Beyond this a reference may have come to mean another push.
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(3600);
const MAX_UNFINISHED: usize = 32;

/// The user data of each message, its header included.
///
/// # Errors
/// If it takes more than `maximum` of them.
pub fn segment(pdu: &[u8], reference: u8, maximum: u8) -> Result<Vec<Vec<u8>>, FormatError> {
    let ports = [[PORTS, 4], PUSH_PORT.to_be_bytes(), GATEWAY_PORT.to_be_bytes()].concat();
    if pdu.len() <= SINGLE {
        return Ok(vec![[&[6], &ports[..], pdu].concat()]);
    }
    let total = u8::try_from(pdu.len().div_ceil(SEGMENT)).ok().filter(|&total| total <= maximum);
    let total = total
        .ok_or_else(|| FormatError::over_limit("short messages", "max_segments", maximum.into()))?;
    Ok((1..=total)
        .zip(pdu.chunks(SEGMENT))
        .map(|(index, data)| {
            [&[11], &ports[..], &[CONCATENATION, 3, reference, total, index], data].concat()
        })
        .collect())
}

/// Puts one sender's segments together, in any order and however often they come.
#[derive(Debug, Default)]
pub struct Reassembler(VecDeque<Unfinished>);

#[derive(Debug)]
struct Unfinished {
    /// The reference, and the number of segments.
    name: (u16, u8),
    since: Timestamp,
    segments: BTreeMap<u8, Vec<u8>>,
}

impl Reassembler {
    /// Takes a message's user data, and returns the PDU that it completes, if any.
    ///
    /// # Errors
    /// If its header is broken, or does not address the push port.
    pub fn push(
        &mut self,
        now: Timestamp,
        user_data: &[u8],
    ) -> Result<Option<Vec<u8>>, FormatError> {
        let broken =
            || FormatError::new("user data header", "is broken, or does not address the push port");
        let (mut header, data) = counted(user_data).ok_or_else(broken)?;
        let (mut port, mut place) = (None, None);
        while let Some((&id, rest)) = header.split_first() {
            let element;
            (element, header) = counted(rest).ok_or_else(broken)?;
            match (id, element) {
                (PORTS, &[high, low, _, _]) => port = Some(u16::from_be_bytes([high, low])),
                (CONCATENATION, &[reference, total, index]) => {
                    place = Some(((reference.into(), total), index))
                }
                (WIDE_CONCATENATION, &[high, low, total, index]) => {
                    place = Some(((u16::from_be_bytes([high, low]), total), index))
                }
                _ => {}
            }
        }
        if port != Some(PUSH_PORT)
            || data.len() > SINGLE
            || place.is_some_and(|((_, total), index)| !(1..=total).contains(&index))
        {
            return Err(broken());
        }
        let Some((name, index)) = place else { return Ok(Some(data.to_vec())) };
        let is_another = |each: &Unfinished| {
            each.name == name && each.segments.get(&index).is_some_and(|held| held != data)
        };
        self.0.retain(|each| now.since(each.since) < REASSEMBLY_TIMEOUT && !is_another(each));
        let known = self
            .0
            .iter()
            .position(|each| each.name == name)
            .and_then(|position| self.0.remove(position));
        let mut unfinished =
            known.unwrap_or_else(|| Unfinished { name, since: now, segments: BTreeMap::new() });
        unfinished.segments.insert(index, data.to_vec());
        if unfinished.segments.len() == usize::from(name.1) {
            return Ok(Some(unfinished.segments.into_values().flatten().collect()));
        }
        self.0.push_front(unfinished);
        self.0.truncate(MAX_UNFINISHED);
        Ok(None)
    }
}

fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&length, rest) = bytes.split_first()?;
    rest.split_at_checked(length.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_headers_and_the_sizes_at_which_they_change() {
        assert_eq!(
            segment(&[9; 133], 1, 4).unwrap(),
            [[&b"\x06\x05\x04\x0B\x84\x23\xF0"[..], &[9; 133]].concat()]
        );
        assert_eq!(
            segment(&[9; 134], 0x42, 4).unwrap()[1],
            b"\x0B\x05\x04\x0B\x84\x23\xF0\x00\x03\x42\x02\x02\x09\x09\x09\x09\x09\x09"
        );
        assert!(segment(&[9; 512], 1, 4).unwrap().iter().all(|each| each.len() == 140));
        assert!(segment(&[9; 513], 1, 4).is_err());
    }

    #[test]
    fn shuffled_and_repeated_segments_give_each_pdu_whole() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let pdus = [1, 2, 3].map(|byte| vec![byte; random.usize(1..600)]);
            let mut segments: Vec<_> =
                pdus.iter().flat_map(|pdu| segment(pdu, pdu[0], 5).unwrap()).collect();
            segments.extend_from_within(..random.usize(..segments.len()));
            random.shuffle(&mut segments);
            let mut reassembler = Reassembler::default();
            let mut whole: Vec<_> = segments
                .iter()
                .filter_map(|each| reassembler.push(Timestamp::MIN, each).unwrap())
                .collect();
            whole.sort();
            whole.dedup();
            assert_eq!(whole, pdus);
        }
    }

    #[test]
    fn a_wide_reference_is_read_and_a_broken_header_refused() {
        let mut reassembler = Reassembler::default();
        let mut push = |data: &[u8]| reassembler.push(Timestamp::MIN, data);
        assert_eq!(push(b"\x0C\x08\x04\x12\x34\x02\x02\x05\x04\x0B\x84\x23\xF0b").unwrap(), None);
        assert_eq!(
            push(b"\x0C\x08\x04\x12\x34\x02\x01\x05\x04\x0B\x84\x23\xF0a").unwrap().unwrap(),
            b"ab"
        );
        for broken in [
            &b""[..],
            b"\x06\x05\x05\x0B\x84\x23\xF0",
            b"\x06\x05\x04\x0B\x85\x23\xF0",
            b"\x0B\x05\x04\x0B\x84\x23\xF0\x00\x03\x01\x02\x03",
        ] {
            assert!(push(broken).is_err());
        }
    }
}
