//! Messages that are not on air though it is their time: those being packed, and those withheld.

use std::sync::Arc;
use std::time::Duration;

use ipdc_notify::MessageKey;
use ipdc_wire::{Compression, FormatError, Timestamp};

use super::{Entry, Headend};
use crate::{Edition, Packed, PackingJob, Placement, Schedule};

/// How soon a message that is withheld is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// How much of a payload is compressed to estimate its size on air.
const COMPRESSION_SAMPLE: usize = 64 << 10;

/// What a [`Headend`] is doing with a message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum AirState {
    /// It is on the carousel.
    OnAir,
    /// It waits for its [`PackingJob`].
    Packing,
    /// It cannot go on air for this cause, and is tried again every second.
    Withheld(FormatError),
    /// Its time on air is over.
    Over,
}

impl Headend {
    /// Puts an edition on air as [`put`](Self::put) does, but keeps it if that fails. Any earlier
    /// version then leaves the air, and [`air_state`](Self::air_state) tells the cause.
    pub fn offer(&mut self, now: Timestamp, edition: Arc<Edition>) {
        self.expire(now);
        self.put_or_withhold(now, edition);
    }

    /// Checks that an edition could go on air now, and changes nothing.
    ///
    /// # Errors
    /// If its channel is not here or has no TOI left, it would be over before it has gone out once, or
    /// [`check_part_names`](Self::check_part_names) fails.
    pub fn check_room(&self, edition: &Edition) -> Result<(), FormatError> {
        let mut channels = self.multiplex.channels.iter();
        let channel =
            channels.find(|each| each.settings.name == edition.channel).ok_or_else(|| {
                FormatError::bad_value("channel", &edition.channel, "a channel of this headend")
            })?;
        self.check_part_names(edition)?;
        check_airtime(edition, self.config().bitrate, channel.settings.compress)?;
        channel.check_room(edition)
    }

    /// Checks that an ordinary edition would change no part of an emergency on handsets.
    ///
    /// # Errors
    /// If it sends a part apart under a URI that an emergency on air uses, or that has `..` in it.
    pub fn check_part_names(&self, edition: &Edition) -> Result<(), FormatError> {
        self.part_names.check(edition)
    }

    /// The edition that was last put under a key, and what is being done with it.
    pub fn air_state(&self, key: MessageKey) -> Option<(&Arc<Edition>, AirState)> {
        let entry = self.entries.get(&key)?;
        let state = match (entry.channel, &entry.obstacle) {
            (Some(index), _) if self.multiplex.channels[index].is_being_packed(key) => {
                AirState::Packing
            }
            (Some(_), _) => AirState::OnAir,
            (None, Some(error)) => AirState::Withheld(error.clone()),
            (None, None) => AirState::Over,
        };
        Some((&entry.edition, state))
    }

    /// Leaves the compressing of large messages to the caller, so that no emergency waits for it.
    ///
    /// From now on, run each job of [`poll_packing`](Self::poll_packing) on another thread, and give
    /// its result to [`handle_packed`](Self::handle_packed).
    pub fn defer_packing(&mut self) {
        for channel in &mut self.multiplex.channels {
            channel.defers_packing = true;
        }
    }

    /// The next large emergency, or else the next large ordinary message, that is to be packed.
    pub fn poll_packing(&mut self, now: Timestamp, of_emergency: bool) -> Option<PackingJob> {
        self.multiplex.channels.iter_mut().find_map(|each| each.poll_packing(now, of_emergency))
    }

    /// Puts on air what a [`PackingJob`] has packed, unless the message has changed since.
    pub fn handle_packed(&mut self, now: Timestamp, packed: Packed) {
        self.expire(now);
        let Some(entry) = self.entries.get(&packed.key()) else { return };
        if let Some(index) = entry.channel
            && let Err(error) = self.multiplex.channels[index].handle_packed(packed)
        {
            self.withhold(now, entry.as_put().clone(), error);
        }
    }

    pub(super) fn put_or_withhold(&mut self, now: Timestamp, edition: Arc<Edition>) {
        let outcome =
            self.check(now, &edition).and_then(|()| self.put_checked(now, edition.clone()));
        if let Err(error) = outcome {
            self.withhold(now, edition, error);
        }
    }

    pub(super) fn withhold(&mut self, now: Timestamp, edition: Arc<Edition>, error: FormatError) {
        let (edition, original) = self.fit_to_clock(now, edition);
        let deadline = now + RETRY_INTERVAL;
        self.enter(Entry { edition, channel: None, deadline, original, obstacle: Some(error) });
    }
}

/// Checks that an edition's payload can go out in its time, were it alone on air.
fn check_airtime(edition: &Edition, bitrate: u64, is_compressed: bool) -> Result<(), FormatError> {
    let Schedule { published, end, .. } = edition.schedule;
    let room = end.since(published).as_secs_f64() * bitrate as f64 / 8.0;
    // An emergency sounds without a payload that travels apart.
    let payload =
        edition.message.payload_data().filter(|_| edition.placement != Placement::AllApart);
    let Some(payload) =
        payload.filter(|data| data.len() > COMPRESSION_SAMPLE && data.len() as f64 > room)
    else {
        return Ok(());
    };
    let sample = &payload[..COMPRESSION_SAMPLE];
    let packed =
        if is_compressed { Compression::Gzip.compress(sample).len() } else { sample.len() };
    let bytes = payload.len() as f64 * packed as f64 / sample.len() as f64;
    if bytes <= room {
        return Ok(());
    }
    let seconds = 8.0 * bytes / bitrate as f64;
    Err(FormatError::new(
        "payload",
        format!("needs about {seconds:.0} s on air, and would be over before that"),
    ))
}
