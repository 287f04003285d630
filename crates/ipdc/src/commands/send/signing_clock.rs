//! Keeps each key's signing clock from run to run, beside the state file.
//!
//! The file's first line is its format, and each other line is one key's clock. It is apart from the state
//! file since it is written every ten seconds.

use std::fs;
use std::path::{Path, PathBuf};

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

    /// The signer as it is to go on after the last run.
    pub(super) fn resume(&self, signer: Signer, now: Timestamp) -> Signer {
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
            files::replace(&self.path, format!("{FORMAT}\n{lines}").as_bytes(), false)
            && !std::mem::replace(&mut self.has_failed, true)
        {
            tracing::warn!("{error:#}");
        }
    }

    fn read(&self) -> Vec<SigningClock> {
        let text = fs::read_to_string(&self.path).unwrap_or_default();
        text.lines().skip(1).filter_map(|line| line.parse().ok()).collect()
    }
}
