//! Events, and the messages in them.

use std::cell::OnceCell;
use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;

use ipdc_receiver::{EventKind as Kind, State};
use ipdc_wire::text;

use crate::alert::ReadAlert;
use crate::border::{Status, bad, c_text, given, guard};
use crate::values::{Address, Bytes, Group};

/// Something that has happened.
#[derive(Debug)]
pub struct Event {
    inner: ipdc_receiver::Event,
    text: OnceCell<CString>,
    alert: OnceCell<Option<ReadAlert>>,
}

/// What has happened.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EventKind {
    /// Nothing to act on.
    Other = 0,
    /// Join the event's group, and push its datagrams.
    Join = 1,
    /// Leave the event's group.
    Leave = 2,
    /// A message and its payload have arrived.
    Loaded = 3,
    /// It will become active at its launch time.
    Waiting = 4,
    /// Show it, and alert the user.
    Active = 5,
    /// Take it down. The event's text is the reason.
    Cancelled = 6,
    /// It is gone, from whatever state. The event's text is the reason.
    Removed = 7,
    /// Its content has changed.
    Updated = 8,
    /// It has sounded before, as before a restart or an eviction, and is active: show it without a sound.
    RestoredActive = 9,
    /// It was held before the restart, and is not active.
    Restored = 10,
    /// A message was refused. The event's text says why.
    Discarded = 11,
    /// Something on air breaks a standard. The event's text says what.
    Warning = 12,
}

/// The message that an event is about.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Message {
    /// Emergencies are type 3.
    pub notification_type: u16,
    /// With the type, it names the message through all its versions.
    pub id: u16,
    /// This version.
    pub version: u8,
    /// How many media objects it has.
    pub media_count: usize,
    /// Its payload. All is NULL if it has none.
    pub payload: Part,
}

/// A payload or a media object.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Part {
    /// Its content. NULL if it is only a reference.
    pub content: Bytes,
    /// Its media type.
    pub content_type: Bytes,
    /// The name by which it is referred to.
    pub uri: Bytes,
}

impl Part {
    fn new(part: Option<&ipdc_receiver::Part>) -> Self {
        Self {
            content: Bytes::new(part.and_then(|part| part.data())),
            content_type: Bytes::new(part.and_then(|part| Some(part.content_type()?.as_str()))),
            uri: Bytes::new(part.and_then(|part| part.uri())),
        }
    }
}

impl Event {
    pub(crate) const fn new(inner: ipdc_receiver::Event) -> Self {
        Self { inner, text: OnceCell::new(), alert: OnceCell::new() }
    }

    pub(crate) fn alert(&self) -> Option<&ReadAlert> {
        self.alert.get_or_init(|| ReadAlert::of(&self.inner)).as_ref()
    }

    fn describe(&self) -> Option<String> {
        match &self.inner.kind {
            Kind::Cancelled(_, reason) | Kind::Removed(_, reason) => Some(reason.name().to_owned()),
            Kind::Discarded(discard) => Some(discard.error.to_string()),
            Kind::Warning(departure) => Some(departure.to_string()),
            Kind::Join(group) | Kind::Leave(group) => Some(group.to_string()),
            _ if let Some(title) = self.alert().and_then(ReadAlert::title) => {
                Some(text::one_line(title))
            }
            other => other.message()?.payload.as_ref()?.summary(),
        }
    }

    /// Writes what `read` finds in an event of a kind that has it.
    fn get<T>(
        event: Option<&Self>,
        out: Option<&mut MaybeUninit<T>>,
        read: impl FnOnce(&Kind) -> Option<T>,
    ) -> Status {
        guard(|| {
            given("out", out)?.write(
                read(&given("event", event)?.inner.kind)
                    .ok_or_else(|| bad("event", "has no such thing"))?,
            );
            Ok(())
        })
    }
}

/// Frees it.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_free(event: Option<Box<Event>>) {
    drop(event);
}

/// Its kind.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_kind(event: Option<&Event>) -> EventKind {
    match event.map(|event| &event.inner.kind) {
        Some(Kind::Join(_)) => EventKind::Join,
        Some(Kind::Leave(_)) => EventKind::Leave,
        Some(Kind::Loaded(_)) => EventKind::Loaded,
        Some(Kind::Waiting(..)) => EventKind::Waiting,
        Some(Kind::Active(_)) => EventKind::Active,
        Some(Kind::Cancelled(..)) => EventKind::Cancelled,
        Some(Kind::Removed(..)) => EventKind::Removed,
        Some(Kind::Updated(_)) => EventKind::Updated,
        Some(Kind::Restored(_, State::Active)) => EventKind::RestoredActive,
        Some(Kind::Restored(..)) => EventKind::Restored,
        Some(Kind::Discarded(_)) => EventKind::Discarded,
        Some(Kind::Warning(_)) => EventKind::Warning,
        _ => EventKind::Other,
    }
}

/// Whether its message is a drill, and must be shown as one.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_is_drill(event: Option<&Event>) -> bool {
    event.and_then(|event| event.inner.kind.message()).is_some_and(|message| message.is_drill)
}

/// When it happened, in milliseconds since 1970.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_time(event: Option<&Event>) -> i64 {
    event.map_or(0, |event| event.inner.time.unix_millis())
}

/// A line of UTF-8, never NULL. Where its kind names no other, it is the start of a CAP alert's headline,
/// in the block to show, or of a text payload. A reason is "action", "active-time", "life-time", "evicted", "dismissed",
/// "filtered" or "untrusted".
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_text(event: Option<&Event>) -> *const c_char {
    let mut text = c"".as_ptr();
    guard(|| {
        let event = given("event", event)?;
        text = event.text.get_or_init(|| c_text(&event.describe().unwrap_or_default())).as_ptr();
        Ok(())
    });
    text
}

/// Gives the group to join or leave.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_group(
    event: Option<&Event>,
    out: Option<&mut MaybeUninit<Group>>,
) -> Status {
    Event::get(event, out, |kind| {
        let (Kind::Join(group) | Kind::Leave(group)) = kind else { return None };
        let source = group.source.map(|source| Address::new(source, 0)).unwrap_or_default();
        Some(Group { address: Address::new(group.address.ip(), group.address.port()), source })
    })
}

/// Gives the message, in an event of its lifecycle.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_message(
    event: Option<&Event>,
    out: Option<&mut MaybeUninit<Message>>,
) -> Status {
    Event::get(event, out, |kind| {
        kind.message().map(|message| Message {
            notification_type: message.key.notification_type.0,
            id: message.key.id.0,
            version: message.version.0,
            media_count: message.media.len(),
            payload: Part::new(message.payload.as_ref()),
        })
    })
}

/// Gives one of the message's media objects, counted from 0.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_media(
    event: Option<&Event>,
    index: usize,
    out: Option<&mut MaybeUninit<Part>>,
) -> Status {
    Event::get(event, out, |kind| Some(Part::new(Some(kind.message()?.media.get(index)?))))
}

/// Gives the launch time of a message that is waiting, in milliseconds since 1970.
#[unsafe(no_mangle)]
pub extern "C" fn ipdc_event_launch_time(
    event: Option<&Event>,
    out: Option<&mut MaybeUninit<i64>>,
) -> Status {
    Event::get(event, out, |kind| {
        if let Kind::Waiting(_, time) = kind { Some(time.unix_millis()) } else { None }
    })
}
