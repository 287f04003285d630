//! Undoing one caller's writes within the transaction that several share.

use sqlx::Executor;

use super::Db;
use crate::model::error::Error;

pub(crate) async fn set(db: &mut Db) -> Result<(), Error> {
    db.execute("SAVEPOINT dry_run").await?;
    Ok(())
}

pub(crate) async fn roll_back(db: &mut Db) -> Result<(), Error> {
    db.execute("ROLLBACK TO SAVEPOINT dry_run").await?;
    db.execute("RELEASE SAVEPOINT dry_run").await?;
    Ok(())
}
