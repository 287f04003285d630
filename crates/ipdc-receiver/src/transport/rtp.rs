//! Notifications over RTP (6.2.2).

use std::collections::VecDeque;
use std::hash::BuildHasher;

use bytes::Bytes;
use ipdc_notify::rtp::{
    Header, PayloadFormat, PayloadHeader, Position, Reassembled, Reassembler, SenderReport, Ssrc,
    Timeline,
};
use ipdc_notify::sdp::RtpStream;
use ipdc_notify::signature::Signature;
use ipdc_notify::{Description, GenericPart};
use ipdc_wire::{Compression, Datagram, FormatError};

use crate::clock::{Appointment, StreamId};
use crate::discovery::Scope;
use crate::pipeline::{Bearer, Envelope, Pipeline};
use crate::sender_clocks::Sender;

/// The senders of one stream whose timelines are kept.
const MAX_TIMELINES: usize = 8;

/// One notification stream and its sender reports.
#[derive(Debug)]
pub(crate) struct Stream {
    pub(crate) description: RtpStream,
    scope: Scope,
    reassembler: Reassembler,
    hasher: foldhash::quality::RandomState,
    /// The latest first.
    timelines: VecDeque<(Ssrc, Mapping)>,
}

/// From one sender's timestamps to the steady clock.
#[derive(Debug, Clone, Copy)]
struct Mapping {
    timeline: Timeline,
    /// What the clock that the timeline is on read when it was anchored, less the steady one.
    offset: i64,
    /// Whether it is from a sender report, not from a packet's arrival by the wall clock.
    is_reported: bool,
}

