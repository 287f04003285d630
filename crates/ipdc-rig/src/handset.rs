//! One real receiver behind its own draw of the link, and a watch on all that it tells.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use ipdc_receiver::cap::Locale;
use ipdc_receiver::geo::Position;
use ipdc_receiver::sdp::SessionDescription;
use ipdc_receiver::{
    Action, Config, Datagram, Event, EventKind, MediaType, Message, Receiver, State,
};
use ipdc_wire::{FormatError, Timestamp, ip_udp_overhead};

use crate::programme::{Programme, Published, SAMPLES, digest};
use crate::radio::{AirPacket, Radio};
use crate::{Channel, Faults, Hopping, Scenario, Spot};

/// Longer than any timer.
const ETERNITY: Duration = Duration::from_secs(60 * 86_400);

/// A datagram on air, with the time at which its last bit is.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Frame {
    pub(crate) time: Timestamp,
    pub(crate) source: IpAddr,
    pub(crate) destination: SocketAddr,
    pub(crate) payload: Bytes,
}

/// How far a message has come on one handset. It may only go forward.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
enum Progress {
    #[default]
    Unheard,
    Loaded,
    Active,
    Cancelled,
    Removed,
}

/// What a handset contributes to the outcome.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    /// The measured messages that were on air while it was on.
    pub(crate) expected: u64,
    /// Each that became active: its traffic, and how long that took.
    pub(crate) delays: Vec<(usize, Duration)>,
    pub(crate) faults: Faults,
    /// Its highest memory between each sample and the next.
    pub(crate) memory: Vec<usize>,
    /// The share of its time for which its radio was on.
    pub(crate) radio_on: f64,
    /// Its place on the map, if there is one.
    pub(crate) spot: Option<Spot>,
}

impl Tally {
    /// Whether it is to show this message.
    fn is_addressed_by(&self, message: &Published) -> bool {
        !message.is_alert || self.spot.is_none_or(|spot| spot.is_inside())
    }
}

#[derive(Debug)]
pub(crate) struct Handset {
    receiver: Receiver,
    channel: Channel,
    radio: Radio,
    /// Packets on their way, in the order of their arrival.
    delayed: BinaryHeap<Reverse<Frame>>,
    rng: Rng,
    joined: Timestamp,
    hopping: Option<Hopping>,
    is_away: bool,
    next_hop: Timestamp,
    session: Option<SessionDescription>,
    progress: Vec<Progress>,
    next_sample: Timestamp,
    sample_interval: Duration,
    tally: Tally,
}

impl Handset {
    pub(crate) fn new(
        scenario: &Scenario,
        programme: &Programme<'_>,
        number: u32,
    ) -> Result<Self, FormatError> {
        let audience = &scenario.audience;
        let mut rng = Rng::with_seed(digest(
            &[number.into(), scenario.seed, 1].map(u64::to_le_bytes).concat(),
        ));
        let joined = programme.start
            + audience.join_from
            + audience.join_until.saturating_sub(audience.join_from).mul_f64(rng.f64());
        // Only a default channel can be found from the bootstrap session without choosing it.
        let is_found = scenario
            .headend
            .channel(None)
            .is_some_and(|each| each.is_default() && each.provider.is_none());
        let session =
            programme.headend.session_description(None).filter(|_| audience.tuned || !is_found);
        let mut config = Config::new()
            .limits(audience.limits)
            .bootstrap(session.is_none().then_some(scenario.headend.bootstrap.address));
        let spot = programme.map.as_ref().map(|map| map.scatter(&mut rng)).transpose()?;
        if let Some(spot) = spot {
            config = config.locale(Locale::new().position(Position::new(spot.point, 0)));
        }
        if audience.early {
            config = config.early();
        }
        if let Some(root) = scenario.root_key() {
            config = config.trust(root.public());
        }
        Ok(Self {
            receiver: Receiver::new(config, joined),
            channel: Channel::new(scenario.link, rng.u64(..))?,
            radio: Radio::new(audience.wake_up),
            delayed: BinaryHeap::new(),
            rng,
            joined,
            hopping: audience.hopping,
            is_away: true,
            next_hop: joined,
            session,
            progress: Vec::new(),
            next_sample: programme.start,
            sample_interval: (scenario.duration / SAMPLES).max(Duration::from_nanos(1)),
            tally: Tally { spot, ..Tally::default() },
        })
    }

