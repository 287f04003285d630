//! The headend's side: publishes a scenario's traffic on time, and knows what is true.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::time::Duration;

use ipdc_headend::config::Fec;
use ipdc_headend::link::Priority;
use ipdc_headend::{Action, Draft, Headend, MediaType, MessageKey, Part};
use ipdc_wire::{FormatError, Timestamp, ip_udp_overhead};

use crate::link::airtime;
use crate::map::Map;
use crate::{Scenario, Traffic};

/// How often memory and load are sampled in a run.
pub(crate) const SAMPLES: u32 = 120;

/// A message as it was published. Unless it is the CAP alert, its payload begins with its place in the list of these.
#[derive(Debug, Clone)]
pub(crate) struct Published {
    pub(crate) key: MessageKey,
    pub(crate) digest: u64,
    pub(crate) is_alert: bool,
    /// The index of its [`Traffic`], if it is measured.
    pub(crate) measured: Option<usize>,
    /// When its launch is on air.
    pub(crate) on_air: std::ops::Range<Timestamp>,
    /// The cancel or remove that has ended it.
    pub(crate) ended_by: Option<Action>,
}

pub(crate) fn digest(payload: &[u8]) -> u64 {
    foldhash::quality::FixedState::default().hash_one(payload)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cue {
    Publish { traffic: usize, number: u32 },
    Cancel(usize),
    Remove(usize),
    Sample(u32),
}

#[derive(Debug)]
pub(crate) struct Programme<'a> {
    scenario: &'a Scenario,
    pub(crate) start: Timestamp,
    pub(crate) headend: Headend,
    cues: BinaryHeap<Reverse<(Timestamp, Cue)>>,
    pub(crate) published: Vec<Published>,
    pub(crate) memory: Vec<usize>,
    /// Of the fullest carousel sampled: its bytes on air and of payload, and its cycle.
    pub(crate) fullest: (usize, usize, Duration),
    pub(crate) packets: u64,
    pub(crate) map: Option<Map>,
}

impl<'a> Programme<'a> {
    pub(crate) fn new(scenario: &'a Scenario, start: Timestamp) -> Result<Self, FormatError> {
        scenario.check()?;
        let firsts = scenario.traffic.iter().enumerate().filter(|(_, each)| each.count > 0);
        let cues = firsts
            .map(|(traffic, each)| (start + each.at, Cue::Publish { traffic, number: 0 }))
            .chain([(start, Cue::Sample(0))]);
        Ok(Self {
            headend: Headend::new(scenario.headend_config()?, start)?,
            cues: cues.map(Reverse).collect(),
            scenario,
            start,
            published: Vec::new(),
            memory: Vec::new(),
            fullest: Default::default(),
            packets: 0,
            map: scenario.map()?,
        })
    }

    pub(crate) fn end(&self) -> Timestamp {
        self.start + self.scenario.duration
    }

    /// Publishes what is due by `now`.
    pub(crate) fn play(&mut self, now: Timestamp) -> Result<(), FormatError> {
        while let Some(&Reverse((due, cue))) = self.cues.peek().filter(|each| each.0.0 <= now) {
            self.cues.pop();
            match cue {
                Cue::Publish { traffic, number } => self.publish(now, due, traffic, number)?,
                Cue::Cancel(serial) => self.end_message(now, serial, Action::Cancel)?,
                Cue::Remove(serial) => self.end_message(now, serial, Action::Remove)?,
                Cue::Sample(number) => self.sample(now, number),
            }
        }
        Ok(())
    }

    pub(crate) fn poll_transmit(
        &mut self,
        now: Timestamp,
        out: &mut Vec<u8>,
    ) -> Option<(SocketAddr, Priority)> {
        self.headend.poll_transmit_with_priority(now, out).inspect(|_| self.packets += 1)
    }

