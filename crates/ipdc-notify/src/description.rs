use std::time::Duration;

use ipdc_wire::xml::{Writer, number};
use ipdc_wire::{FormatError, ParseContext};

use crate::geo::Bounds;
use crate::{Action, FilterList, MessageId, MessageKey, NotificationType, Stamp, Version};

/// The attribute that marks a drill. Its value is the code of the drill's true action.
const DRILL: &str = "x-ipdc-drill";

/// A timer's length as the wire has it: 32 bits of milliseconds, which is about 49 days.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Millis(pub u32);

impl From<Millis> for Duration {
    fn from(millis: Millis) -> Self {
        Self::from_millis(millis.0.into())
    }
}

impl TryFrom<Duration> for Millis {
    type Error = FormatError;

    fn try_from(duration: Duration) -> Result<Self, FormatError> {
        let millis = duration.as_millis().try_into();
        millis
            .map(Self)
            .map_err(|_| FormatError::new("timer", "is longer than the 49 days that 32 bits hold"))
    }
}

/// A launch time as the wire has it: NTP seconds, or on RTP a timestamp of the stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LaunchTime(pub u32);

/// `TimingInformation` (6.1.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Timing {
    /// When to activate the object.
    pub launch_time: Option<LaunchTime>,
    /// From activation to automatic cancellation.
    pub active_time: Option<Millis>,
    /// From loading to automatic removal.
    pub life_time: Option<Millis>,
}

impl Timing {
    /// The active time where neither message nor init container gives one (7.3.4).
    pub const DEFAULT_ACTIVE_TIME: Millis = Millis(3_600_000);
    /// The life time where neither gives one.
    pub const DEFAULT_LIFE_TIME: Millis = Millis(86_400_000);

    /// Takes one attribute. Of several `TimingInformation` elements, the first to give a field counts.
    #[inline]
    pub(crate) fn read(
        &mut self,
        name: &str,
        value: &str,
        context: &mut ParseContext,
    ) -> Result<(), FormatError> {
        fn keep<T: PartialEq + Copy>(field: &mut Option<T>, value: T, context: &mut ParseContext) {
            if *field.get_or_insert(value) != value {
                context.depart(
                    "TS 102 832 6.1.1",
                    "TimingInformation elements differ; the first counts",
                );
            }
        }
        match name {
            "launch_time" => keep(&mut self.launch_time, LaunchTime(number(name, value)?), context),
            "active_time" => keep(&mut self.active_time, Millis(number(name, value)?), context),
            // The schema says remove_time, the prose and the examples life_time.
            "life_time" | "remove_time" => {
                keep(&mut self.life_time, Millis(number(name, value)?), context)
            }
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn write_attributes(&self, xml: &mut Writer) {
        xml.optional_number("launch_time", self.launch_time.map(|time| time.0))
            .optional_number("active_time", self.active_time.map(|time| time.0))
            .optional_number("life_time", self.life_time.map(|time| time.0));
    }
}

/// The fields of table 1 that a transport may carry outside the message, as far as one place
/// gives them: an FDT, an aggregate's index, an RTP header, or the generic part itself.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// `NotificationType`.
    pub notification_type: Option<NotificationType>,
    /// `MessageID`.
    pub id: Option<MessageId>,
    /// `Version`.
    pub version: Option<Version>,
    /// `Action`.
    pub action: Option<Action>,
    /// `TimingInformation`.
    pub timing: Timing,
    /// `FilterElementList`; empty where there is none.
    pub filters: FilterList,
    /// Its stamp, if its sender gives one.
    pub stamp: Option<Stamp>,
    /// Whether it is marked as a [drill](crate::Message::is_drill).
    pub is_drill: bool,
    /// A box round all that it concerns, if an FDT gives one.
    pub area: Option<Bounds>,
}

impl Description {
    /// The object that it speaks of, if it gives both type and ID.
    pub fn key(&self) -> Option<MessageKey> {
        Some(MessageKey { notification_type: self.notification_type?, id: self.id? })
    }

