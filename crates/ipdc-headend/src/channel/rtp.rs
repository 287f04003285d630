//! An RTP stream that repeats its messages (annex B) and reports its timeline.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::HashMap;
use ipdc_notify::rtp::{
    Fragments, Header, PayloadFormat, PayloadHeader, SenderReport, Ssrc, Timeline,
};
use ipdc_notify::signature::Signer;
use ipdc_notify::{Action, InitContainer, LaunchTime, Message, MessageKey, Version};
use ipdc_wire::lanes::{Lane, Lanes};
use ipdc_wire::{ClockStep, Timestamp, ip_udp_overhead};

use super::{Source, UnitId};
use crate::load::Demand;
use crate::signing::TimeSignal;
use crate::{Edition, Schedule, config, seal_init};

const REPORT_INTERVAL: Duration = Duration::from_secs(2);

/// A followed stream whose timestamps move by more than this has started again.
const MAX_DRIFT: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct RtpSession {
    settings: config::Rtp,
    packet_size: usize,
    /// Of emergencies, and of the others.
    intervals: [Duration; 2],
    ssrc: Ssrc,
    sequence: u16,
    /// On the stream's clock, which is `offset` nanoseconds ahead of the headend's.
    timeline: Timeline,
    offset: i64,
    is_following: bool,
    reported: Option<Timestamp>,
    packets: u32,
    octets: u32,
    items: HashMap<UnitId, Item>,
    /// A removed item stays behind until it reaches the front, and is told by its serial number.
    queues: [VecDeque<(UnitId, u64)>; Lane::COUNT],
    next_serial: u64,
    /// It goes with each report.
    pub(super) time_signal: Option<TimeSignal>,
}

#[derive(Debug)]
struct Item {
    serial: u64,
    /// One message, or two that go out one after the other.
    messages: Vec<Fragments>,
    /// Where it queues once it has gone out.
    repeat_lane: Lane,
    /// When its first transmission began.
    first_started: Option<Timestamp>,
    /// The transmissions that it has completed.
    rounds: u32,
    started: Timestamp,
    timestamp: u32,
    next_message: usize,
    next_fragment: usize,
}

impl Item {
    const fn is_under_way(&self) -> bool {
        self.next_message > 0 || self.next_fragment > 0
    }

    const fn is_emergency(&self) -> bool {
        matches!(self.repeat_lane, Lane::Urgent(_))
    }
}

impl RtpSession {
    pub(super) fn new(
        settings: &config::Rtp,
        channel: &config::Channel,
        source: Option<IpAddr>,
        now: Timestamp,
    ) -> Self {
        // RFC 3550 wants these unlike any other sender's. The clock and the source do that, and keeps tests repeatable.
        let random = |purpose: u8| {
            foldhash::quality::FixedState::default().hash_one((
                now,
                source,
                settings.address,
                purpose,
            ))
        };
        Self {
            settings: settings.clone(),
            packet_size: usize::from(channel.symbol_length) + 20,
            intervals: [channel.emergency_repeat, channel.repeat],
            ssrc: Ssrc(random(0) as u32),
            sequence: random(1) as u16,
            timeline: Timeline::new(now, random(2) as u32, settings.clock_rate),
            offset: 0,
            is_following: false,
            reported: None,
            packets: 0,
            octets: 0,
            items: HashMap::default(),
            queues: Default::default(),
            next_serial: 0,
            time_signal: None,
        }
    }

    /// Takes another stream's timeline. True if launch times that were packed no longer hold.
    pub(crate) fn follow(&mut self, now: Timestamp, report: &SenderReport) -> bool {
        let timeline = Timeline::new(report.time, report.timestamp, self.settings.clock_rate);
        let drift =
            timeline.time_of(self.timeline.timestamp_at(report.time)).nanos_after(report.time);
        (self.timeline, self.offset) = (timeline, report.time.nanos_after(now));
        self.is_following = true;
        let restarted = u128::from(drift.unsigned_abs()) > MAX_DRIFT.as_nanos();
        self.reported = self.reported.filter(|_| !restarted);
        restarted
    }

