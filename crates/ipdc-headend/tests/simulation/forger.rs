//! Someone on the network who has no key: records all, and sends it again, changed or not, from the true address.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use fastrand::Rng;
use ipdc_headend::{Action, Draft, MediaType, Part, Version};

use crate::keys::Key;
use crate::operator::KEYS;
use crate::station::Station;
use crate::{Time, clock_error, pick, seconds};

/// The packets of one replay.
const MAX_RUN: usize = 60;

pub(crate) type Packet = (IpAddr, SocketAddr, Vec<u8>);

pub(crate) struct Forger {
    rng: Rng,
    recording: Vec<Packet>,
}

impl Forger {
    pub(crate) const fn new(rng: Rng) -> Self {
        Self { rng, recording: Vec::new() }
    }

    pub(crate) fn record(&mut self, packet: Packet) {
        self.recording.push(packet);
    }

    /// What it sends at this moment, if anything.
    pub(crate) fn attack(&mut self, now: Time, victim: &Station) -> Vec<Packet> {
        match self.rng.u8(..4) {
            0 => self.replay(),
            1 | 2 => self.replay().into_iter().map(|packet| self.damage(packet)).collect(),
            _ => self.forge(now, victim),
        }
    }

    fn replay(&mut self) -> Vec<Packet> {
        let Range { start, end } = match self.rng.bool() {
            true => 0..self.recording.len(),
            false => self.recording.len().saturating_sub(4 * MAX_RUN)..self.recording.len(),
        };
        let first = self.rng.usize(start..=end);
        self.recording[first..].iter().take(self.rng.usize(1..=MAX_RUN)).cloned().collect()
    }

    /// Mostly a bit of a header, or a digit of an FDT, which leaves the rest readable.
    fn damage(&mut self, (source, destination, mut payload): Packet) -> Packet {
        let within = pick(&mut self.rng, &[0, 16, 48, usize::MAX, usize::MAX]).min(payload.len());
        if within > 0 {
            let digits = Vec::from_iter((0..within).filter(|&at| payload[at].is_ascii_digit()));
            match self.rng.choice(digits).filter(|_| within > 48 && self.rng.bool()) {
                Some(at) => payload[at] = self.rng.digit(10) as u8,
                None => payload[self.rng.usize(..within)] ^= 1 << self.rng.u8(..8),
            }
        }
        (source, destination, payload)
    }

    /// A headend of its own in the victim's place, with the numbers that the victim is about to use.
    fn forge(&mut self, now: Time, victim: &Station) -> Vec<Packet> {
        let signer = self.rng.bool().then_some(Key::Forger);
        let error = if self.rng.bool() { clock_error(&mut self.rng) } else { victim.clock_error };
        let mut station = victim.imitated(now, error, signer);
        for key in KEYS {
            let action = pick(&mut self.rng, &[Action::Launch, Action::Cancel, Action::Remove]);
            let mut draft = Draft::new(key.notification_type).id(key.id).action(action);
            if action == Action::Launch {
                draft = draft.payload(Part::new(MediaType::OCTET_STREAM, "forged"));
                draft.filters.extend(
                    pick(&mut self.rng, &[None, Some("1=7"), Some("1=9")])
                        .map(|each| each.parse().unwrap()),
                );
            }
            station.publish_as(now, Version(self.rng.u8(..)), draft).unwrap();
        }
        let (mut time, mut packets) = (now, Vec::new());
        while time < now + seconds(1) / 5 {
            let mut payload = Vec::new();
            match station.transmit(time, &mut payload) {
                Ok(destination) => packets.push((station.address, destination, payload)),
                Err(due) => time = due,
            }
        }
        packets
    }
}
