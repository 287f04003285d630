//! Keeps each key's signing clock from run to run, beside the state file.
//!
//! The file's first line is its format, and each other line is one key's clock. It is apart from the state
//! file since it is written every ten seconds.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ipdc_headend::signature::Signer;
use ipdc_headend::{SigningClock, Timestamp};

use crate::files;

const FORMAT: &str = "ipdc signing clocks 1";

#[derive(Debug)]
pub(super) struct SigningClockFile {
    path: PathBuf,
    stored: Option<SigningClock>,
    has_failed: bool,
}

impl SigningClockFile {
    pub(super) fn beside(state_file: &Path) -> Self {
        Self { path: state_file.with_added_extension("clocks"), stored: None, has_failed: false }
    }

    /// Whether a run with this state file has signed.
    pub(super) fn exists(&self) -> bool {
        self.path.exists()
    }

    /// The signer as it is to go on after the last run.
    pub(super) fn resume(&self, signer: Signer, now: Timestamp) -> Signer {
        if let Err(cause) = self.parse() {
            let cause = format!(
                "{cause}. If a key's clock has ever been ahead, handsets now take all that it signs for a recording"
            );
            if let Err(error) = files::set_aside(&self.path, &cause) {
                tracing::warn!("{error:#}");
            }
        }
        let signer = self.read().iter().fold(signer, |signer, clock| clock.resume(signer, now));
        if !signer.lead().is_zero() {
            let seconds = signer.lead().as_secs();
            tracing::info!(
                "the clock has been set back by {seconds} s since this key first signed"
            );
        }
        signer
    }

    /// Stores a clock if it has moved. A failure is no reason to take an alert off the air.
    pub(super) fn store(&mut self, clock: SigningClock) {
        if self.stored.replace(clock) == Some(clock) {
            return;
        }
        let others = self.read().into_iter().filter(|each| each.key() != clock.key());
        let lines: String = others.chain([clock]).map(|each| format!("{each}\n")).collect();
        if let Err(error) =
            files::replace(&self.path, format!("{FORMAT}\n{lines}").as_bytes(), true)
            && !std::mem::replace(&mut self.has_failed, true)
        {
            tracing::warn!("{error:#}");
        }
    }

    fn read(&self) -> Vec<SigningClock> {
        self.parse().unwrap_or_default()
    }

    fn parse(&self) -> Result<Vec<SigningClock>> {
        let text = match fs::read_to_string(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            text => text?,
        };
        let lines = text.strip_prefix(FORMAT).filter(|rest| rest.ends_with('\n'));
        let lines = lines.context("it is cut off, or no file of signing clocks")?;
        Ok(lines.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
    }
}