    /// Keeps the timestamps running on evenly while the headend's clock jumps.
    pub(crate) fn handle_clock_step(&mut self, step: ClockStep) {
        if self.is_following {
            self.offset = self.offset.saturating_sub(step.nanos());
        } else {
            let timestamp = self.timeline.timestamp_at(step.before);
            self.timeline = Timeline::new(step.after, timestamp, self.settings.clock_rate);
        }
        self.reported = None;
    }

    pub(super) const fn packet_size(&self) -> usize {
        self.packet_size
    }

    /// Each repeat has a new timestamp, so a launch says when it was: a handset that tunes in late
    /// then ends it together with the others. Other actions need a time only while it is ahead.
    pub(super) fn message(&self, edition: &Edition, now: Timestamp, is_signed: bool) -> Message {
        let mut message = edition.rtp_message_at(now);
        let Schedule { launch_at, activated, is_timed, end, .. } = edition.schedule;
        // A recording of it must not outlast the cancel that is scheduled.
        if is_signed && message.action.loads() && edition.ending().is_some() {
            message.timing.active_time = end.since(activated).try_into().ok();
        }
        // A time that was given is on the stream's clock already.
        let time = match message.action {
            Action::Launch | Action::Fetch if is_timed => match launch_at {
                Some(given) if self.is_following && edition.ending().is_none() => Some(given),
                _ => Some(activated),
            },
            Action::Launch => Some(activated.shifted(self.offset)),
            _ if message.version != edition.message.version => None,
            _ => edition.ending().filter(|&ending| ending > now.shifted(self.offset)),
        };
        message.timing.launch_time = time.map(|time| LaunchTime(self.timeline.timestamp_at(time)));
        message
    }

    pub(super) fn put_init(
        &mut self,
        id: UnitId,
        init: &InitContainer,
        now: Timestamp,
        signer: Option<&Signer>,
    ) {
        // It changes only with a restart, so the clock gives it a version unlike the last.
        let (key, version) =
            (MessageKey::new(init.notification_type.0, 0), Version(now.unix_seconds() as u8));
        let header = PayloadHeader::new(key, version, PayloadFormat::Init);
        let fragments =
            Fragments::new(&header, seal_init(init, now, signer).into(), self.packet_size);
        self.put(id, vec![fragments], (Lane::New, Lane::Repeat));
    }

    /// `lanes` are those of its first transmission, and of its repeats.
    pub(super) fn put(&mut self, id: UnitId, messages: Vec<Fragments>, lanes: (Lane, Lane)) {
        let (first_lane, repeat_lane) = lanes;
        self.next_serial += 1;
        let serial = self.next_serial;
        let item = Item {
            serial,
            messages,
            repeat_lane,
            first_started: None,
            rounds: 0,
            started: Timestamp::MIN,
            timestamp: 0,
            next_message: 0,
            next_fragment: 0,
        };
        self.items.insert(id, item);
        match first_lane {
            Lane::NewUrgent(_) => self.queues[first_lane.index()].push_front((id, serial)),
            _ => self.queues[first_lane.index()].push_back((id, serial)),
        }
        // The item that it replaces may stand at the front of another queue.
        self.drop_removed();
    }

    pub(super) fn remove(&mut self, id: UnitId) {
        self.items.remove(&id);
        self.drop_removed();
    }

    pub(super) fn is_new(&self, id: UnitId) -> bool {
        self.items.get(&id).is_some_and(|item| item.rounds == 0)
    }

    /// When a unit first began to go out, and how often it has gone out in full.
    pub(super) fn rounds(&self, id: UnitId) -> Option<(Timestamp, u32)> {
        let item = self.items.get(&id)?;
        Some((item.first_started?, item.rounds))
    }

    fn drop_removed(&mut self) {
        let is_gone = |(id, serial): &mut (UnitId, u64)| {
            self.items.get(id).is_none_or(|item| item.serial != *serial)
        };
        self.queues.iter_mut().for_each(|queue| while queue.pop_front_if(is_gone).is_some() {});
    }

    /// From the start of a queue's first item until it is due again.
    fn rest(&self, lane: Lane) -> Option<std::ops::Range<Timestamp>> {
        let item = &self.items[&self.queues[lane.index()].front()?.0];
        let is_due = item.rounds == 0 || item.is_under_way();
        Some(if is_due {
            Timestamp::MIN..Timestamp::MIN
        } else {
            item.started..item.started + self.intervals[usize::from(!item.is_emergency())]
        })
    }

