//! Keeps a second service off a SQLite file, by whichever path it comes.

use std::fs::{File, OpenOptions};
use std::path::Path;

use super::backend::{Backend, Location};
use crate::model::error::Error;

/// Locks that last as long as this does. Drop it after the store has been closed: closing any
/// descriptor of a file ends the locks that SQLite has on it in this process.
#[derive(Debug)]
pub(crate) struct Occupancy {
    _locks: Vec<File>,
}

impl Occupancy {
    /// For PostgreSQL, which can be shared, it locks nothing.
    pub(crate) fn take(database: &str) -> Result<Self, Error> {
        Self::of(&Backend::of(database)?)
    }

    pub(super) fn of(backend: &Backend) -> Result<Self, Error> {
        let Location::Sqlite(path) = &backend.location else {
            return Ok(Self { _locks: Vec::new() });
        };
        let open = |file: &Path| {
            let opened = OpenOptions::new().append(true).create(true).open(file);
            opened.map_err(|error| Error::Store(format!("{path}: {error}")))
        };
        let take = |file: &Path| {
            let file = open(file)?;
            file.try_lock().map(|()| file).map_err(|_| {
                Error::Conflict(format!(
                    "{path}: a service is running on it, and only PostgreSQL can be shared"
                ))
            })
        };
        if !Path::new(path).exists() {
            open(path.as_ref())?;
        }
        let real = Path::new(path).canonicalize().map_err(Error::system(path))?;
        // The first release takes only this one, and it leaves the file alone if this process has it.
        let mut locks = vec![take(&real.with_added_extension("lock"))?];
        // This also covers hard links and mounts. Elsewhere it would collide with SQLite's own locks.
        if cfg!(target_os = "linux") {
            locks.push(take(&real)?);
        }
        Ok(Self { _locks: locks })
    }
}
