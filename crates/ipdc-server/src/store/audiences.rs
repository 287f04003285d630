//! Whom a push is for, and how each of them comes to have a delivery.

use ipdc_wire::Timestamp;

use super::Db;
use super::outbox::entries;
use super::outbox::unicast::OPEN_UNICAST;
use crate::model::delivery::{DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::PushId;
use crate::model::payload::Payload;
use crate::model::recipient::Audience;
use crate::model::settings::always_on::AlwaysOnTable;

/// The devices that one write gives a delivery each.
const PAGE: i64 = 500;

impl Audience {
    /// A query for each `device` and `label`, and its `$1`.
    fn members(&self) -> (&'static str, &str) {
        match self {
            Self::Token(token) => {
                ("SELECT device, label FROM subscriptions WHERE token = $1", token)
            }
            Self::Application(id) => {
                ("SELECT device, label FROM subscriptions WHERE application = $1", id)
            }
            // With EXISTS, PostgreSQL would read the subscriptions from their start for every page.
            Self::Sleepers(channel) => (
                "SELECT id AS device, '' AS label FROM devices WHERE sleeps = 1 AND 1 = (SELECT 1 \
                 FROM subscriptions WHERE device = devices.id AND token IN ('emergency', 'dvb:' || $1) LIMIT 1)",
                channel,
            ),
        }
    }

    /// Up to `count` of its devices, in their order, from after `last`.
    pub(crate) async fn devices(
        &self,
        db: &mut Db,
        last: &str,
        count: i64,
    ) -> Result<Vec<String>, Error> {
        let (members, key) = self.members();
        let sql =
            format!("SELECT device FROM ({members}) m WHERE device > $2 ORDER BY device LIMIT $3");
        let query = sqlx::query_scalar(sqlx::AssertSqlSafe(sql));
        Ok(query.bind(key).bind(last).bind(count).fetch_all(db).await?)
    }

    /// Adds deliveries for a page of it, and returns the last device if there may be more.
    pub(crate) async fn add_page(
        &self,
        db: &mut Db,
        now: Timestamp,
        FanOutRound { push, window, max_pending }: FanOutRound,
        last: &str,
    ) -> Result<Option<String>, Error> {
        let mut page = self.devices(db, last, PAGE).await?;
        let (is_full, (members, key)) = (page.len() as i64 == PAGE, self.members());
        let Some(newest) = page.pop() else { return Ok(None) };
        let has_room = max_pending.map_or(String::new(), |limit| {
            format!("AND (SELECT COUNT(*) FROM deliveries WHERE {OPEN_UNICAST} AND recipient = 'device:' || device) < {limit}")
        });
        let sql = format!(
            "{} SELECT pushes.id, label, 'device:' || device, 'device', $5, $6, $7, $8 \
             FROM ({members}) m, pushes WHERE device > $2 AND device <= $3 AND pushes.id = $4 \
             AND withdrawn = 0 {has_room} ON CONFLICT DO NOTHING",
            entries::INSERT_DELIVERY
        );
        let insert = sqlx::query(sqlx::AssertSqlSafe(sql)).bind(key).bind(last).bind(&newest);
        window.bind_to(insert.bind(push.0), now).execute(db).await?;
        Ok(is_full.then_some(newest))
    }
}

/// A push on its way through an audience.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FanOutRound {
    push: PushId,
    window: DeliveryWindow,
    /// A device with this much waiting is passed over.
    max_pending: Option<u32>,
}

impl FanOutRound {
    /// A version replaces another, and an emergency is never passed over.
    pub(crate) fn new(
        settings: &AlwaysOnTable,
        push: PushId,
        payload: &Payload,
        window: DeliveryWindow,
    ) -> Self {
        let piles_up = matches!(payload, Payload::Note(_)) && window.urgency != Urgency::Emergency;
        Self { push, window, max_pending: piles_up.then_some(settings.max_pending) }
    }
}