    /// Puts a frame through the link. Frames must come in the order of their times.
    pub(crate) fn hear(&mut self, frame: &Frame, truth: &[Published]) {
        self.advance(frame.time, truth);
        for time in self
            .channel
            .arrivals(frame.time, frame.payload.len() + ip_udp_overhead(frame.destination))
        {
            if time == frame.time {
                self.receive(frame, truth);
            } else {
                self.delayed.push(Reverse(Frame { time, ..frame.clone() }));
            }
        }
    }

    /// Puts a packet of the transport stream through the link. The radio sleeps whenever the receiver lets it.
    pub(crate) fn hear_packet(&mut self, packet: &AirPacket, truth: &[Published]) {
        if !self.is_here(packet.time)
            || self.radio.hears(packet).is_none_or(|distance| self.channel.loses_at(distance))
        {
            return;
        }
        self.receiver.handle_transport_stream(packet.time, &packet.bytes);
        self.watch(truth);
        self.note_memory(packet.time);
        if let Some(next_burst) = self.receiver.sleep_until() {
            self.radio.sleep(packet.time, next_burst);
        }
    }

    /// Lets the delayed packets arrive that are due by `now`.
    pub(crate) fn advance(&mut self, now: Timestamp, truth: &[Published]) {
        while self.delayed.peek().is_some_and(|first| first.0.time <= now)
            && let Some(Reverse(frame)) = self.delayed.pop()
        {
            self.receive(&frame, truth);
        }
    }

    pub(crate) fn finish(mut self, end: Timestamp, truth: &[Published]) -> Tally {
        self.advance(end, truth);
        self.receiver.handle_timeout(end);
        self.watch(truth);
        self.note_memory(end);
        self.tally.radio_on =
            1.0 - self.radio.time_off(end).div_duration_f64(end.since(self.joined));
        let is_stale =
            |(message, state): &(&std::sync::Arc<Message>, State)| match identify(message, truth)
                .and_then(|(_, each)| each.ended_by)
            {
                Some(Action::Remove) => true,
                Some(_) => *state != State::Loaded,
                None => false,
            };
        let stale = self.receiver.objects().filter(is_stale).count();
        self.receiver.handle_timeout(end + ETERNITY);
        self.watch(truth);
        self.tally.faults.left_behind = (stale + self.receiver.objects().count()) as u64;
        self.tally.expected = truth
            .iter()
            .filter(|each| {
                each.measured.is_some()
                    && self.joined < each.on_air.end
                    && self.tally.is_addressed_by(each)
            })
            .count() as u64;
        self.tally
    }

    fn receive(&mut self, frame: &Frame, truth: &[Published]) {
        if self.is_here(frame.time) {
            self.receiver.handle_datagram(
                frame.time,
                Datagram::new(frame.source, frame.destination, &frame.payload),
            );
            self.watch(truth);
            self.note_memory(frame.time);
        }
    }

    fn is_here(&mut self, now: Timestamp) -> bool {
        while now >= self.next_hop {
            self.hop();
        }
        !self.is_away
    }

    fn hop(&mut self) {
        self.is_away = !self.is_away;
        let mean = self.hopping.map(|each| if self.is_away { each.away } else { each.stay });
        let draw = |mean: Duration| {
            Duration::try_from_secs_f64(-mean.as_secs_f64() * (1.0 - self.rng.f64()).ln())
                .unwrap_or(Duration::MAX)
        };
        self.next_hop += mean.map_or(Duration::MAX, draw);
        self.receiver.set_sessions(self.session.clone().filter(|_| !self.is_away));
    }

    fn note_memory(&mut self, now: Timestamp) {
        let memory = self.receiver.memory();
        while now >= self.next_sample && self.tally.memory.len() < SAMPLES as usize {
            self.next_sample += self.sample_interval;
            self.tally.memory.push(if self.next_sample <= self.joined { 0 } else { memory });
        }
        self.tally.memory.last_mut().into_iter().for_each(|peak| *peak = memory.max(*peak));
    }

