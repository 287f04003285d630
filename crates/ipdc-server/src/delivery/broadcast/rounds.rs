//! Turns the headend's rounds, which start again whenever it packs a message anew, into counts by version.

use foldhash::HashMap;
use ipdc_headend::{AirState, Headend, MessageKey, Rounds};

use super::Broadcaster;
use crate::model::ids::Sequence;
use crate::model::lock;

/// The messages that are looked at while nothing is sent.
const BATCH: usize = 500;

/// For each message on the carousel: its version's number, and its rounds as far as they are counted.
#[derive(Debug, Default)]
pub(super) struct CountedRounds(HashMap<MessageKey, (Sequence, Option<Rounds>)>);

impl Broadcaster {
    /// Counts the rounds of all messages. This visits every one.
    pub(crate) fn count_rounds(&self) {
        let keys = Vec::from_iter(lock(&self.rounds).0.keys().copied());
        for batch in keys.chunks(BATCH) {
            self.count_rounds_of(batch);
        }
    }

    pub(crate) fn count_rounds_of(&self, keys: &[MessageKey]) {
        let headend = lock(&self.headend);
        for &key in keys {
            self.note_rounds(&headend, key);
        }
    }

    /// Counts the last rounds of the version that `sequence` is about to replace.
    pub(super) fn begin_rounds(&self, headend: &Headend, key: MessageKey, sequence: Sequence) {
        self.note_rounds(headend, key);
        lock(&self.rounds).0.insert(key, (sequence, None));
    }

    fn note_rounds(&self, headend: &Headend, key: MessageKey) {
        let mut all = lock(&self.rounds);
        let Some((sequence, counted)) = all.0.get_mut(&key) else { return };
        let Some(rounds) = headend.rounds(key) else {
            if headend.air_state(key).is_none_or(|(_, state)| state == AirState::Over) {
                all.0.remove(&key);
            }
            return;
        };
        let before = counted.replace(rounds);
        // A standby's headend goes round too, and its packets are dropped.
        if before != Some(rounds) && self.is_sending() {
            let earlier =
                before.filter(|each| each.since == rounds.since).map_or(0, |each| each.count);
            self.metrics.reach.count(*sequence, |reach| {
                reach.rounds += i64::from(rounds.count.saturating_sub(earlier));
                if before.is_none() {
                    reach.first_on_air_at.get_or_insert(rounds.since);
                }
            });
        }
    }
}
