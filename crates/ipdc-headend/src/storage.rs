//! An edition as bytes to store: a line of JSON, then the message as a container.

use bytes::Bytes;
use ipdc_notify::{
    Action, Container, Description, MediaType, Message, Millis, Part, Timing, Version,
};
use ipdc_wire::{FormatError, Limits, ParseContext, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Edition, Schedule};

const FORMAT: u32 = 1;

/// All that a head of any format is sure to have.
#[derive(serde::Deserialize)]
struct Format {
    format: u32,
}

/// Times are nanoseconds since 1970.
#[derive(Serialize, Deserialize)]
struct Head {
    format: u32,
    channel: String,
    apart: String,
    sets_active_ms: Option<u32>,
    sets_life_ms: Option<u32>,
    published: i64,
    loaded: i64,
    launch_at: Option<i64>,
    activated: i64,
    is_launched: bool,
    until: i64,
    held_until: i64,
    earlier_shown: i64,
    earlier_held: i64,
    /// Which parts have no URI of their own, and got one only from the container.
    nameless: Vec<usize>,
    /// The first release neither writes nor reads this, and so can share a store with later ones.
    #[serde(default)]
    stamp: Option<StampHead>,
}

/// The fields of a [`Schedule`] that its stamp is made of.
#[derive(Serialize, Deserialize)]
struct StampHead {
    issued: i64,
    launch: Option<i64>,
    is_timed: bool,
    clock_moved: i64,
    end: i64,
    earlier_end: i64,
    clears: Option<u8>,
}

impl Head {
    /// What stands for the stamp of an edition that the first release has written.
    fn assumed_stamp(&self, message: &Message) -> StampHead {
        let whole = |nanos: i64| nanos - nanos.rem_euclid(1_000_000);
        let after = |start: i64, time: Millis| start.saturating_add(i64::from(time.0) * 1_000_000);
        // A type's own defaults are spelt out where they are longer than the standard's.
        let active = message.timing.active_time.unwrap_or(Timing::DEFAULT_ACTIVE_TIME);
        let life = message.timing.life_time.unwrap_or(Timing::DEFAULT_LIFE_TIME);
        let end = match message.action {
            _ if self.is_launched => after(self.activated, active).min(after(self.loaded, life)),
            Action::Fetch => self.until,
            _ => self.launch_at.unwrap_or(self.published),
        };
        let may_be_shown = self.is_launched || self.earlier_shown > self.published;
        StampHead {
            issued: whole(self.published),
            launch: may_be_shown
                .then(|| whole(self.activated.min(self.published).saturating_sub(1_000_000))),
            is_timed: self.launch_at.is_some() && message.action.loads(),
            clock_moved: 0,
            end: end.min(self.until),
            earlier_end: self.published,
            clears: None,
        }
    }
}

impl Edition {
    /// The edition in a versioned form that every later release reads.
    pub fn emit(&self) -> Vec<u8> {
        let schedule = &self.schedule;
        let head = Head {
            format: FORMAT,
            channel: self.channel.clone(),
            apart: self.placement.name().to_owned(),
            sets_active_ms: self.sets.active_time.map(|time| time.0),
            sets_life_ms: self.sets.life_time.map(|time| time.0),
            published: schedule.published.unix_nanos(),
            loaded: schedule.loaded.unix_nanos(),
            launch_at: schedule.launch_at.map(Timestamp::unix_nanos),
            activated: schedule.activated.unix_nanos(),
            is_launched: schedule.is_launched,
            until: schedule.until.unix_nanos(),
            held_until: schedule.held_until.unix_nanos(),
            earlier_shown: schedule.earlier_shown.unix_nanos(),
            earlier_held: schedule.earlier_held.unix_nanos(),
            nameless: self
                .message
                .parts()
                .enumerate()
                .filter(|(_, part)| part.uri().is_none())
                .map(|(n, _)| n)
                .collect(),
            stamp: Some(StampHead {
                issued: schedule.issued.unix_nanos(),
                launch: schedule.launch.map(Timestamp::unix_nanos),
                is_timed: schedule.is_timed,
                clock_moved: schedule.clock_moved,
                end: schedule.end.unix_nanos(),
                earlier_end: schedule.earlier_end.unix_nanos(),
                clears: schedule.clears.map(|version| version.0),
            }),
        };
        let head = serde_json::to_vec(&head).expect("numbers and strings always serialise");
        [&head[..], b"\n", &self.message.emit_container()].concat()
    }

    /// Reads what [`emit`](Self::emit) wrote.
    ///
    /// # Errors
    /// If the bytes are damaged, or of a later format.
    pub fn parse(bytes: Bytes) -> Result<Self, FormatError> {
        let damaged = |cause: String| FormatError::new("stored edition", cause);
        let end = bytes.iter().position(|&byte| byte == b'\n').unwrap_or(bytes.len());
        let unreadable = |error: serde_json::Error| damaged(error.to_string());
        let Format { format } = serde_json::from_slice(&bytes[..end]).map_err(unreadable)?;
        if format != FORMAT {
            return Err(damaged(format!("format {format} is from a later release")));
        }
        let mut head: Head = serde_json::from_slice(&bytes[..end]).map_err(unreadable)?;
        // It was within the limits when it was stored.
        let mut limits = Limits::default();
        limits.message_parts = 1 << 20;
        let context = &mut ParseContext::new(limits);
        let container = Container::parse(bytes.slice(end..), &MediaType::CONTAINER, context)?;
        let entry =
            container.entries().first().ok_or_else(|| damaged("has no message".to_owned()))?;
        let mut message = entry.read(&container, context)?.into_message(&Description::default())?;
        for (_, part) in message.parts_mut().enumerate().filter(|(n, _)| head.nameless.contains(n))
        {
            if let Some((content_type, data)) = part.take_content() {
                *part = Part::new(content_type, data);
            }
        }
        let mut sets = Timing::default();
        (sets.active_time, sets.life_time) =
            (head.sets_active_ms.map(Millis), head.sets_life_ms.map(Millis));
        let time = Timestamp::from_unix_nanos;
        let stamp = head.stamp.take().unwrap_or_else(|| head.assumed_stamp(&message));
        let schedule = Schedule {
            published: time(head.published),
            loaded: time(head.loaded),
            launch_at: head.launch_at.map(time),
            activated: time(head.activated),
            is_launched: head.is_launched,
            until: time(head.until),
            held_until: time(head.held_until),
            earlier_shown: time(head.earlier_shown),
            earlier_held: time(head.earlier_held),
            end: time(stamp.end),
            earlier_end: time(stamp.earlier_end),
            issued: time(stamp.issued),
            launch: stamp.launch.map(time),
            is_timed: stamp.is_timed,
            clock_moved: stamp.clock_moved,
            clears: stamp.clears.map(Version),
        };
        Ok(Self { message, sets, channel: head.channel, placement: head.apart.parse()?, schedule })
    }
}
