//! How far each version has come: counts only, never who.

use std::sync::Mutex;

use foldhash::HashMap;
use ipdc_wire::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::ids::Sequence;
use super::lock;
use super::monitoring::HeardBy;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, ToSchema)]
pub(crate) struct Reach {
    /// When its first packet was broadcast.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) first_on_air_at: Option<Timestamp>,
    /// How often all of it has been broadcast.
    pub(crate) rounds: i64,
    /// The WebSocket connections that it was sent on.
    pub(crate) connections_delivered: i64,
    /// Those that have acknowledged it.
    pub(crate) connections_acknowledged: i64,
    /// The queries that were answered with it.
    pub(crate) polls_served: i64,
    /// The handsets for which the SMSC has taken it, or a wake-up for it.
    pub(crate) sms_sent: i64,
    /// Those for which the SMSC has reported its delivery.
    pub(crate) sms_receipted: i64,
}

impl Reach {
    pub(crate) fn add(&mut self, other: &Self) {
        self.first_on_air_at = self.first_on_air_at.into_iter().chain(other.first_on_air_at).min();
        self.rounds += other.rounds;
        self.connections_delivered += other.connections_delivered;
        self.connections_acknowledged += other.connections_acknowledged;
        self.polls_served += other.polls_served;
        self.sms_sent += other.sms_sent;
        self.sms_receipted += other.sms_receipted;
    }

    pub(crate) fn has_only_rounds(&self) -> bool {
        *self == Self { rounds: self.rounds, ..Self::default() }
    }
}

/// What this node has counted, and has not yet stored.
#[derive(Debug, Default)]
pub(crate) struct ReachCounters(Mutex<HashMap<Sequence, Reach>>);

impl ReachCounters {
    pub(crate) fn count(&self, sequence: Sequence, change: impl FnOnce(&mut Reach)) {
        change(lock(&self.0).entry(sequence).or_default());
    }

    pub(crate) fn get(&self, sequence: Sequence) -> Reach {
        lock(&self.0).get(&sequence).copied().unwrap_or_default()
    }

    pub(crate) fn take(&self, is_due: impl Fn(Sequence, &Reach) -> bool) -> Vec<(Sequence, Reach)> {
        lock(&self.0).extract_if(|&sequence, reach| is_due(sequence, reach)).collect()
    }
}

/// One version of a message, and how far it has come.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct VersionReach {
    /// Its number in the audit log.
    pub(crate) sequence: i64,
    pub(crate) version: u8,
    pub(crate) action: String,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) published_at: Timestamp,
    #[serde(flatten)]
    pub(crate) reach: Reach,
    /// The monitors that have heard it.
    pub(crate) heard_by: Vec<HeardBy>,
}

/// The latest versions under one type and ID, the newest first.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct ReachPage {
    pub(crate) versions: Vec<VersionReach>,
}
