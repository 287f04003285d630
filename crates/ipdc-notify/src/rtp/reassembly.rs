//! Fragments back into messages (6.2.2.4).
//!
//! A fragment has no offset and no count, only a sequence number, and other messages may come in
//! between. So a message is whole only when *every* sequence number from its first fragment to its
//! last has been heard, whichever message it belonged to.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use ipdc_wire::{FormatError, ParseContext, Timestamp};

use super::sequences::Sequences;
use super::{Header, PayloadHeader, Position, Ssrc, format};
use crate::NotificationType;

/// Senders that are followed at once. A new one displaces the longest silent.
const MAX_SENDERS: usize = 8;
/// Unfinished messages of one sender.
const MAX_UNFINISHED: usize = 64;
/// First and last fragments under one header: repeats that each lost something.
const MAX_ENDS: usize = 16;
/// A packet that is further behind than this comes from a sender that has started again.
const MAX_MISORDER: i64 = 3000;
/// The messages that are remembered as too large for the memory.
const MAX_TOO_LARGE: usize = 8;
/// How long a message waits for its next fragment.
const FRAGMENT_TIMEOUT: Duration = Duration::from_secs(60);

/// Where anyone can call a message an emergency, it counts as one only for this long after its last fragment.
const URGENCY_TIMEOUT: Duration = Duration::from_secs(2);

/// A whole message, still compressed if its header says so.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reassembled {
    /// Its sender.
    pub ssrc: Ssrc,
    /// Its RTP timestamp.
    pub timestamp: u32,
    /// The header of its first packet.
    pub header: PayloadHeader,
    /// Its payload.
    pub payload: Bytes,
}

/// Reassembles one RTP session, under loss, reordering, duplicates and interleaving.
#[derive(Debug, Default)]
pub struct Reassembler {
    senders: Vec<Sender>,
    whole: VecDeque<Reassembled>,
    /// The size of the last message: a repeat is likely, and growing a buffer costs a copy.
    size_hint: usize,
    /// The headers of the last messages that had no room, each with the bytes that it had grown to.
    too_large: Vec<(u64, usize)>,
    expects_forgeries: bool,
}

#[derive(Debug)]
struct Sender {
    ssrc: Ssrc,
    heard: Timestamp,
    sequences: Sequences,
    unfinished: Vec<Unfinished>,
}

/// What all fragments of a message share: the timestamp, and the header but for T and HL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Identity {
    timestamp: u32,
    header: u64,
}

impl Identity {
    #[inline]
    const fn new(timestamp: u32, header: [u8; 8]) -> Self {
        Self { timestamp, header: u64::from_be_bytes(header) & !0xFFF }
    }
}

/// The fragments that share an identity.
#[derive(Debug)]
struct Unfinished {
    identity: Identity,
    heard: Timestamp,
    fragments: Vec<(i64, Range<usize>)>,
    bytes: Vec<u8>,
    /// The fragments that are not of type "continuing", in order.
    ends: Vec<(i64, End)>,
}

#[derive(Debug)]
enum End {
    First(Box<PayloadHeader>),
    Last,
    /// A packet of reserved type, which may be a damaged fragment. No message runs through it.
    Barrier,
}

impl Reassembler {
    /// One for a session into which others than the sender may put packets. It keeps nothing that would
    /// stand in the way of a true message once they have stopped, such as a sequence number that they have used.
    pub fn expecting_forgeries() -> Self {
        Self { expects_forgeries: true, ..Self::default() }
    }