    fn is_report_due(&self, now: Timestamp) -> bool {
        self.reported.is_none_or(|last| !(last..last + REPORT_INTERVAL).contains(&now))
    }

    fn write_report(&mut self, now: Timestamp, out: &mut Vec<u8>) -> SocketAddr {
        // On a whole tick, so that the pair is exact.
        let (time, timestamp) =
            (now.shifted(self.offset), self.timeline.timestamp_at(now.shifted(self.offset)));
        let anchor = Timeline::new(time, timestamp, self.settings.clock_rate);
        let exact = if time.since(self.timeline.anchor()) < self.timeline.reach() {
            self.timeline
        } else {
            anchor
        };
        let mut report = SenderReport::new(self.ssrc, exact.time_of(timestamp), timestamp);
        (report.packets, report.octets) = (self.packets, self.octets);
        report.emit(&format!("ipdc-{:08x}", self.ssrc.0), out);
        if let Some(signature) = self.time_signal.as_mut().and_then(|signal| signal.emit(now)) {
            report.emit_signed_time(&signature, out);
        }
        self.reported = Some(now);
        SocketAddr::new(self.settings.address.ip(), self.settings.address.port() + 1)
    }
}

impl Source for RtpSession {
    fn ready_lanes(&self, now: Timestamp) -> Lanes {
        let is_ready = |&lane: &Lane| match lane {
            Lane::Signalling => self.is_report_due(now),
            _ => self.rest(lane).is_some_and(|rest| !rest.contains(&now)),
        };
        Lane::ALL.into_iter().filter(is_ready).collect()
    }

    fn transmit(&mut self, lane: Lane, now: Timestamp, out: &mut Vec<u8>) -> Option<SocketAddr> {
        // Whatever the lane, since a timestamp means nothing without it.
        if self.is_report_due(now) {
            return Some(self.write_report(now, out));
        }
        let entry = *self.queues[lane.index()].front()?;
        let item = self.items.get_mut(&entry.0).expect("a removed item is never left at the front");
        if !item.is_under_way() {
            item.first_started.get_or_insert(now);
            (item.started, item.timestamp) =
                (now, self.timeline.timestamp_at(now.shifted(self.offset)));
        }
        let start = out.len();
        let header =
            Header::new(self.settings.payload_type, self.sequence, item.timestamp, self.ssrc);
        let fragments = &item.messages[item.next_message];
        fragments.write(item.next_fragment, &header, out);
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add((out.len() - start - Header::LEN) as u32);
        item.next_fragment = (item.next_fragment + 1) % fragments.packets();
        if item.next_fragment == 0 {
            item.next_message = (item.next_message + 1) % item.messages.len();
        }
        if !item.is_under_way() {
            item.rounds = item.rounds.saturating_add(1);
            self.queues[lane.index()].pop_front();
            self.queues[item.repeat_lane.index()].push_back(entry);
            self.drop_removed();
        }
        Some(self.settings.address)
    }

    fn poll_timeout(&self) -> Option<Timestamp> {
        let report = self.reported.map_or(Timestamp::MIN, |last| last + REPORT_INTERVAL);
        Lane::ALL
            .into_iter()
            .filter_map(|lane| self.rest(lane))
            .map(|rest| rest.end)
            .chain([report])
            .min()
    }

    fn has_new(&self) -> bool {
        Lane::ALL.into_iter().any(|lane| lane.is_new() && !self.queues[lane.index()].is_empty())
    }

    fn demands(&self, _: &config::Channel) -> [Demand; 2] {
        let overhead = ip_udp_overhead(self.settings.address);
        let bytes = |item: &Item| -> usize {
            item.messages.iter().map(|each| each.bytes() + each.packets() * overhead).sum()
        };
        [true, false].map(|is_emergency| Demand {
            bytes: self
                .items
                .values()
                .filter(|item| item.is_emergency() == is_emergency)
                .map(bytes)
                .sum(),
            interval: self.intervals[usize::from(!is_emergency)],
            is_signalling: false,
        })
    }
}