    /// The action as the standard's own field has it. A drill's launch is written as a fetch, which a
    /// receiver that knows no drills loads and never shows.
    pub fn written_action(&self) -> Option<Action> {
        match self.action {
            Some(Action::Launch) | None if self.is_drill => Some(Action::Fetch),
            action => action,
        }
    }

    /// Adds what `outer` says of the same message.
    ///
    /// # Errors
    /// If both give a field and differ in it, for which the message is discarded (6.2.1, 6.2.2).
    pub fn merge(&mut self, outer: &Self) -> Result<(), FormatError> {
        fn agree<T: PartialEq>(
            field: &'static str,
            own: Option<T>,
            outer: Option<T>,
        ) -> Result<Option<T>, FormatError> {
            match (own, outer) {
                (Some(own), Some(outer)) if own != outer => {
                    Err(FormatError::new(field, "differs between the message and its transport"))
                }
                (own, outer) => Ok(own.or(outer)),
            }
        }
        self.notification_type =
            agree("NotificationType", self.notification_type, outer.notification_type)?;
        self.id = agree("MessageID", self.id, outer.id)?;
        self.version = agree("Version", self.version, outer.version)?;
        // An RTP header has no place for the mark, and so says only a drill's disguise.
        let (own, other) = (self.written_action(), outer.written_action());
        let action = agree("Action", own, other)?;
        let marked = [&*self, outer].into_iter().find(|each| each.is_drill);
        (self.action, self.is_drill) =
            (marked.and_then(|each| each.action).or(action), marked.is_some());
        self.stamp = agree(Stamp::ATTRIBUTE, self.stamp, outer.stamp)?;
        let timing = &mut self.timing;
        timing.launch_time = agree("launch_time", timing.launch_time, outer.timing.launch_time)?;
        timing.active_time = agree("active_time", timing.active_time, outer.timing.active_time)?;
        timing.life_time = agree("life_time", timing.life_time, outer.timing.life_time)?;
        let [own, other] =
            [&self.filters, &outer.filters].map(|list| (!list.is_empty()).then_some(list));
        self.filters = agree("FilterElementList", own, other)?.cloned().unwrap_or_default();
        Ok(())
    }

    #[inline]
    pub(crate) fn read(&mut self, name: &str, value: &str) -> Result<(), FormatError> {
        match name {
            "MessageID" => self.id = Some(MessageId(number(name, value)?)),
            "Version" => self.version = Some(Version(number(name, value)?)),
            "Action" if self.is_drill && self.action.is_some() => {}
            "Action" => self.action = Some(Action::from_code(number(name, value)?)?),
            DRILL => {
                let action = value.parse().ok().and_then(|code| Action::from_code(code).ok());
                (self.is_drill, self.action) = (true, action.or(self.action));
            }
            "NotificationType" => {
                self.notification_type = Some(NotificationType(number(name, value)?))
            }
            // A stamp or an area that cannot be read must not cost the message.
            Bounds::ATTRIBUTE => self.area = value.parse().ok(),
            Stamp::ATTRIBUTE => self.stamp = value.parse().ok(),
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn write_attributes(&self, xml: &mut Writer) {
        xml.optional_number("MessageID", self.id.map(|id| id.0))
            .optional_number("Version", self.version.map(|version| version.0))
            .optional_number("Action", self.written_action().map(Action::code))
            .optional_number("NotificationType", self.notification_type.map(|each| each.0))
            .optional(Stamp::ATTRIBUTE, self.stamp.map(|stamp| stamp.to_string()).as_deref())
            .optional_number(DRILL, self.is_drill.then(|| self.action.unwrap_or_default().code()))
            .optional(Bounds::ATTRIBUTE, self.area.map(|area| area.to_string()).as_deref());
    }

    /// Writes the timing and the filters, under element names that carry the right prefix.
    pub(crate) fn write_children(&self, xml: &mut Writer, [timing, filters]: [&'static str; 2]) {
        if self.timing != Timing::default() {
            self.timing.write_attributes(xml.start(timing));
            xml.end();
        }
        if !self.filters.is_empty() {
            xml.leaf(filters, &self.filters.emit_base64());
        }
    }
}
