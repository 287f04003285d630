//! One RTP stream of a capture: its losses, its reports and, if it carries them, its notifications.

use std::collections::HashMap;
use std::net::SocketAddr;

use bytes::Bytes;
use ipdc_notify::rtp::{Header, PayloadFormat, Reassembled, Reassembler, SenderReport};
use ipdc_notify::signature::PublicKey;
use ipdc_wire::{Compression, Datagram, FormatError, Limits, ParseContext, Timestamp};
use serde_json::{Value, json};

use super::capture::{Period, Traffic, loss};
use super::documents;
use super::kind::Kind;
use crate::views::{merged, pruned};

const MAX_MESSAGES: usize = 100_000;

#[derive(Debug)]
pub(super) struct RtpStream {
    pub(super) destination: Option<SocketAddr>,
    pub(super) context: ParseContext,
    traffic: Traffic,
    payload_type: Option<u8>,
    /// The lowest and highest sequence number, unwrapped, and those heard near the highest.
    sequences: Option<(i64, i64)>,
    recent: std::collections::BTreeSet<i64>,
    duplicates: u64,
    refused: u64,
    reassembler: Reassembler,
    messages: Vec<ReceivedMessage>,
    positions: HashMap<(Vec<u8>, u64), usize>,
    reports: u64,
    first_and_last_report: Option<(SenderReport, SenderReport)>,
    trusted: Vec<PublicKey>,
    first_signed_time: Option<Value>,
}

#[derive(Debug)]
struct ReceivedMessage {
    view: Value,
    times: u64,
    period: Period,
}

impl RtpStream {
    pub(super) fn new(limits: Limits, trusted: Vec<PublicKey>) -> Self {
        Self {
            destination: None,
            context: ParseContext::new(limits),
            traffic: Traffic::default(),
            payload_type: None,
            sequences: None,
            recent: Default::default(),
            duplicates: 0,
            refused: 0,
            reassembler: Reassembler::default(),
            messages: Vec::new(),
            positions: HashMap::new(),
            reports: 0,
            first_and_last_report: None,
            trusted,
            first_signed_time: None,
        }
    }

    /// Whether it is more than a datagram of another protocol that happens to look like RTP.
    pub(super) fn is_real(&self) -> bool {
        self.traffic.packets > 1 || self.reports > 0 || !self.messages.is_empty()
    }

    pub(super) fn take_report(&mut self, report: SenderReport, packet: &[u8]) {
        if self.first_signed_time.is_none() {
            self.first_signed_time =
                documents::signed_time(SenderReport::signed_time(packet), &self.trusted);
        }
        self.reports += 1;
        self.first_and_last_report =
            Some((self.first_and_last_report.map_or(report, |(first, _)| first), report));
    }

    pub(super) fn take(
        &mut self,
        time: Timestamp,
        datagram: &Datagram<'_>,
        header: &Header,
        payload: &[u8],
    ) {
        self.traffic.count(time, datagram);
        (self.destination, self.payload_type) =
            (Some(datagram.destination), Some(header.payload_type));
        let (lowest, highest) =
            self.sequences.unwrap_or((header.sequence.into(), header.sequence.into()));
        let number = highest + i64::from(header.sequence.wrapping_sub(highest as u16) as i16);
        self.sequences = Some((lowest.min(number), highest.max(number)));
        self.duplicates += u64::from(!self.recent.insert(number));
        if self.recent.len() > 1024 {
            self.recent.pop_first();
        }

        let memory = self.context.limits().memory / 8;
        if let Err(error) = self.reassembler.push(time, header, payload, memory, &mut self.context)
        {
            self.refused += 1;
            self.context.depart("TS 102 832 6.2.2", format!("a packet is dropped: {error}"));
        }
        while let Some(message) = self.reassembler.poll() {
            self.note(time, &message);
        }
    }

    fn note(&mut self, time: Timestamp, message: &Reassembled) {
        let digest = std::hash::BuildHasher::hash_one(self.positions.hasher(), &message.payload);
        let identity = (message.header.emit(), digest);
        if let Some(heard) = self.positions.get(&identity).map(|&at| &mut self.messages[at]) {
            heard.period.recur(time);
            heard.times += 1;
        } else if self.messages.len() < MAX_MESSAGES {
            let content = self.content(time, message).unwrap_or_else(|error| {
                self.context.depart(
                    "TS 102 832 6.2.2",
                    format!("message {} cannot be read: {error}", message.header.key),
                );
                Some(json!({ "error": error.to_string() }))
            });
            let own = json!({ "timestamp": message.timestamp, "size": message.payload.len(), "completed_at": time, "content": content });
            self.positions.insert(identity, self.messages.len());
            self.messages.push(ReceivedMessage {
                view: merged(documents::payload_header(&message.header), pruned(own)),
                times: 1,
                period: Period::new(time),
            });
        }
    }

    fn content(
        &mut self,
        time: Timestamp,
        Reassembled { header, payload, .. }: &Reassembled,
    ) -> Result<Option<Value>, FormatError> {
        let Some(kind) =
            header.format.media_type().and_then(|each| Kind::of_media_type(each.as_str(), &[]))
        else {
            if header.format == PayloadFormat::ActionOnly && !payload.is_empty() {
                self.context.depart("TS 102 832 6.2", "a packet with NPF 1 has a payload");
            }
            return Ok(None);
        };
        let payload: Bytes = match Compression::sniff(payload).unwrap_or(Compression::Gzip) {
            compression if header.compressed => compression
                .decompress(payload, "object_size", self.context.limits().object_size)?
                .into(),
            _ => payload.clone(),
        };
        documents::explain(
            kind,
            payload,
            &header.description(),
            time,
            &mut self.context,
            &self.trusted,
        )
        .map(Some)
    }

    pub(super) fn conclude(&mut self) -> Value {
        // Without its SDP a stream has to be told by its packets: video is not read as notifications.
        let is_notifications =
            2 * self.refused <= self.traffic.packets && !self.messages.is_empty();
        if !is_notifications {
            self.context.take_departures();
            self.messages.clear();
        } else if self.reports == 0 {
            self.context.depart("TS 102 832 6.2.2.1", "the stream has no RTCP sender report");
        }
        let expected = self.sequences.map_or(0, |(lowest, highest)| (highest - lowest + 1) as u64);
        let heard = self.traffic.packets - self.duplicates;
        let clock_rate = self
            .first_and_last_report
            .filter(|(first, last)| last.time > first.time)
            .map(|(first, last)| {
                (f64::from(last.timestamp.wrapping_sub(first.timestamp))
                    / last.time.since(first.time).as_secs_f64())
                .round() as u64
            });
        let message = |heard: &ReceivedMessage| {
            merged(
                heard.view.clone(),
                pruned(json!({ "times_heard": heard.times, "period_s": heard.period.seconds() })),
            )
        };
        let own = json!({
            "duplicates": self.duplicates,
            "payload_type": self.payload_type,
            "carries_notifications": is_notifications,
            "carousel_period_s": self.messages.iter().filter_map(|heard| heard.period.seconds()).reduce(f64::max),
            "sender_reports": self.reports,
            "first_signed_time": self.first_signed_time,
            "clock_rate": clock_rate,
            "last_sender_report": self.first_and_last_report.map(|(_, last)| documents::sender_report(&last)),
            "messages": self.messages.iter().map(message).collect::<Vec<_>>(),
        });
        merged(
            merged(self.traffic.view(), loss(expected.saturating_sub(heard), heard)),
            pruned(own),
        )
    }
}
