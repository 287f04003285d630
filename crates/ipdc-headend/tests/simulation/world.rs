//! One history: an operator's changes among faults of headends, handsets and the air between them.

use std::time::Duration;

use fastrand::Rng;
use ipdc_headend::{Draft, MediaType, MessageId, NotificationType, Part};
use ipdc_receiver::Datagram;

use crate::forger::Forger;
use crate::handset::Handset;
use crate::keys::Key;
use crate::operator::{KEYS, Operator};
use crate::station::Station;
use crate::{Outcome, Time, clock_error, pick, seconds, trace};

const STEPS: usize = 16;
const HANDSETS: usize = 3;

pub(crate) struct World {
    rng: Rng,
    now: Time,
    operator: Operator,
    station: Station,
    second_sender: Option<Station>,
    /// Only where the headend signs and the handsets verify.
    forger: Option<Forger>,
    handsets: Vec<Handset>,
    /// How often a warning had to be hidden, and how often shown.
    pub(crate) checks: [usize; 2],
}

impl World {
    pub(crate) fn new(seed: u64, is_signed: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let is_rtp = rng.u8(..3) == 0;
        trace(Time::ZERO, format_args!("seed {seed}, RTP {is_rtp}"));
        Self {
            now: Time::ZERO,
            operator: Operator::new(rng.fork()),
            station: Station::new(Time::ZERO, 1, is_rtp, 0, is_signed.then_some(Key::Working)),
            forger: is_signed.then(|| Forger::new(Rng::with_seed(!seed))),
            second_sender: None,
            handsets: (0..HANDSETS)
                .map(|name| Handset::new(name, &mut rng, is_rtp, is_signed))
                .collect(),
            checks: [0; 2],
            rng,
        }
    }

    pub(crate) fn run(&mut self) -> Outcome {
        self.station.read_clock(self.now);
        for _ in 0..STEPS {
            if self.rng.u8(..3) == 0 {
                self.fault()?;
            }
            match self.rng.u8(..40) {
                0 => {
                    let count = pick(&mut self.rng, &[127, 128, 200, 255, 256]);
                    self.change(count, true)?;
                }
                1..30 => self.change(1, false)?,
                _ => {}
            }
            for handset in &mut self.handsets {
                handset.loss = pick(&mut self.rng, &[0.0, 0.0, 0.3, 0.7, 1.0, 1.0]);
            }
            let time = Duration::from_millis(pick(&mut self.rng, &[0, 30, 400, 1500]));
            self.attack()?;
            self.broadcast(time)?;
            self.attack()?;
            if self.rng.u8(..3) == 0 {
                let time = seconds(pick(&mut self.rng, &[5, 30, 300, 3000, 4 * 3600, 90_000]));
                self.leave_all_away(time)?;
                self.attack()?;
            }
            if self.rng.u8(..4) == 0 {
                self.check()?;
            }
        }
        self.handsets.iter_mut().for_each(|handset| handset.loss = 0.0);
        self.check()
    }

    fn change(&mut self, count: usize, is_brief: bool) -> Outcome {
        let index = self.rng.usize(..KEYS.len());
        if is_brief && self.operator.warnings[index].is_in_doubt(self.now) {
            return Ok(());
        }
        for _ in 0..count {
            self.operator.change(index, self.now, &mut self.station, is_brief)?;
            for handset in &mut self.handsets {
                handset.note_change(index, self.now, &self.operator.warnings[index]);
            }
        }
        Ok(())
    }

    fn fault(&mut self) -> Outcome {
        let (now, rng) = (self.now, &mut self.rng);
        let handset = &mut self.handsets[rng.usize(..HANDSETS)];
        match rng.u8(..8) {
            0 => handset.restart(now, None)?,
            1 => handset.restart(now, Some(if rng.bool() { clock_error(rng) } else { 0 }))?,
            2 => handset.set_clock(now, if rng.bool() { clock_error(rng) } else { 0 })?,
            3 => {
                let host = pick(rng, &[1, 2]);
                trace(now, format_args!("the headend restarts on host {host}"));
                self.station.restart(now, host)?;
            }
            4 | 5 => {
                let is_right = self.station.clock_error == 0;
                self.station.read_clock(now);
                self.station.clock_error = if is_right { clock_error(rng) } else { 0 };
                trace(now, format_args!("the headend's clock is {} off", self.station.clock_error));
                self.station.read_clock(now);
                self.operator.note_clock_step(self.station.clock_error);
            }
            _ if self.second_sender.take().is_some() => {
                trace(now, format_args!("the second sender stops"))
            }
            _ => {
                let error = if rng.bool() { clock_error(rng) } else { 0 };
                trace(now, format_args!("a second sender starts, with its clock {error} off"));
                let signer = self.forger.is_some().then_some(Key::Quiz);
                let mut other = Station::new(now, 9, self.station.is_rtp, error, signer);
                let test = Draft::new(NotificationType(301)).id(MessageId(1));
                other.publish(now, test.payload(Part::new(MediaType::OCTET_STREAM, "test")))?;
                self.second_sender = Some(other);
            }
        }
        Ok(())
    }

    /// The forger reaches every handset, also one that is away from the true sender.
    fn attack(&mut self) -> Outcome {
        let Some(forger) = &mut self.forger else { return Ok(()) };
        let packets = forger.attack(self.now, &self.station);
        trace(self.now, format_args!("the forger sends {} packets", packets.len()));
        for (source, destination, payload) in &packets {
            for handset in &mut self.handsets {
                handset.hear(self.now, Datagram::new(*source, *destination, payload))?;
            }
        }
        Ok(())
    }

    /// Those that listen get two clean rounds, and are then held to the oracle.
    fn check(&mut self) -> Outcome {
        for handset in self.handsets.iter_mut().filter(|each| each.loss < 1.0) {
            handset.loss = 0.0;
        }
        let (since, round) = (self.now, self.station.round(self.now));
        self.broadcast(2 * round + seconds(1))?;
        trace(self.now, format_args!("check"));
        for handset in self.handsets.iter_mut().filter(|each| each.loss == 0.0) {
            let [hidden, shown] = handset.check(since, self.now, &self.operator.warnings)?;
            self.checks = [self.checks[0] + hidden, self.checks[1] + shown];
        }
        Ok(())
    }

    fn leave_all_away(&mut self, time: Duration) -> Outcome {
        self.now += time;
        self.handsets.iter_mut().try_for_each(|handset| handset.pass_time(self.now))
    }

    fn broadcast(&mut self, time: Duration) -> Outcome {
        let (end, mut payload) = (self.now + time, Vec::new());
        let losses: Vec<f32> = self.handsets.iter().map(|each| each.loss).collect();
        trace(self.now, format_args!("{time:?} on air, with losses of {losses:?}"));
        while self.now < end {
            let mut next = end;
            for station in [&mut self.station].into_iter().chain(&mut self.second_sender) {
                let source = station.address;
                loop {
                    payload.clear();
                    let destination = match station.transmit(self.now, &mut payload) {
                        Ok(destination) => destination,
                        Err(due) => break next = next.min(due),
                    };
                    if let Some(forger) = &mut self.forger {
                        forger.record((source, destination, payload.clone()));
                    }
                    for handset in &mut self.handsets {
                        if self.rng.f32() >= handset.loss {
                            handset.hear(self.now, Datagram::new(source, destination, &payload))?;
                        }
                    }
                }
            }
            self.now = next;
        }
        self.leave_all_away(Duration::ZERO)
    }
}
