//! Notifications over RTP (6.2.2).

use std::collections::VecDeque;
use std::hash::BuildHasher;

use bytes::Bytes;
use ipdc_notify::rtp::{
    Header, PayloadFormat, Reassembled, Reassembler, SenderReport, Ssrc, Timeline,
};
use ipdc_notify::sdp::RtpStream;
use ipdc_notify::{Description, GenericPart};
use ipdc_wire::{Compression, Datagram, FormatError};

use crate::clock::{Appointment, StreamId};
use crate::discovery::Scope;
use crate::intake::{Envelope, Intake};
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
    /// The latest first. The flag says that it is from a report, not from a packet's arrival.
    timelines: VecDeque<(Ssrc, Timeline, bool)>,
}

impl Stream {
    pub(crate) fn new(description: RtpStream, scope: Scope) -> Self {
        Self {
            description,
            scope,
            reassembler: Reassembler::default(),
            hasher: Default::default(),
            timelines: VecDeque::new(),
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.reassembler.memory()
    }

    /// Takes a datagram if it is this stream's, keeping at most `memory` bytes of fragments.
    pub(crate) fn handle(&mut self, datagram: &Datagram<'_>, memory: usize, intake: &mut Intake) {
        // The second byte tells RTCP from RTP, also where they share a port (RFC 5761, 4).
        let is_rtcp = datagram.payload.get(1).is_some_and(|kind| (192..=223).contains(kind));
        let group = if is_rtcp { self.description.rtcp_group() } else { self.description.group };
        if group.admits(datagram) || self.description.group.admits(datagram) {
            let handled = if is_rtcp {
                self.handle_report(datagram.payload, intake)
            } else {
                self.handle_packet(datagram.payload, memory, intake)
            };
            if let Err(error) = handled {
                intake.context.depart("TS 102 832 6.2.2", format!("a packet is dropped: {error}"));
            }
        }
    }

    fn handle_report(&mut self, bytes: &[u8], intake: &mut Intake) -> Result<(), FormatError> {
        if let Some(report) = SenderReport::parse(bytes, intake.clock.wall_now())?
            && let Some(timeline) = self.anchor(report.ssrc, report.time, report.timestamp, true)
        {
            let stream = StreamId(self.description.group.address, report.ssrc);
            intake.clock.source = Sender::Stream(stream);
            intake.hear_time(Sender::Stream(stream), report.time);
            intake
                .lifecycle
                .reschedule(Some((stream, timeline)), (&intake.clock, &mut intake.events));
            intake.run_timers(intake.clock.now());
        }
        Ok(())
    }

    fn anchor(
        &mut self,
        ssrc: Ssrc,
        time: ipdc_wire::Timestamp,
        timestamp: u32,
        reported: bool,
    ) -> Option<Timeline> {
        let timeline = Timeline::new(time, timestamp, self.description.notification_clock()?);
        self.timelines.retain(|&(each, ..)| each != ssrc);
        self.timelines.push_front((ssrc, timeline, reported));
        self.timelines.truncate(MAX_TIMELINES);
        Some(timeline)
    }

    fn timeline(&self, ssrc: Ssrc) -> Option<(Timeline, bool)> {
        self.timelines
            .iter()
            .find(|&&(each, ..)| each == ssrc)
            .map(|&(_, timeline, reported)| (timeline, reported))
    }

    fn handle_packet(
        &mut self,
        bytes: &[u8],
        memory: usize,
        intake: &mut Intake,
    ) -> Result<(), FormatError> {
        let (header, payload) = Header::parse(bytes)?;
        if header.payload_type != self.description.payload_type {
            return Ok(());
        }
        let now = intake.clock.wall_now();
        match self.timeline(header.ssrc) {
            None => drop(self.anchor(header.ssrc, now, header.timestamp, false)),
            // Timestamps wrap, so an old anchor is moved along its own line.
            Some((timeline, reported))
                if timeline.time_of(header.timestamp).since(timeline.anchor())
                    > timeline.reach() / 2 =>
            {
                self.anchor(
                    header.ssrc,
                    timeline.time_of(header.timestamp),
                    header.timestamp,
                    reported,
                );
            }
            Some(_) => {}
        }
        let pushed = self.reassembler.push(now, &header, payload, memory, &mut intake.context);
        while let Some(message) = self.reassembler.poll() {
            self.deliver(message, intake);
        }
        pushed
    }

    fn deliver(
        &self,
        Reassembled { ssrc, timestamp, header, payload, .. }: Reassembled,
        intake: &mut Intake,
    ) {
        let description = header.description();
        let Some((timeline, reported)) = self.timeline(ssrc) else { return };
        let stream = StreamId(self.description.group.address, ssrc);
        intake.clock.source = Sender::Stream(stream);
        if header.format != PayloadFormat::Init && !intake.may_concern(&description, None) {
            return;
        }
        let identity = (header.key, header.version, header.action, header.timing);
        let digest = self.hasher.hash_one((identity, &header.filters, header.payload_id, &payload));
        if header.format != PayloadFormat::ActionOnly && intake.repeats.get(digest).is_some() {
            return;
        }
        // Until a report comes, the timeline is on the wall clock.
        let offset = intake.clock.own_offset().filter(|_| reported);
        let offset = offset.or(Some(intake.clock.wall_offset()));
        let schedule = |launch_time: Option<u32>| {
            let timestamp = launch_time.unwrap_or(timestamp);
            let (time, origin) = (timeline.time_of(timestamp), Some((stream, timestamp)));
            Appointment { time, offset, on_media_clock: reported, origin }
        };
        let envelope = Envelope {
            scope: Some(self.scope),
            payload_uri: header.payload_id.map(|id| id.location()),
            schedule: Some(&schedule),
            description,
            ..Envelope::default()
        };
        let Some(content_type) = header.format.media_type() else {
            return intake.accept(GenericPart::default(), &envelope);
        };
        match if header.compressed {
            decompress(&payload, &envelope.description, intake)
        } else {
            Ok(payload)
        } {
            Ok(payload) => {
                intake.repeats.insert(digest, ());
                intake.open(&content_type, payload, &envelope);
            }
            Err(error) => intake.discard(&envelope.description, None, error),
        }
    }
}

/// By the algorithm that the type's init container names, or gzip (7.3.3). The container may not
/// have come yet, so gzip and zlib are also told by their first bytes.
fn decompress(
    payload: &[u8],
    description: &Description,
    intake: &Intake,
) -> Result<Bytes, FormatError> {
    let named = description
        .notification_type
        .and_then(|each| intake.interest.init_container(each)?.compression);
    let compression = match (named, Compression::sniff(payload)) {
        (Some(Compression::Deflate), Some(Compression::Zlib)) => Compression::Deflate,
        (named, sniffed) => sniffed.or(named).unwrap_or(Compression::Gzip),
    };
    let limits = intake.context.limits();
    let (limit, maximum) = limits.inflation(("object_size", limits.object_size));
    compression.decompress(payload, limit, maximum).map(Bytes::from)
}