    /// Takes one packet, keeping at most `memory` bytes of fragments.
    ///
    /// # Errors
    /// If the packet is malformed or of a reserved type, or its message is past a limit.
    #[inline]
    pub fn push(
        &mut self,
        now: Timestamp,
        rtp: &Header,
        rtp_payload: &[u8],
        memory: usize,
        context: &mut ParseContext,
    ) -> Result<(), FormatError> {
        let (&fixed, _, payload) = format::split(rtp_payload)?;
        let position = Position::from_byte(fixed[6]);
        let identity = Identity::new(rtp.timestamp, fixed);
        // The usual case: the next fragment in order, which can complete nothing.
        if let (Some(Position::Middle), Some(sender)) =
            (position, self.senders.iter_mut().find(|each| each.ssrc == rtp.ssrc))
            && let Some(message) = sender.unfinished.last_mut()
            && message.identity == identity
            && message.has_room(payload.len())
            && let Some(sequence) = sender.sequences.continue_with(rtp.sequence)
        {
            sender.heard = now;
            message.add(now, sequence, payload);
            return Ok(());
        }
        self.push_any(now, rtp, rtp_payload, memory, context)
    }

    fn push_any(
        &mut self,
        now: Timestamp,
        rtp: &Header,
        rtp_payload: &[u8],
        memory: usize,
        context: &mut ParseContext,
    ) -> Result<(), FormatError> {
        let (&fixed, _, payload) = format::split(rtp_payload)?;
        let (position, identity) =
            (Position::from_byte(fixed[6]), Identity::new(rtp.timestamp, fixed));
        let index = self.sender_index(now, rtp.ssrc);
        let sender = &mut self.senders[index];
        let sequence = sender.sequences.unwrap(rtp.sequence);
        if sender.sequences.age(sequence) > MAX_MISORDER {
            (sender.sequences, sender.unfinished) = Default::default();
            return self.push(now, rtp, rtp_payload, memory, context);
        }

        let is_new = sender.sequences.insert(sequence)
            || (self.expects_forgeries && !sender.holds(identity, sequence));

        let outcome = match position {
            Some(Position::Middle) if is_new => {
                self.keep(now, index, identity, (sequence, None), payload, memory)
            }
            Some(Position::End) if is_new => {
                self.keep(now, index, identity, (sequence, Some(End::Last)), payload, memory)
            }
            Some(Position::Middle | Position::End) => Ok(()),
            _ => match PayloadHeader::parse(rtp_payload, context) {
                // A duplicate does no harm here, and may be a restarted sender's first word.
                Ok((header, _)) if header.position == Position::Single => {
                    let (ssrc, timestamp, payload) =
                        (rtp.ssrc, rtp.timestamp, Bytes::copy_from_slice(payload));
                    self.whole.push_back(Reassembled { ssrc, timestamp, header, payload });
                    Ok(())
                }
                _ if !is_new => Ok(()),
                Ok((header, _)) => self.keep(
                    now,
                    index,
                    identity,
                    (sequence, Some(End::First(header.into()))),
                    payload,
                    memory,
                ),
                Err(error) => self
                    .keep(now, index, identity, (sequence, Some(End::Barrier)), &[], memory)
                    .and(Err(error)),
            },
        };
        outcome.and(self.finish(index, context.limits().object_size))
    }

    /// The next message that is whole.
    pub fn poll(&mut self) -> Option<Reassembled> {
        self.whole.pop_front()
    }

    /// The bytes held for unfinished messages.
    pub fn memory(&self) -> usize {
        self.senders.iter().flat_map(|sender| &sender.unfinished).map(Unfinished::memory).sum()
    }

    #[inline]
    fn sender_index(&mut self, now: Timestamp, ssrc: Ssrc) -> usize {
        let index =
            self.senders.iter().position(|sender| sender.ssrc == ssrc).unwrap_or_else(|| {
                if self.senders.len() == MAX_SENDERS {
                    let stalest = (0..MAX_SENDERS).min_by_key(|&index| self.senders[index].heard);
                    self.senders.remove(stalest.unwrap_or(0));
                }
                self.senders.push(Sender {
                    ssrc,
                    heard: now,
                    sequences: Sequences::default(),
                    unfinished: Vec::new(),
                });
                self.senders.len() - 1
            });
        self.senders[index].heard = now;
        index
    }

