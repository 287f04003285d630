//! A whole capture: which sessions and streams it has, and how each behaves.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;
use ipdc_flute::{Event, FileEntry, Packet, Receiver, Selection, SessionId};
use ipdc_notify::rtp::{Header, SenderReport, Ssrc};
use ipdc_notify::signature::PublicKey;
use ipdc_wire::{Datagram, Limits, Timestamp, ip_udp_overhead};
use serde_json::{Value, json};

use super::flute_session::FluteSession;
use super::rtp_stream::RtpStream;
use super::summary;
use crate::files::capture::Input;
use crate::{files, views};

/// How many datagrams a flow has had, and when.
#[derive(Debug, Default)]
pub(super) struct Traffic {
    pub(super) packets: u64,
    bytes: u64,
    last_bytes: u64,
    span: Option<(Timestamp, Timestamp)>,
}

impl Traffic {
    pub(super) fn count(&mut self, time: Timestamp, datagram: &Datagram<'_>) {
        self.last_bytes = (datagram.payload.len() + ip_udp_overhead(datagram.destination)) as u64;
        (self.packets, self.bytes) = (self.packets + 1, self.bytes + self.last_bytes);
        self.span =
            Some(self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
    }

    pub(super) fn view(&self) -> Value {
        let seconds = self.span.map_or(0.0, |(first, last)| last.since(first).as_secs_f64());
        views::pruned(json!({
            "packets": self.packets,
            "bytes": self.bytes,
            "first": self.span.map(|(first, _)| first),
            "duration_s": rounded(seconds),
            // The last packet's airtime lies beyond the span.
            "bitrate": (seconds > 0.0).then(|| ((self.bytes - self.last_bytes) as f64 * 8.0 / seconds).round() as u64),
        }))
    }
}

/// The time after which something comes again. A median, as a loss doubles one interval.
#[derive(Debug)]
pub(super) struct Period {
    last: Timestamp,
    intervals: Vec<f32>,
}

impl Period {
    const SAMPLES: usize = 15;

    pub(super) const fn new(first: Timestamp) -> Self {
        Self { last: first, intervals: Vec::new() }
    }

    pub(super) fn recur(&mut self, time: Timestamp) {
        let interval = time.since(std::mem::replace(&mut self.last, time)).as_secs_f32();
        if interval > 0.0 && self.intervals.len() < Self::SAMPLES {
            self.intervals
                .insert(self.intervals.partition_point(|&each| each < interval), interval);
        }
    }

