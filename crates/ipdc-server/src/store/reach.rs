//! The counts of how far each version has come.

use ipdc_headend::MessageKey;
use ipdc_wire::Timestamp;
use sqlx::AssertSqlSafe;

use super::{Db, Store, monitors};
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::reach::{Reach, VersionReach};

/// The versions that are given of one message.
const MAX_VERSIONS: i64 = 50;

/// Adds counts, no two of which are of the same version.
pub(crate) async fn add(db: &mut Db, counts: &[(Sequence, Reach)]) -> Result<(), Error> {
    let row = |(sequence, reach): &(Sequence, Reach)| {
        let first =
            reach.first_on_air_at.map_or("NULL".to_owned(), |time| time.unix_millis().to_string());
        format!(
            "({}, {first}, {}, {}, {}, {}, {}, {})",
            sequence.0,
            reach.rounds,
            reach.connections_delivered,
            reach.connections_acknowledged,
            reach.polls_served,
            reach.sms_sent,
            reach.sms_receipted,
        )
    };
    let sums = ["rounds", "delivered", "acknowledged", "polls", "sms_sent", "sms_receipts"]
        .map(|name| format!("{name} = reach.{name} + excluded.{name}"));
    let sql = format!(
        "INSERT INTO reach VALUES {} ON CONFLICT (sequence) DO UPDATE SET {}, first_on_air = CASE \
         WHEN reach.first_on_air IS NULL OR excluded.first_on_air < reach.first_on_air \
         THEN excluded.first_on_air ELSE reach.first_on_air END",
        Vec::from_iter(counts.iter().map(row)).join(","),
        sums.join(","),
    );
    sqlx::query(AssertSqlSafe(sql)).persistent(false).execute(db).await?;
    Ok(())
}

impl Store {
    /// The latest versions under a key that the audit log still has, the newest first.
    pub(crate) async fn reach(&self, key: MessageKey) -> Result<Vec<VersionReach>, Error> {
        let query = sqlx::query_as(
            "SELECT audit.sequence, version, action, time, first_on_air, COALESCE(rounds, 0), COALESCE(delivered, 0), \
             COALESCE(acknowledged, 0), COALESCE(polls, 0), COALESCE(sms_sent, 0), COALESCE(sms_receipts, 0) \
             FROM audit LEFT JOIN reach ON reach.sequence = audit.sequence \
             WHERE type = $1 AND id = $2 AND action IN ('launch', 'fetch', 'cancel', 'remove') \
             ORDER BY audit.sequence DESC LIMIT $3",
        );
        let query = query
            .bind(i64::from(key.notification_type.0))
            .bind(i64::from(key.id.0))
            .bind(MAX_VERSIONS);
        let fetch = async |db: &mut Db| {
            let mut versions =
                Vec::from_iter(query.fetch_all(&mut *db).await?.into_iter().map(read));
            for version in &mut versions {
                version.heard_by = monitors::heard_by(db, Sequence(version.sequence)).await?;
            }
            Ok(versions)
        };
        self.read(fetch).await
    }
}

type Row = (i64, i64, String, i64, Option<i64>, i64, i64, i64, i64, i64, i64);

fn read(row: Row) -> VersionReach {
    let (
        sequence,
        version,
        action,
        time,
        first,
        rounds,
        delivered,
        acknowledged,
        polls,
        sent,
        receipts,
    ) = row;
    VersionReach {
        sequence,
        version: version as u8,
        action,
        published_at: Timestamp::from_unix_millis(time),
        heard_by: Vec::new(),
        reach: Reach {
            first_on_air_at: first.map(Timestamp::from_unix_millis),
            rounds,
            connections_delivered: delivered,
            connections_acknowledged: acknowledged,
            polls_served: polls,
            sms_sent: sent,
            sms_receipted: receipts,
        },
    }
}
