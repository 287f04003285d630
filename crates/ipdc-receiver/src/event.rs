use std::collections::VecDeque;
use std::sync::Arc;

use ipdc_notify::cap::{Alert, Info, Locale};
use ipdc_notify::{Description, Message, MessageId, NotificationType, Version};
use ipdc_wire::{Departure, FormatError, Group, Timestamp};

/// Something that has happened, and when.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// On the wall clock. A timer's event carries the time at which it was due.
    pub time: Timestamp,
    /// What it was.
    pub kind: EventKind,
    /// For an emergency: the handset's locale, and the event's time on the sender's clock.
    pub(crate) context: Option<(Arc<Locale>, Timestamp)>,
}

impl Event {
    /// The fields of its message, if that is a CAP alert. This reads the XML each time.
    pub fn alert(&self) -> Option<Alert> {
        self.kind.message()?.alert()
    }

    /// The block of that alert to show: in force, for the handset's place, and in its user's language.
    ///
    /// ```
    /// # fn show(event: &ipdc_receiver::Event) {
    /// if let Some(info) = event.info() {
    ///     println!("{}: {}", info.title().unwrap_or("Alert"), info.instruction.as_deref().unwrap_or(""));
    /// }
    /// # }
    /// ```
    pub fn info(&self) -> Option<Info> {
        self.info_of(&self.alert()?).cloned()
    }

    /// That block, for a caller that has read the [alert](Self::alert) already.
    pub fn info_of<'a>(&self, alert: &'a Alert) -> Option<&'a Info> {
        let (locale, time) = self.context.as_ref()?;
        alert.info_for(locale, *time)
    }
}

/// What a [`Receiver`](crate::Receiver) asks of its driver, or tells the application.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// Join this group, and hand over its datagrams.
    Join(Group),
    /// Leave this group.
    Leave(Group),
    /// The object and its payload have arrived.
    Loaded(Arc<Message>),
    /// It will become active at this time.
    Waiting(Arc<Message>, Timestamp),
    /// Show it.
    Active(Arc<Message>),
    /// It has fallen back from waiting or active to loaded.
    Cancelled(Arc<Message>, Reason),
    /// It is gone, from whatever state.
    Removed(Arc<Message>, Reason),
    /// Its content has changed, through a newer version or a part that came late. Or another block of a
    /// CAP alert is now the one to show.
    Updated(Arc<Message>),
    /// It was held before a restart, and is in this state now. Or it is active again under a launch
    /// that has sounded, as after it was evicted. If it is active, the user has been alerted already:
    /// show it without a sound.
    Restored(Arc<Message>, State),
    /// A message was refused.
    Discarded(Discard),
    /// Post this message to the Smart Card Web Server (C.3).
    Smartcard(Arc<Message>),
    /// The receiver has learnt something about the network.
    Discovered(Discovery),
    /// Something was read past that breaks a standard. Each kind is reported once.
    Warning(Departure),
}

impl EventKind {
    /// Its name in lower case.
    pub const fn name(&self) -> &'static str {
        match self {
            Self::Join(_) => "join",
            Self::Leave(_) => "leave",
            Self::Loaded(_) => "loaded",
            Self::Waiting(..) => "waiting",
            Self::Active(_) => "active",
            Self::Cancelled(..) => "cancelled",
            Self::Removed(..) => "removed",
            Self::Updated(_) => "updated",
            Self::Restored(..) => "restored",
            Self::Discarded(_) => "discarded",
            Self::Smartcard(_) => "smartcard",
            Self::Discovered(_) => "discovered",
            Self::Warning(_) => "warning",
        }
    }

    /// The object, in an event of its lifecycle.
    pub const fn message(&self) -> Option<&Arc<Message>> {
        match self {
            Self::Loaded(message)
            | Self::Waiting(message, _)
            | Self::Active(message)
            | Self::Cancelled(message, _)
            | Self::Removed(message, _)
            | Self::Restored(message, _)
            | Self::Updated(message) => Some(message),
            _ => None,
        }
    }

    /// Why the object was cancelled or removed.
    pub const fn reason(&self) -> Option<Reason> {
        match self {
            Self::Cancelled(_, reason) | Self::Removed(_, reason) => Some(*reason),
            _ => None,
        }
    }
}

/// The state of an object that is not absent (6.3.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum State {
    /// Held, and not shown.
    Loaded,
    /// Held until its launch time.
    Waiting,
    /// Shown.
    Active,
}

impl State {
    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["loaded", "waiting", "active"][self as usize]
    }
}

/// Why an object was cancelled or removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A message said so.
    Action,
    /// Its active time ran out.
    ActiveTime,
    /// Its life time ran out.
    LifeTime,
    /// Memory was short.
    Evicted,
    /// The user dismissed it.
    Dismissed,
    /// A newer version does not pass the filters, as when its district has been corrected. Or the
    /// handset is no longer in a CAP alert's area.
    Filtered,
    /// Its key has been withdrawn, or is no longer trusted.
    Untrusted,
}

impl Reason {
    /// Its name, such as `active-time`.
    pub const fn name(self) -> &'static str {
        ["action", "active-time", "life-time", "evicted", "dismissed", "filtered", "untrusted"]
            [self as usize]
    }
}

/// A refused message, as far as it could be identified.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Discard {
    /// Its type.
    pub notification_type: Option<NotificationType>,
    /// Its ID.
    pub id: Option<MessageId>,
    /// Its version.
    pub version: Option<Version>,
    /// The `Content-Location` of the FLUTE object that carried it.
    pub location: Option<String>,
    /// The cause.
    pub error: FormatError,
}

impl Discard {
    pub(crate) fn new(
        description: &Description,
        location: Option<&str>,
        error: FormatError,
    ) -> Self {
        let Description { notification_type, id, version, .. } = *description;
        Self { notification_type, id, version, location: location.map(str::to_owned), error }
    }
}

/// Which part of the receiver's picture of the network has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discovery {
    /// [`Receiver::access`](crate::Receiver::access).
    Access,
    /// [`Receiver::providers`](crate::Receiver::providers).
    Providers,
    /// [`Receiver::services`](crate::Receiver::services).
    Services,
    /// [`Receiver::init_container`](crate::Receiver::init_container) of this type.
    InitContainer(NotificationType),
    /// An ESG update message has come (C.2), and the ESG is being read again.
    EsgUpdate,
}

/// The events that the application has not yet taken.
#[derive(Debug, Default)]
pub(crate) struct Events(VecDeque<Event>);

impl Events {
    pub(crate) fn push(&mut self, time: Timestamp, kind: EventKind) {
        self.0.push_back(Event { time, kind, context: None });
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        if self.0.is_empty() && self.0.capacity() > 256 {
            self.0.shrink_to(16);
        }
        self.0.pop_front()
    }
}
