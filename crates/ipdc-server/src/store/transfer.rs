//! Copies a SQLite store to PostgreSQL. It goes by the databases' own catalogues, so it misses no table.

use futures_util::{StreamExt, TryStreamExt};
use ipdc_wire::FormatError;
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Connection, Row};

use super::backend::Lock;
use super::occupancy::Occupancy;
use super::{Db, Store};
use crate::model::error::Error;

/// The rows of one statement: few, since one may hold a whole message.
const BATCH: usize = 32;

impl Store {
    /// Copies all of this SQLite store into an unused one on PostgreSQL, in one transaction, and
    /// returns each table's name and number of rows. This one is not changed.
    ///
    /// # Errors
    /// If a service is running on this store, the other has been used, or either fails. The other is
    /// then as it was.
    pub async fn copy_to(&self, target: &Self) -> Result<Vec<(String, u64)>, Error> {
        if self.is_shared() || !target.is_shared() {
            return Err(
                FormatError::new("database", "a copy goes from SQLite to PostgreSQL").into()
            );
        }
        let occupancy = Occupancy::of(&self.backend)?;
        let counts = self.copy_tables(target).await;
        self.close().await;
        drop(occupancy);
        counts
    }

    async fn copy_tables(&self, target: &Self) -> Result<Vec<(String, u64)>, Error> {
        let (mut source, mut destination) =
            (self.backend.connect().await?, target.backend.connect().await?);
        let mut from = source.begin_with(self.backend.begin(Lock::Exclusive)).await?;
        let mut to = destination.begin_with(target.backend.begin(Lock::Exclusive)).await?;
        sqlx::query("SET LOCAL idle_in_transaction_session_timeout = 0").execute(&mut *to).await?;
        // A new store has this one row, and a service that has run on it has changed it.
        sqlx::query("DELETE FROM air WHERE beat = 0").execute(&mut *to).await?;
        let tables = sqlx::query_scalar(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> '_sqlx_migrations' \
             AND name NOT LIKE 'sqlite%' ORDER BY name",
        );
        let mut counts = Vec::new();
        for table in tables.fetch_all(&mut *from).await? {
            let table: String = table;
            counts.push((table.clone(), copy_table(&mut from, &mut to, &table).await?));
        }
        to.commit().await?;
        Ok(counts)
    }
}

async fn count(db: &mut Db, table: &str) -> Result<i64, Error> {
    Ok(sqlx::query_scalar(AssertSqlSafe(format!("SELECT COUNT(*) FROM \"{table}\"")))
        .fetch_one(db)
        .await?)
}

async fn copy_table(from: &mut Db, to: &mut Db, table: &str) -> Result<u64, Error> {
    if count(to, table).await? != 0 {
        return Err(Error::Conflict(format!(
            "the PostgreSQL database has been used: its table {table} is not empty"
        )));
    }
    let columns = sqlx::query_as(
        "SELECT column_name::text, data_type::text, is_identity::text FROM information_schema.columns \
         WHERE table_schema = current_schema() AND table_name = $1 ORDER BY ordinal_position",
    );
    let columns: Vec<(String, String, String)> = columns.bind(table).fetch_all(&mut *to).await?;
    let expected = count(from, table).await?;

    let select = sqlx::query(AssertSqlSafe(format!("SELECT * FROM \"{table}\"")));
    let mut batches = select.fetch(from).try_chunks(BATCH);
    while let Some(batch) = batches.next().await {
        insert(to, table, &columns, &batch.map_err(|error| error.1)?).await?;
    }
    for (name, ..) in columns.iter().filter(|(.., is_identity)| is_identity == "YES") {
        let sql =
            format!("SELECT setval(pg_get_serial_sequence($1, $2), MAX({name})) FROM \"{table}\"");
        sqlx::query(AssertSqlSafe(sql)).bind(table).bind(name).execute(&mut *to).await?;
    }
    match count(to, table).await? {
        copied if copied == expected => Ok(copied as u64),
        copied => {
            Err(Error::Store(format!("{copied} of the {expected} rows of {table} have arrived")))
        }
    }
}

async fn insert(
    to: &mut Db,
    table: &str,
    columns: &[(String, String, String)],
    rows: &[AnyRow],
) -> Result<(), Error> {
    let places: Vec<_> =
        (1..=rows.len() * columns.len()).map(|number| format!("${number}")).collect();
    let tuples: Vec<_> = places.chunks(columns.len()).map(|row| row.join(",")).collect();
    let mut insert = sqlx::query(AssertSqlSafe(format!(
        "INSERT INTO \"{table}\" VALUES ({})",
        tuples.join("),(")
    )));
    for row in rows {
        for (name, data_type, _) in columns {
            insert = match data_type.as_str() {
                "bigint" => insert.bind(row.try_get::<Option<i64>, _>(name.as_str())?),
                "bytea" => insert.bind(row.try_get::<Option<Vec<u8>>, _>(name.as_str())?),
                _ => insert.bind(row.try_get::<Option<String>, _>(name.as_str())?),
            };
        }
    }
    Ok(insert.execute(to).await.map(drop)?)
}
