use std::collections::BTreeSet;

use bytes::Bytes;
use ipdc_notify::cap::Alert;
use ipdc_notify::{MessageKey, NotificationType};
use md5::{Digest, Md5};

use crate::Draft;

/// What an operator asks for: a message or a change of one, or a CAP alert.
#[derive(Debug, Clone)]
#[must_use]
pub struct Change {
    pub(super) subject: Subject,
    pub(super) options: Options,
}

#[derive(Debug, Clone)]
pub(super) enum Subject {
    Message(Box<Draft>),
    Alert(Box<Alert>, Bytes),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Options {
    pub(super) force: bool,
    pub(super) must_exist: bool,
    pub(super) keeps_state: bool,
    pub(super) is_drill: bool,
    pub(super) only_follows_up: bool,
    pub(super) may_move: bool,
    pub(super) channel: Option<String>,
    pub(super) default_channel: Option<String>,
    pub(super) digest: Option<u64>,
}

impl Change {
    /// A new message, or the next version of the one that has the draft's ID.
    pub fn message(draft: Draft) -> Self {
        Self { subject: Subject::Message(draft.into()), options: Options::default() }
    }

    /// A CAP alert, with the bytes that it was read from. Those become the payload unchanged.
    pub fn alert(alert: Alert, bytes: impl Into<Bytes>) -> Self {
        Self { subject: Subject::Alert(alert.into(), bytes.into()), options: Options::default() }
    }

    /// Whether to publish it though it is [doubtful](super::RefusalKind::Doubtful) or
    /// [superseded](super::RefusalKind::Superseded). A CAP Cancel launches nothing even so.
    pub const fn force(mut self, force: bool) -> Self {
        self.options.force = force;
        self
    }

    /// Whether to publish it as a drill, which only the handsets that ask for drills show. A CAP alert
    /// must then be an Exercise or a Test, and its references name only other drills.
    pub const fn drill(mut self, is_drill: bool) -> Self {
        self.options.is_drill = is_drill;
        self
    }

    /// Lets a CAP alert only take the place of one that is running, or end it. It begins no new warning.
    pub const fn only_following_up(mut self) -> Self {
        self.options.only_follows_up = true;
        self
    }

    /// Makes it a correction, which is refused unless handsets may hold its message.
    pub const fn of_existing(mut self) -> Self {
        self.options.must_exist = true;
        self
    }

    /// Makes it a correction that names no action, and so must sound nothing: a message that is only
    /// fetched stays so, and one that has ended is refused.
    pub const fn keeping_state(mut self) -> Self {
        (self.options.must_exist, self.options.keeps_state) = (true, true);
        self
    }

    /// Lets it move a message to another channel than the one that its handsets listen to.
    pub const fn allow_move(mut self) -> Self {
        self.options.may_move = true;
        self
    }

    /// Sets the channel of each message that names none, wherever it has been.
    pub fn channel(mut self, name: impl Into<String>) -> Self {
        self.options.channel = Some(name.into());
        self
    }

    /// Sets the channel of each message that names none, and is on none yet. Default: the first.
    pub fn default_channel(mut self, name: impl Into<String>) -> Self {
        self.options.default_channel = Some(name.into());
        self
    }

    /// Gives a digest of all that it says. If the message's last version has the same and is still
    /// on air, this is a repeat, as from a sender that has only been restarted.
    pub const fn digest(mut self, digest: u64) -> Self {
        self.options.digest = Some(digest);
        self
    }

    /// The type of the messages that it publishes.
    pub fn notification_type(&self) -> NotificationType {
        match &self.subject {
            Subject::Message(draft) => draft.notification_type,
            Subject::Alert(..) => NotificationType::EMERGENCY,
        }
    }

    /// The message that it names by its ID, if it does.
    pub fn key(&self) -> Option<MessageKey> {
        let Subject::Message(draft) = &self.subject else { return None };
        Some(MessageKey { notification_type: draft.notification_type, id: draft.id? })
    }

    /// Whether it is a cancel, a remove or a CAP Cancel.
    pub fn is_ending(&self) -> bool {
        match &self.subject {
            Subject::Message(draft) => !draft.action.loads(),
            Subject::Alert(alert, _) => alert.message_type == "cancel",
        }
    }

    /// The names under which its plan looks up alerts, for a history that has to be read beforehand.
    pub fn alert_names(&self) -> Vec<String> {
        let Subject::Alert(alert, bytes) = &self.subject else { return Vec::new() };
        let names = BTreeSet::from_iter(
            alert.referenced.iter().map(|each| &each.name).chain([&alert.name]),
        );
        let names = names.into_iter().map(|name| recorded_name(name, self.options.is_drill));
        names.chain([name_of_words(bytes)]).collect()
    }
}

/// The name of an alert in a history. No sender's begins with a space, so drills have names of their own.
pub(super) fn recorded_name(name: &str, is_drill: bool) -> String {
    if is_drill { format!(" drill {name}") } else { name.to_owned() }
}

/// The name under which an alert's bytes are recorded once others have corrected them, so that a late
/// copy does not undo the correction.
pub(super) fn name_of_words(bytes: &[u8]) -> String {
    format!(" words {:032x}", u128::from_be_bytes(Md5::digest(bytes).into()))
}