    pub(super) fn seconds(&self) -> Option<f64> {
        self.intervals
            .get(self.intervals.len().checked_sub(1)? / 2)
            .map(|&each| rounded(each.into()))
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

pub(super) fn loss(lost: u64, heard: u64) -> Value {
    json!({ "lost_packets": lost, "loss_percent": rounded(100.0 * lost as f64 / (lost + heard).max(1) as f64) })
}

#[derive(Debug)]
struct Analysis {
    limits: Limits,
    trusted: Vec<PublicKey>,
    traffic: Traffic,
    flute: Receiver,
    sessions: BTreeMap<SessionId, FluteSession>,
    streams: BTreeMap<(IpAddr, Ssrc), RtpStream>,
}

pub(super) fn explain(
    path: &Path,
    input: Input,
    limits: Limits,
    trusted: Vec<PublicKey>,
) -> Result<Value> {
    let flute = Receiver::new(limits).accept_expired_fdts();
    let mut analysis = Analysis {
        limits,
        trusted,
        traffic: Traffic::default(),
        flute,
        sessions: BTreeMap::new(),
        streams: BTreeMap::new(),
    };
    let replayed = files::capture::replay(path, input, |time, datagram| {
        analysis.take(time, datagram);
        Ok(ControlFlow::Continue(()))
    })?;
    let mut report = analysis.report(replayed.warnings);
    let mut head = json!({});
    if let (Some(stream), Some(departures)) =
        (&replayed.transport_stream, report["departures"].as_array_mut())
    {
        departures.extend(stream.departures.iter().map(views::departure));
        head = json!({ "kind": "capture", "transport_stream": stream });
    }
    let summary = summary::of_capture(&report, replayed.transport_stream.as_ref());
    Ok(views::merged(views::merged(json!({ "summary": summary }), head), report))
}

impl Analysis {
    fn take(&mut self, time: Timestamp, datagram: Datagram<'_>) {
        self.traffic.count(time, &datagram);
        if let Ok(packet) = Packet::parse(datagram.payload) {
            self.take_flute(time, datagram, &packet);
        } else if let Ok(Some(report)) = SenderReport::parse(datagram.payload, time) {
            self.stream(datagram.source, report.ssrc)
                .into_iter()
                .for_each(|stream| stream.take_report(report, datagram.payload));
        } else if let Ok((header, payload)) = Header::parse(datagram.payload)
            && !(64..96).contains(&header.payload_type)
            && let Some(stream) = self.stream(datagram.source, header.ssrc)
        {
            stream.take(time, &datagram, &header, payload);
        }
    }

    /// Other traffic can look like a stream once. At the limit, such lookalikes make room.
    fn stream(&mut self, source: IpAddr, ssrc: Ssrc) -> Option<&mut RtpStream> {
        if self.streams.len() >= self.limits.sessions && !self.streams.contains_key(&(source, ssrc))
        {
            self.streams.retain(|_, stream| stream.is_real());
        }
        let has_room =
            self.streams.len() < self.limits.sessions || self.streams.contains_key(&(source, ssrc));
        has_room.then(|| {
            self.streams
                .entry((source, ssrc))
                .or_insert_with(|| RtpStream::new(self.limits, self.trusted.clone()))
        })
    }

    fn take_flute(&mut self, time: Timestamp, datagram: Datagram<'_>, packet: &Packet<'_>) {
        let id = SessionId::new(datagram.source, datagram.destination, packet.tsi());
        if self.sessions.len() >= self.limits.sessions && !self.sessions.contains_key(&id) {
            self.sessions.retain(|_, session| session.is_real());
            if self.sessions.len() >= self.limits.sessions {
                return;
            }
        }
        let session = self
            .sessions
            .entry(id)
            .or_insert_with(|| FluteSession::new(self.limits, self.trusted.clone()));
        session.take(time, &datagram, packet);
        let mut announce = |entry: &FileEntry<'_>| {
            session.announce(entry);
            Selection::Receive
        };
        if let Err(error) = self.flute.handle_datagram_with(time, datagram, &mut announce) {
            session.context.depart("RFC 3926 3", format!("a packet is dropped: {error}"));
        }
        while let Some(event) = self.flute.poll_event() {
            match event {
                Event::Received(object) => session.receive(time, &object),
                Event::Failed(failure) => session.note_failure(&failure),
                Event::Departure(_, departure) => {
                    session.context.depart(departure.clause, departure.detail)
                }
                _ => {}
            }
        }
    }

    fn report(mut self, warnings: Vec<String>) -> Value {
        for each in self.flute.unfinished().chain(self.flute.unannounced()) {
            if let Some(session) = self.sessions.get_mut(&each.session) {
                session.note_unfinished(&each);
            }
        }
        let (mut sessions, mut departures, mut explained) = (Vec::new(), Vec::new(), 0);
        let mut add = |destination: Option<SocketAddr>,
                       head: Value,
                       body: Value,
                       context: &ipdc_wire::ParseContext| {
            let located =
                |each| views::merged(json!({ "session": destination }), views::departure(each));
            departures.extend(context.departures().iter().map(located));
            explained += body["packets"].as_u64().unwrap_or(0)
                + body["sender_reports"].as_u64().unwrap_or(0);
            sessions.push(views::merged(views::pruned(head), body));
        };
        for (id, session) in self.sessions.iter().filter(|(_, session)| session.is_real()) {
            let head = json!({ "protocol": "FLUTE", "source": id.source, "destination": id.destination, "tsi": id.tsi.0 });
            add(Some(id.destination), head, session.view(), &session.context);
        }
        for ((source, ssrc), stream) in
            self.streams.iter_mut().filter(|(_, stream)| stream.is_real())
        {
            let head = json!({ "protocol": "RTP", "source": source, "destination": stream.destination, "ssrc": ssrc.0 });
            let body = stream.conclude();
            add(stream.destination, head, body, &stream.context);
        }
        let head = views::merged(json!({ "kind": "capture" }), self.traffic.view());
        let other_packets = self.traffic.packets.saturating_sub(explained);
        views::merged(
            head,
            json!({ "other_packets": other_packets, "warnings": warnings, "sessions": sessions, "departures": departures }),
        )
    }
}
