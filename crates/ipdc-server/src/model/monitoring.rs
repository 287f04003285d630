//! What the service and its monitors tell each other.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use ipdc_headend::{Config, Edition, Message, MessageKey, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::ids::Sequence;
use super::standing::Standing;

/// A monitor that has not reported for this long is lost.
pub(crate) const REPORT_TIMEOUT: Duration = Duration::from_secs(10);
/// What one report may hold.
pub(crate) const MAX_HEARINGS: usize = 1000;
pub(crate) const MAX_FAULTS: usize = 20;

/// What the service has published, in the order of its changes.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct AirPage {
    /// The service's clock.
    #[schema(value_type = String, format = DateTime)]
    pub(crate) time: Timestamp,
    pub(crate) bitrate: u64,
    pub(crate) cycle_seconds: f64,
    pub(crate) channels: Vec<AirChannel>,
    pub(crate) messages: Vec<AirEntry>,
    /// The `after` that gives the changes since these.
    pub(crate) next: i64,
    /// Whether there are more already.
    pub(crate) more: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct AirChannel {
    pub(crate) name: String,
    /// Whether it is the default channel of the platform, which every receiver follows.
    pub(crate) is_pdn: bool,
    /// The provider whose default channel it is.
    pub(crate) provider: Option<u16>,
    pub(crate) service: Option<String>,
    /// The group and port that carries its messages.
    #[schema(value_type = Option<String>)]
    pub(crate) address: Option<SocketAddr>,
    /// The longest pause between its packets when it has no message. `None` if it is silent then.
    pub(crate) idle_seconds: Option<f64>,
}

/// The latest version of a message that handsets may hold.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct AirEntry {
    pub(crate) sequence: i64,
    #[serde(rename = "type")]
    pub(crate) notification_type: u16,
    pub(crate) id: u16,
    pub(crate) version: u8,
    pub(crate) channel: String,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) published_at: Timestamp,
    /// Until when its content is on air. A cancel has none.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) loads_until: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) active_from: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) active_until: Option<Timestamp>,
    pub(crate) size: usize,
    /// The first 16 bytes of its payload's SHA-256, in hexadecimal.
    pub(crate) digest: Option<String>,
}

impl AirEntry {
    /// `digest` is [that of](digest_of) the edition's message.
    pub(crate) fn new(
        config: &Config,
        sequence: Sequence,
        edition: &Edition,
        digest: Option<String>,
    ) -> Self {
        let (message, schedule) = (&edition.message, &edition.schedule);
        let Standing { shown, removed_at } = Standing::of(config, edition);
        let loads = message.action.loads() || schedule.is_launched;
        Self {
            sequence: sequence.0,
            notification_type: message.key.notification_type.0,
            id: message.key.id.0,
            version: message.version.0,
            channel: edition.channel.clone(),
            published_at: schedule.published,
            loads_until: loads.then(|| schedule.end.min(removed_at)),
            active_from: shown.as_ref().map(|shown| shown.start),
            active_until: shown.map(|shown| shown.end),
            size: edition.size(),
            digest: digest.filter(|_| loads),
        }
    }

    pub(crate) const fn key(&self) -> MessageKey {
        MessageKey::new(self.notification_type, self.id)
    }
}

/// What [`AirEntry::digest`] is for a message that has its payload.
pub(crate) fn digest_of(message: &Message) -> Option<String> {
    Some(
        Sha256::digest(message.payload_data()?)[..16]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect(),
    )
}

/// The kinds of [`Fault`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FaultKind {
    /// No packet of any channel is heard.
    Silence,
    /// A message that the service has on air is not received, or does not show.
    Missing,
    /// An earlier version is still held, or a message shows that the service has ended.
    Stale,
    /// A message was received that the service has never sent.
    Foreign,
    /// The service cannot be asked, so nothing else can be judged.
    Service,
}

impl FaultKind {
    pub(crate) const ALL: [Self; 5] =
        [Self::Silence, Self::Missing, Self::Stale, Self::Foreign, Self::Service];

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["silence", "missing", "stale", "foreign", "service"][self as usize]
    }
}

/// A way in which the air differs from what the service says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Fault {
    /// Its kind.
    pub kind: FaultKind,
    /// The message that it is about, as `type/id`.
    pub message: Option<String>,
    /// What is wrong, in a line.
    pub detail: String,
}

/// How a monitor is doing. The store has this as JSON, so a later field must be optional.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct MonitorStatus {
    /// The names of the channels that it follows.
    pub(crate) channels: Vec<String>,
    /// Up to 20 of the faults that stand.
    pub(crate) faults: Vec<Fault>,
}

/// What a monitor sends every second.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct MonitorReport {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) status: MonitorStatus,
    /// Up to 1,000 changes that it has heard since its last report.
    pub(crate) heard: Vec<Hearing>,
    /// Whether this is its last report, so that it is not missed.
    pub(crate) stopping: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Hearing {
    pub(crate) sequence: i64,
    /// From its publishing, or its launch time, until it took effect. `None` if it is older than the
    /// monitor, or still waits for its launch.
    pub(crate) seconds: Option<f64>,
}

/// One monitor's hearing of one version.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct HeardBy {
    pub(crate) monitor: String,
    /// Its time to active.
    pub(crate) seconds: Option<f64>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct MonitorView {
    #[serde(skip)]
    pub(crate) id: String,
    pub(crate) name: String,
    /// False once it has not reported for 10 s. It is listed for a day then, or until another has its name.
    pub(crate) running: bool,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) reported_at: Timestamp,
    #[serde(flatten)]
    pub(crate) status: MonitorStatus,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct MonitorPage {
    pub(crate) monitors: Vec<MonitorView>,
    /// For each live emergency, by its `type/id`: how many have heard its latest version.
    pub(crate) emergencies: BTreeMap<String, Tally>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Tally {
    pub(crate) version: u8,
    pub(crate) heard: usize,
    /// The running monitors that follow its channel.
    pub(crate) of: usize,
}