    #[inline]
    fn keep(
        &mut self,
        now: Timestamp,
        index: usize,
        identity: Identity,
        (sequence, end): (i64, Option<End>),
        payload: &[u8],
        memory: usize,
    ) -> Result<(), FormatError> {
        let known =
            self.senders[index].unfinished.iter().rposition(|each| each.identity == identity);
        let position = match known
            .filter(|&known| self.senders[index].unfinished[known].has_room(payload.len()))
        {
            Some(position) => position,
            None => self.grow(now, index, identity, payload.len(), memory).ok_or_else(|| {
                self.senders[index].sequences.remove(sequence);
                FormatError::over_limit("fragmented message", "memory", memory)
            })?,
        };
        let message = &mut self.senders[index].unfinished[position];
        message.add(now, sequence, payload);
        if let Some(end) = end {
            message.ends.insert(
                message.ends.partition_point(|(each, _)| *each < sequence),
                (sequence, end),
            );
        }
        Ok(())
    }

    /// Makes room for one more fragment of a message, and returns the message's position.
    fn grow(
        &mut self,
        now: Timestamp,
        index: usize,
        identity: Identity,
        length: usize,
        memory: usize,
    ) -> Option<usize> {
        // The repeats of one that cannot be finished must not take the room of those that can.
        if self
            .too_large
            .iter()
            .any(|&(header, needed)| header == identity.header && needed > memory)
        {
            return None;
        }
        for sender in &mut self.senders {
            sender.give_up(|each| {
                now.since(each.heard) > FRAGMENT_TIMEOUT || each.ends.len() >= MAX_ENDS
            });
        }
        let sender = &mut self.senders[index];
        let mut message = match sender.unfinished.iter().position(|each| each.identity == identity)
        {
            Some(position) => sender.unfinished.remove(position),
            None => Unfinished {
                identity,
                heard: now,
                fragments: Vec::new(),
                bytes: Vec::new(),
                ends: Vec::new(),
            },
        };
        let doubled = |held: usize, capacity: usize, more: usize, least: usize| {
            if held + more > capacity {
                (2 * capacity).max(held + more).max(least)
            } else {
                capacity
            }
        };
        let bytes = doubled(
            message.bytes.len(),
            message.bytes.capacity(),
            length,
            self.size_hint.min(memory / 16).min(1 << 20),
        );
        let fragments = doubled(message.fragments.len(), message.fragments.capacity(), 1, 64);
        let needed = Unfinished::cost(bytes, fragments);
        if needed > memory && !message.fragments.is_empty() && !self.expects_forgeries {
            self.too_large.truncate(MAX_TOO_LARGE - 1);
            self.too_large.insert(0, (identity.header, needed));
        }
        while self.memory() + needed > memory
            || self.senders[index].unfinished.len() >= MAX_UNFINISHED
        {
            let all = self
                .senders
                .iter()
                .enumerate()
                .flat_map(|(n, sender)| sender.unfinished.iter().map(move |each| (n, each)));
            let candidates = all.filter(|(_, each)| {
                let is_silent = self.expects_forgeries && now.since(each.heard) > URGENCY_TIMEOUT;
                needed <= memory && (message.is_emergency() || !each.is_emergency() || is_silent)
            });
            let Some((holder, oldest)) =
                candidates.min_by_key(|(_, each)| (each.is_emergency(), each.heard))
            else {
                message
                    .fragments
                    .iter()
                    .for_each(|&(sequence, _)| self.senders[index].sequences.remove(sequence));
                return None;
            };
            let oldest = oldest.identity;
            self.senders[holder].give_up(|each| each.identity == oldest);
        }
        message.bytes.reserve_exact(bytes - message.bytes.len());
        message.fragments.reserve_exact(fragments - message.fragments.len());
        self.senders[index].unfinished.push(message);
        Some(self.senders[index].unfinished.len() - 1)
    }

