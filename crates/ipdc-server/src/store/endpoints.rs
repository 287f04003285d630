//! The latest version of each SimplePush endpoint.

use super::Db;
use crate::model::error::Error;

pub(crate) async fn version(db: &mut Db, token: &str) -> Result<Option<i64>, Error> {
    let query = sqlx::query_scalar("SELECT version FROM versions WHERE token = $1");
    Ok(query.bind(token).fetch_optional(db).await?)
}

pub(crate) async fn set_version(db: &mut Db, token: &str, version: i64) -> Result<(), Error> {
    let upsert = sqlx::query(
        "INSERT INTO versions VALUES ($1, $2) ON CONFLICT (token) DO UPDATE SET version = excluded.version",
    );
    Ok(upsert.bind(token).bind(version).execute(db).await.map(drop)?)
}
