//! The JSON of the API's answers.

use ipdc_headend::{Config, Edition, MessageKey, Part, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::plan_view::PlanView;
use super::standing::Standing;
use super::synopsis::{AlertSummary, Synopsis};

/// A message's newest version, with its times as a handset that has heard every version sees them.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessageView {
    /// Its notification type.
    #[serde(rename = "type")]
    pub notification_type: u16,
    /// Its ID.
    pub id: u16,
    /// Its version.
    pub version: u8,
    /// This version's action.
    pub action: String,
    /// `loaded`, `waiting`, `active` or `absent`.
    pub state: String,
    /// Whether it is a drill, which only the handsets that ask for drills show.
    #[serde(default)]
    pub drill: bool,
    /// Whether this version is being broadcast.
    pub on_air: bool,
    /// Why it is not, though it is its time. It is tried again by itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub off_air_reason: Option<String>,
    /// Its channel.
    pub channel: String,
    /// When this version was published.
    #[schema(value_type = String, format = DateTime)]
    pub published_at: Timestamp,
    /// When the first version was.
    #[schema(value_type = String, format = DateTime)]
    pub loaded_at: Timestamp,
    /// When it becomes active, if it is launched.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_from: Option<Timestamp>,
    /// When its active time ends.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_until: Option<Timestamp>,
    /// When it is removed.
    #[schema(value_type = String, format = DateTime)]
    pub removed_at: Timestamp,
    /// When this version leaves the air.
    #[schema(value_type = String, format = DateTime)]
    pub on_air_until: Timestamp,
    /// Its filter elements.
    pub filters: Vec<String>,
    /// Its payload's media type.
    pub content_type: Option<String>,
    /// The bytes of its payload and media.
    pub size: usize,
    /// The headline or the start of its payload.
    pub summary: Option<String>,
    /// If it is a CAP alert: its severity, languages and areas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) alert: Option<AlertSummary>,
    /// In the answer to a change: what may not have been meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// In the answer to a feed or an envelope: what has come of each of its entries. The other fields are
    /// then those of the first that was taken.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entries: Vec<EntryView>,
    /// In the answer to a change that waits for a second token: the ID of that request. Nothing has been published.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approval: Option<String>,
    /// In the answer to a dry run: all that the request would do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) plan: Option<PlanView>,
}

/// What has come of one entry of a feed or an envelope.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct EntryView {
    /// Its alert's sender and identifier, if that could be read.
    pub alert: Option<String>,
    /// The status that the alert would have got by itself.
    pub status: u16,
    /// The ID of the emergency that it has become, changed or ended.
    pub id: Option<u16>,
    /// Why it was refused.
    pub error: Option<String>,
}

/// Why a message is not going out, though it is its time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Hindrance {
    /// The broadcaster has yet to take it.
    Queued,
    /// It is large, and is being compressed.
    Packing,
    Fault(String),
}

impl MessageView {
    pub(crate) const fn key(&self) -> MessageKey {
        MessageKey::new(self.notification_type, self.id)
    }

    /// What the audit log calls it.
    pub(crate) fn title(&self) -> Option<String> {
        let mark = if self.drill { "DRILL: " } else { "" };
        self.summary.as_ref().map(|summary| format!("{mark}{summary}"))
    }

    /// Has it say that it is off the air, if there is a hindrance.
    pub(crate) fn hinder(&mut self, hindrance: Option<Hindrance>) {
        self.off_air_reason = hindrance.filter(|_| self.on_air).map(|hindrance| match hindrance {
            Hindrance::Queued => "it waits for the broadcaster".to_owned(),
            Hindrance::Packing => "it is being compressed".to_owned(),
            Hindrance::Fault(cause) => cause,
        });
        self.on_air &= self.off_air_reason.is_none();
    }

    pub(crate) fn new(config: &Config, now: Timestamp, edition: &Edition) -> Self {
        Self::with_synopsis(config, now, edition, &Synopsis::of(edition))
    }

