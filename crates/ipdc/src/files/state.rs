//! The file of `receive --state`.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use ipdc_receiver::{Receiver, Snapshot};

use super::InFile;

/// Locked for as long as this lives, since two receivers would undo each other's writes.
#[derive(Debug)]
pub(crate) struct StateFile {
    path: PathBuf,
    _lock: File,
    saved: Option<u64>,
}

impl StateFile {
    /// The file, and what it holds if it exists and is whole.
    pub(crate) fn open(path: &Path) -> Result<(Self, Option<Snapshot>)> {
        path.parent().map_or(Ok(()), fs::create_dir_all).in_file(path)?;
        let lock = File::create(path.with_added_extension("lock")).in_file(path)?;
        lock.try_lock().map_err(|_| anyhow!("another receiver is using it")).in_file(path)?;
        let snapshot = match fs::read(path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
            read => match Snapshot::parse(&read.in_file(path)?) {
                Ok(snapshot) => Some(snapshot),
                Err(error) if error.field() == "format" => return Err(error).in_file(path),
                Err(error) => super::set_aside(path, &error).map(|()| None)?,
            },
        };
        Ok((Self { path: path.to_owned(), _lock: lock, saved: None }, snapshot))
    }

    /// What there is to write, with its revision. Apart from the writing, which may take long.
    pub(crate) fn news(&self, receiver: &Receiver) -> Option<(u64, Snapshot)> {
        (self.saved != Some(receiver.revision()))
            .then(|| (receiver.revision(), receiver.snapshot()))
    }

    pub(crate) fn save(&mut self, news: Option<(u64, Snapshot)>) -> Result<()> {
        if let Some((revision, snapshot)) = news {
            super::replace(&self.path, &snapshot.emit(), true)?;
            self.saved = Some(revision);
        }
        Ok(())
    }
}