    pub(crate) fn poll_timeout(&self) -> Timestamp {
        let cue = self.cues.peek().map(|each| each.0.0);
        cue.into_iter().chain(self.headend.poll_timeout()).fold(self.end(), Ord::min)
    }

    fn publish(
        &mut self,
        now: Timestamp,
        due: Timestamp,
        index: usize,
        number: u32,
    ) -> Result<(), FormatError> {
        let (traffic, serial) = (&self.scenario.traffic[index], self.published.len());
        let draft = draft(traffic, self.scenario.seed, serial);
        let digest = draft.payload.as_ref().and_then(Part::data).map_or(0, |data| digest(data));
        let edition = self.headend.publish(now, draft)?;
        let (key, measured) = (edition.message.key, traffic.is_measured().then_some(index));
        self.published.push(Published {
            key,
            digest,
            is_alert: traffic.is_alert(),
            measured,
            on_air: now..edition.schedule.until,
            ended_by: None,
        });
        let next = (number + 1 < traffic.count)
            .then_some((traffic.every, Cue::Publish { traffic: index, number: number + 1 }));
        let endings = [
            traffic.cancel_after.zip(Some(Cue::Cancel(serial))),
            traffic.remove_after.zip(Some(Cue::Remove(serial))),
        ];
        self.cues.extend(
            endings
                .into_iter()
                .chain([next])
                .flatten()
                .map(|(wait, cue)| Reverse((due + wait, cue))),
        );
        Ok(())
    }

    fn end_message(
        &mut self,
        now: Timestamp,
        serial: usize,
        action: Action,
    ) -> Result<(), FormatError> {
        let message = &mut self.published[serial];
        if message.ended_by != Some(Action::Remove) {
            (message.on_air.end, message.ended_by) = (message.on_air.end.min(now), Some(action));
            self.headend.publish(now, Draft::act(message.key, action))?;
        }
        Ok(())
    }

    fn sample(&mut self, now: Timestamp, number: u32) {
        let load = self.headend.load(now);
        let payload = self.headend.on_air().map(|edition| edition.size()).sum();
        if payload > self.fullest.1 {
            self.fullest = (load.bytes, payload, load.cycle);
        }
        self.memory.push(load.memory);
        if number + 1 < SAMPLES {
            self.cues.push(Reverse((
                self.start + self.scenario.duration * (number + 1) / SAMPLES,
                Cue::Sample(number + 1),
            )));
        }
    }
}

fn draft(traffic: &Traffic, seed: u64, serial: usize) -> Draft {
    let noise = || {
        let mut payload = vec![0; traffic.size];
        fastrand::Rng::with_seed(digest(&[seed, serial as u64].map(u64::to_le_bytes).concat()))
            .fill(&mut payload);
        payload[..8].copy_from_slice(&(serial as u64).to_le_bytes());
        Part::new(MediaType::OCTET_STREAM, payload)
    };
    let payload =
        traffic.alert_bytes(seed).map_or_else(noise, |alert| Part::new(MediaType::XML, alert));
    let mut draft = Draft::new(traffic.notification_type).payload(payload);
    (draft.active_time, draft.life_time) = (traffic.active, traffic.life);
    draft
}

/// The airtime of one such message with its FDT and all headers, and of one full packet before it.
pub(crate) fn least_airtime(
    scenario: &Scenario,
    traffic: &Traffic,
    now: Timestamp,
) -> Result<Duration, FormatError> {
    let mut config = scenario.with_fec(Fec::None).headend;
    config.inits.clear();
    let (bitrate, packet) = (
        config.bitrate,
        config.channel(None).map_or(0, |each| usize::from(each.symbol_length) + 16),
    );
    let overhead = ip_udp_overhead(config.bootstrap.address);
    let mut headend = Headend::new(config, now)?;
    let signalling = headend.load(now).bytes;
    headend.publish(now, draft(traffic, scenario.seed, 0))?;
    Ok(airtime(headend.load(now).bytes - signalling + packet + overhead, bitrate))
}
