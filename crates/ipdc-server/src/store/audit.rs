//! The audit log. Its sequence numbers order all changes.

use ipdc_headend::Message;
use ipdc_wire::Timestamp;

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::{Author, Sequence};
use crate::model::views::AuditEntry;

/// An entry of the log. A store that no longer has it has gone back in time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Landmark {
    pub(crate) sequence: Sequence,
    /// In milliseconds. It tells the entry from one that has been given its number since.
    time: i64,
}

impl Landmark {
    pub(crate) const fn new(sequence: Sequence, time: Timestamp) -> Self {
        Self { sequence, time: time.unix_millis() }
    }
}

/// The end of the log.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Head {
    pub(crate) newest: Option<Landmark>,
    /// Whether the landmark that was asked about is missing.
    pub(crate) has_gone_back: bool,
}

pub(super) async fn append(
    db: &mut Db,
    time: Timestamp,
    author: &Author,
    message: &Message,
) -> Result<Sequence, Error> {
    let numbers = [message.key.notification_type.0, message.key.id.0, message.version.0.into()];
    let entry = insert(db, Sequence::default(), (time, author, message.action.name()), numbers);
    entry.await
}

/// Notes that the store has gone back, under a number beyond all that this node has seen.
pub(crate) async fn note_restore(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    beyond: Sequence,
) -> Result<Landmark, Error> {
    Ok(Landmark::new(insert(db, beyond, (now, author, "restore"), [0; 3]).await?, now))
}

/// Notes what someone has done other than publish. `message` is the one that it is about, if that has an ID.
pub(crate) async fn note_action(
    db: &mut Db,
    (now, author, action): (Timestamp, &Author, &str),
    message: [u16; 3],
    summary: Option<String>,
) -> Result<(), Error> {
    let sequence = insert(db, Sequence::default(), (now, author, action), message).await?;
    annotate(db, sequence, summary, None).await
}

/// A note that is left of an entry which someone has deleted must not stop an emergency, so it is replaced.
pub(crate) async fn annotate(
    db: &mut Db,
    sequence: Sequence,
    summary: Option<String>,
    approver: Option<String>,
) -> Result<(), Error> {
    let insert = sqlx::query(
        "INSERT INTO audit_notes VALUES ($1, $2, $3) \
         ON CONFLICT (sequence) DO UPDATE SET summary = excluded.summary, approver = excluded.approver",
    );
    insert.bind(sequence.0).bind(summary).bind(approver).execute(db).await?;
    Ok(())
}

async fn insert(
    db: &mut Db,
    beyond: Sequence,
    (time, author, action): (Timestamp, &Author, &str),
    numbers: [u16; 3],
) -> Result<Sequence, Error> {
    let mut insert = sqlx::query_scalar(
        "INSERT INTO audit SELECT CASE WHEN MAX(sequence) > $1 THEN MAX(sequence) ELSE $1 END + 1, \
         $2, $3, $4, $5, $6, $7, $8 FROM audit RETURNING sequence",
    );
    insert = insert.bind(beyond.0).bind(time.unix_millis());
    insert = insert.bind(&author.name).bind(author.peer.to_string()).bind(action);
    for number in numbers {
        insert = insert.bind(i64::from(number));
    }
    Ok(Sequence(insert.fetch_one(db).await?))
}

pub(crate) async fn head(db: &mut Db, known: Option<Landmark>) -> Result<Head, Error> {
    let query = sqlx::query_as(
        "SELECT sequence, time FROM audit WHERE sequence IN ($1, (SELECT MAX(sequence) FROM audit))",
    );
    let rows: Vec<(i64, i64)> =
        query.bind(known.map_or(0, |known| known.sequence.0)).fetch_all(db).await?;
    let entries =
        || rows.iter().map(|&(sequence, time)| Landmark { sequence: Sequence(sequence), time });
    let has_gone_back = known.is_some_and(|known| entries().all(|entry| entry != known));
    Ok(Head { newest: entries().max(), has_gone_back })
}

impl Store {
    /// The end of the log, by the follower's connection.
    pub(crate) async fn head(&self, known: Option<Landmark>) -> Result<Head, Error> {
        self.follower.run_quick(async move |db: &mut Db| head(db, known).await).await
    }

    /// The newest entries before `before`.
    pub(crate) async fn audit(&self, before: i64, limit: u16) -> Result<Vec<AuditEntry>, Error> {
        let query = sqlx::query_as(
            "SELECT audit.*, summary, approver FROM audit LEFT JOIN audit_notes ON audit_notes.sequence = audit.sequence \
             WHERE audit.sequence < $1 ORDER BY audit.sequence DESC LIMIT $2",
        );
        type Row =
            (i64, i64, String, String, String, i64, i64, i64, Option<String>, Option<String>);
        let rows: Vec<Row> = self
            .read(async |db: &mut Db| {
                Ok(query.bind(before).bind(i64::from(limit)).fetch_all(db).await?)
            })
            .await?;
        let entries = rows.into_iter().map(
            |(
                sequence,
                time,
                token,
                peer,
                action,
                notification_type,
                id,
                version,
                summary,
                approved_by,
            )| AuditEntry {
                sequence,
                time: Timestamp::from_unix_millis(time),
                token,
                peer,
                action,
                notification_type: notification_type as u16,
                id: id as u16,
                version: version as u8,
                summary,
                approved_by,
            },
        );
        Ok(entries.collect())
    }
}