    pub(crate) fn with_synopsis(
        config: &Config,
        now: Timestamp,
        edition: &Edition,
        synopsis: &Synopsis,
    ) -> Self {
        let (message, schedule) = (&edition.message, &edition.schedule);
        let standing = Standing::of(config, edition);
        let state = standing.state_at(now);
        let Standing { shown, removed_at } = standing;
        Self {
            notification_type: message.key.notification_type.0,
            id: message.key.id.0,
            version: message.version.0,
            action: message.action.name().to_owned(),
            state: state.to_owned(),
            on_air: now < schedule.until,
            off_air_reason: None,
            warnings: Vec::new(),
            entries: Vec::new(),
            approval: None,
            plan: None,
            drill: message.is_drill,
            channel: edition.channel.clone(),
            published_at: schedule.published,
            loaded_at: schedule.loaded,
            active_from: shown.as_ref().map(|shown| shown.start),
            active_until: shown.map(|shown| shown.end),
            removed_at,
            on_air_until: schedule.until,
            filters: message.filters.iter().map(ToString::to_string).collect(),
            content_type: message
                .payload
                .as_ref()
                .and_then(Part::content_type)
                .map(ToString::to_string),
            size: message.parts().filter_map(Part::data).map(|data| data.len()).sum(),
            summary: synopsis.summary_at(now),
            alert: synopsis.brief.clone(),
        }
    }
}

/// How full the carousel is.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct LoadView {
    /// The service's clock.
    #[schema(value_type = String, format = DateTime)]
    pub(crate) time: Timestamp,
    pub(crate) bitrate: u64,
    pub(crate) messages: usize,
    pub(crate) cycle_seconds: f64,
    /// The share of the bitrate in use, from 0 to 1.
    pub(crate) utilisation: f64,
    pub(crate) overfull: bool,
    pub(crate) channels: Vec<String>,
}

/// One change: who made it, from where, and when.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct AuditEntry {
    pub(crate) sequence: i64,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) time: Timestamp,
    /// The name of the token.
    pub(crate) token: String,
    pub(crate) peer: String,
    /// A message's action; `request`, `approve`, `reject` or `expire` for an approval;
    /// `save-template` or `delete-template`; or `restore`.
    pub(crate) action: String,
    #[serde(rename = "type")]
    pub(crate) notification_type: u16,
    pub(crate) id: u16,
    /// With `id`, 0 in a request for a message that is still to get its ID.
    pub(crate) version: u8,
    /// An emergency's headline, or a template's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) summary: Option<String>,
    /// The name of the second token, if it needed one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) approved_by: Option<String>,
}

/// Some messages, the latest change first.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessagePage {
    /// The messages.
    pub messages: Vec<MessageView>,
    /// The `before` of the next page, if there may be one.
    pub next: Option<i64>,
}

/// Some of the audit log, the latest first.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct AuditPage {
    pub(crate) entries: Vec<AuditEntry>,
    /// The `before` of the next page, if there may be one.
    pub(crate) next: Option<i64>,
}

/// How a feed that the service follows is doing, as this node sees it.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct FeedView {
    pub(crate) name: String,
    pub(crate) state: FeedState,
    /// Why it could not be read the last time, if it could not.
    pub(crate) error: Option<String>,
    /// When it was last read.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) read_at: Option<Timestamp>,
    /// When it last had a new entry, or else when it was first read.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) changed_at: Option<Timestamp>,
    /// How many entries it has.
    pub(crate) entries: usize,
    /// How many of those could not be read or published.
    pub(crate) faulty_entries: usize,
    /// Why, for the first few.
    pub(crate) faults: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FeedState {
    /// It has not been asked yet.
    Starting,
    Ok,
    /// It answers, but has had nothing new for `quiet_after`.
    Quiet,
    /// It answers, but some of its entries are of no use.
    Faulty,
    /// It does not answer, or not with a feed.
    Failing,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct FeedPage {
    pub(crate) feeds: Vec<FeedView>,
}