    fn watch(&mut self, truth: &[Published]) {
        while let Some(event) = self.receiver.poll_event() {
            self.judge(&event, truth);
        }
    }

    fn judge(&mut self, event: &Event, truth: &[Published]) {
        let Some(message) = event.kind.message() else { return };
        let (faults, is_new_content) = (
            &mut self.tally.faults,
            matches!(event.kind, EventKind::Loaded(_) | EventKind::Updated(_)),
        );
        let is_intact = |(_, published): &(usize, &Published)| {
            !is_new_content
                || message.payload_data().map(digest) == Some(published.digest)
                || message.alert().is_some_and(|alert| alert.is_brief)
        };
        let Some((serial, published)) = identify(message, truth).filter(is_intact) else {
            return faults.wrong += u64::from(is_new_content);
        };
        self.progress.resize(self.progress.len().max(serial + 1), Progress::Unheard);
        let progress = &mut self.progress[serial];
        match (&event.kind, *progress) {
            (EventKind::Loaded(_), Progress::Unheard) => *progress = Progress::Loaded,
            (EventKind::Active(_), Progress::Loaded) => {
                *progress = Progress::Active;
                let delay = event.time.since(published.on_air.start.max(self.joined));
                if let Some(spot) = self.tally.spot.as_mut().filter(|_| published.is_alert) {
                    spot.warned_after = Some(delay.as_secs_f64());
                    faults.misplaced += u64::from(spot.distance > Spot::OVERSHOOT);
                }
                let counts =
                    self.joined < published.on_air.end && self.tally.is_addressed_by(published);
                self.tally.delays.extend(published.measured.filter(|_| counts).zip(Some(delay)));
            }
            (
                EventKind::Loaded(_) | EventKind::Active(_),
                Progress::Cancelled | Progress::Removed,
            ) => faults.resurrected += 1,
            (EventKind::Loaded(_) | EventKind::Active(_), _) => faults.doubled += 1,
            (EventKind::Cancelled(..), _) => *progress = Progress::Cancelled,
            (EventKind::Removed(..), _) => *progress = Progress::Removed,
            _ => {}
        }
    }
}

/// The published message that a received one claims to be.
fn identify<'a>(message: &Message, truth: &'a [Published]) -> Option<(usize, &'a Published)> {
    if message.payload.as_ref()?.content_type() == Some(&MediaType::XML)
        && let Some(serial) = truth.iter().position(|each| each.is_alert && each.key == message.key)
    {
        return Some((serial, &truth[serial]));
    }
    let serial =
        usize::try_from(u64::from_le_bytes(*message.payload_data()?.first_chunk()?)).ok()?;
    truth
        .get(serial)
        .filter(|published| published.key == message.key)
        .map(|published| (serial, published))
}

#[test]
fn each_kind_of_fault_is_noticed() {
    use ipdc_receiver::{Part, Reason};
    let scenario = Scenario::default();
    let mut programme = Programme::new(&scenario, Timestamp::default()).unwrap();
    programme.play(programme.start).unwrap();
    let mut handset = Handset::new(&scenario, &programme, 0).unwrap();
    let good = programme.headend.on_air().next().unwrap().message.clone();
    let mut damaged = good.clone();
    damaged.payload = Some(Part::new(MediaType::XML, vec![0; 2048]));

    handset.receiver.handle_message(programme.start, &MediaType::CONTAINER, good.emit_container());
    let mut event = std::iter::from_fn(|| handset.receiver.poll_event()).last().unwrap();
    let active = || EventKind::Active(good.clone().into());
    let cancelled = EventKind::Cancelled(good.clone().into(), Reason::Action);
    for kind in [
        EventKind::Loaded(damaged.into()),
        EventKind::Loaded(good.clone().into()),
        active(),
        active(),
        cancelled,
        active(),
    ] {
        event.kind = kind;
        handset.judge(&event, &programme.published);
    }
    programme.published[0].ended_by = Some(Action::Cancel);
    let faults = handset.finish(programme.end(), &programme.published).faults;
    assert_eq!(
        faults,
        Faults { wrong: 1, doubled: 1, resurrected: 1, left_behind: 1, misplaced: 0 }
    );
}