impl Stream {
    pub(crate) fn new(description: RtpStream, scope: Scope, is_trusting: bool) -> Self {
        Self {
            description,
            scope,
            reassembler: if is_trusting {
                Reassembler::expecting_forgeries()
            } else {
                Reassembler::default()
            },
            hasher: Default::default(),
            timelines: VecDeque::new(),
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.reassembler.memory()
    }

    /// Takes a datagram if it is this stream's, keeping at most `memory` bytes of fragments.
    pub(crate) fn handle(
        &mut self,
        datagram: &Datagram<'_>,
        memory: usize,
        pipeline: &mut Pipeline,
    ) {
        // The second byte tells RTCP from RTP, also where they share a port (RFC 5761, 4).
        let is_rtcp = datagram.payload.get(1).is_some_and(|kind| (192..=223).contains(kind));
        let group = if is_rtcp { self.description.rtcp_group() } else { self.description.group };
        if group.admits(datagram) || self.description.group.admits(datagram) {
            let handled = if is_rtcp {
                self.handle_report(datagram.payload, pipeline)
            } else {
                self.handle_packet(datagram.payload, memory, pipeline)
            };
            if let Err(error) = handled {
                pipeline
                    .context
                    .depart("TS 102 832 6.2.2", format!("a packet is dropped: {error}"));
            }
        }
    }

    fn handle_report(&mut self, bytes: &[u8], pipeline: &mut Pipeline) -> Result<(), FormatError> {
        if pipeline.is_trusting() {
            if let Some(signed) = SenderReport::signed_time(bytes) {
                pipeline.hear_signed_time(Signature::parse(signed), Bearer::Broadcast);
            }
            return Ok(());
        }
        let Some(report) = SenderReport::parse(bytes, pipeline.clock.wall_now())? else {
            return Ok(());
        };
        let Some(clock_rate) = self.description.notification_clock() else { return Ok(()) };
        let stream = StreamId(self.description.group.address, report.ssrc);
        pipeline.clock.source = Sender::Stream(stream);
        pipeline.hear_time(Sender::Stream(stream), report.time);
        let timeline = Timeline::new(report.time, report.timestamp, clock_rate);
        let offset = pipeline.clock.own_offset().unwrap_or(pipeline.clock.wall_offset());
        self.set_mapping(report.ssrc, Mapping { timeline, offset, is_reported: true });
        pipeline
            .lifecycle
            .reschedule(Some((stream, timeline)), (&pipeline.clock, &mut pipeline.events));
        pipeline.run_timers(pipeline.clock.now());
        Ok(())
    }

    fn set_mapping(&mut self, ssrc: Ssrc, mapping: Mapping) {
        self.timelines.retain(|&(each, _)| each != ssrc);
        self.timelines.push_front((ssrc, mapping));
        self.timelines.truncate(MAX_TIMELINES);
    }

    fn mapping(&self, ssrc: Ssrc) -> Option<Mapping> {
        self.timelines.iter().find(|&&(each, _)| each == ssrc).map(|&(_, mapping)| mapping)
    }

    fn handle_packet(
        &mut self,
        bytes: &[u8],
        memory: usize,
        pipeline: &mut Pipeline,
    ) -> Result<(), FormatError> {
        let (header, payload) = Header::parse(bytes)?;
        if header.payload_type != self.description.payload_type {
            return Ok(());
        }
        let now = pipeline.clock.wall_now();
        let Some(clock_rate) = self.description.notification_clock() else { return Ok(()) };
        let anchored_at = |time| Timeline::new(time, header.timestamp, clock_rate);
        match self.mapping(header.ssrc) {
            // A later fragment has the timestamp of its first, which may be long past.
            None if PayloadHeader::parse(payload, &mut pipeline.context).is_ok_and(
                |(each, _)| matches!(each.position, Position::Middle | Position::End),
            ) => {}
            None => {
                let (timeline, offset) = (anchored_at(now), pipeline.clock.wall_offset());
                self.set_mapping(header.ssrc, Mapping { timeline, offset, is_reported: false });
            }
            // Timestamps wrap, so an old anchor is moved along its own line.
            Some(mapping @ Mapping { timeline, .. })
                if timeline.time_of(header.timestamp).since(timeline.anchor())
                    > timeline.reach() / 2 =>
            {
                let timeline = anchored_at(timeline.time_of(header.timestamp));
                self.set_mapping(header.ssrc, Mapping { timeline, ..mapping });
            }
            Some(_) => {}
        }
        let pushed = self.reassembler.push(now, &header, payload, memory, &mut pipeline.context);
        while let Some(message) = self.reassembler.poll() {
            self.deliver(message, pipeline);
        }
        pushed
    }

    fn deliver(
        &self,
        Reassembled { ssrc, timestamp, header, payload, .. }: Reassembled,
        pipeline: &mut Pipeline,
    ) {
        let description = header.description();
        let Some(Mapping { timeline, offset, is_reported }) = self.mapping(ssrc) else { return };
        let stream = StreamId(self.description.group.address, ssrc);
        pipeline.clock.source = Sender::Stream(stream);
        let may_concern = match pipeline.is_trusting() {
            true => pipeline.may_want(&description, None),
            false => pipeline.may_concern(&description, None),
        };
        if header.format != PayloadFormat::Init && !may_concern {
            return;
        }
        // All of the header, or a copy with another one would make the true message pass for a repeat.
        let form = (header.format as u8, header.compressed);
        let identity = (header.key, header.version, header.action, header.timing, form);
        let digest = self.hasher.hash_one((identity, &header.filters, header.payload_id, &payload));
        if header.format != PayloadFormat::ActionOnly && pipeline.repeats.get(digest).is_some() {
            return;
        }
        let schedule = |launch_time: Option<u32>| {
            let timestamp = launch_time.unwrap_or(timestamp);
            let (time, origin) = (timeline.time_of(timestamp), Some((stream, timestamp)));
            Appointment { time, offset: Some(offset), on_media_clock: is_reported, origin }
        };
        let envelope = Envelope {
            scope: Some(self.scope),
            payload_uri: header.payload_id.map(|id| id.location()),
            schedule: Some(&schedule),
            description,
            ..Envelope::default()
        };
        let Some(content_type) = header.format.media_type() else {
            pipeline.accept(GenericPart::default(), &envelope);
            return;
        };
        match if header.compressed {
            decompress(&payload, &envelope.description, pipeline)
        } else {
            Ok(payload)
        } {
            Ok(payload) => {
                pipeline.repeats.insert(digest, ());
                pipeline.open(&content_type, payload, &envelope);
            }
            Err(error) => pipeline.discard(&envelope.description, None, error),
        }
    }
}

/// By the algorithm that the type's init container names, or gzip (7.3.3). The container may not
/// have come yet, so gzip and zlib are also told by their first bytes.
fn decompress(
    payload: &[u8],
    description: &Description,
    pipeline: &Pipeline,
) -> Result<Bytes, FormatError> {
    let named = description
        .notification_type
        .and_then(|each| pipeline.interest.init_container(each)?.compression);
    let compression = match (named, Compression::sniff(payload)) {
        (Some(Compression::Deflate), Some(Compression::Zlib)) => Compression::Deflate,
        (named, sniffed) => sniffed.or(named).unwrap_or(Compression::Gzip),
    };
    let limits = pipeline.context.limits();
    let (limit, maximum) = limits.inflation(("object_size", limits.object_size));
    compression.decompress(payload, limit, maximum).map(Bytes::from)
}