    /// Hands over every message of a sender that has become whole.
    #[inline]
    fn finish(&mut self, index: usize, object_size: usize) -> Result<(), FormatError> {
        let sender = &mut self.senders[index];
        let mut outcome = Ok(());
        while let Some((position, numbers, header)) = sender.first_whole() {
            let message = sender.unfinished.remove(position);
            let (ssrc, timestamp) = (sender.ssrc, message.identity.timestamp);
            let payload = message.into_payload(&numbers, &mut sender.sequences);
            self.size_hint = payload.len();
            if payload.len() > object_size {
                outcome = Err(FormatError::over_limit("object", "object_size", object_size));
            } else {
                self.whole.push_back(Reassembled { ssrc, timestamp, header, payload });
            }
        }
        outcome
    }
}

impl Sender {
    fn holds(&self, identity: Identity, sequence: i64) -> bool {
        let message = self.unfinished.iter().find(|each| each.identity == identity);
        message.is_some_and(|each| each.fragments.iter().rev().any(|&(own, _)| own == sequence))
    }

    #[inline]
    fn first_whole(&self) -> Option<(usize, Range<i64>, PayloadHeader)> {
        self.unfinished.iter().enumerate().find_map(|(position, message)| {
            message.ends.windows(2).find_map(|pair| match pair {
                [(first, End::First(header)), (last, End::Last)]
                    if self.sequences.covers(*first..last + 1) =>
                {
                    Some((position, *first..last + 1, (**header).clone()))
                }
                _ => None,
            })
        })
    }

    /// Drops messages. Their numbers count as unheard again, or a later fragment could close a
    /// message that has a hole.
    fn give_up(&mut self, mut which: impl FnMut(&Unfinished) -> bool) {
        for message in self.unfinished.extract_if(.., |each| which(each)) {
            message.fragments.iter().for_each(|&(sequence, _)| self.sequences.remove(sequence));
        }
    }
}

impl Unfinished {
    const fn cost(bytes: usize, fragments: usize) -> usize {
        size_of::<Self>() + MAX_ENDS * 32 + bytes + fragments * size_of::<(i64, Range<usize>)>()
    }

    fn memory(&self) -> usize {
        Self::cost(self.bytes.capacity(), self.fragments.capacity())
    }

    #[inline]
    fn has_room(&self, length: usize) -> bool {
        self.bytes.capacity() - self.bytes.len() >= length
            && self.fragments.len() < self.fragments.capacity()
            && self.ends.len() < MAX_ENDS
    }

    #[inline(always)]
    fn add(&mut self, now: Timestamp, sequence: i64, payload: &[u8]) {
        self.heard = now;
        self.fragments.push((sequence, self.bytes.len()..self.bytes.len() + payload.len()));
        self.bytes.extend_from_slice(payload);
    }

    fn is_emergency(&self) -> bool {
        NotificationType((self.identity.header >> 48) as u16).is_emergency()
    }

    /// The fragments `numbers` in order. Any others are of repeats, and are given up.
    fn into_payload(mut self, numbers: &Range<i64>, sequences: &mut Sequences) -> Bytes {
        let in_order = self.fragments.is_sorted_by(|a, b| a.0 < b.0);
        if in_order && self.fragments.iter().all(|(sequence, _)| numbers.contains(sequence)) {
            self.bytes.shrink_to_fit();
            return self.bytes.into();
        }
        let places = self.fragments.into_iter().map(|(sequence, at)| (sequence, at.start, at.end));
        let mut places = ipdc_wire::sorted(places.collect());
        places.dedup_by_key(|(sequence, ..)| *sequence);
        let mut own = Vec::new();
        for (sequence, start, end) in places {
            if numbers.contains(&sequence) {
                own.push(&self.bytes[start..end]);
            } else {
                sequences.remove(sequence);
            }
        }
        own.concat().into()
    }
}
