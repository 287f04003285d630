//! Keeps a running `send` in step with later ones that share its state file.
//!
//! Otherwise it would go on launching, for every handset that joins, what one of them has cancelled.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ipdc_headend::Headend;
use ipdc_net::Transmitter;

use crate::files::send_state::SendState;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct LaterRuns {
    state_file: PathBuf,
    /// The file's inode and time of change when it was last read.
    seen: Option<(u64, i64, i64)>,
    next_check: Instant,
    /// Whether another headend has been heard. If not, a later run may be for another network.
    has_rival: bool,
}

impl LaterRuns {
    pub(super) fn new(state_file: PathBuf) -> Self {
        Self { state_file, seen: None, next_check: Instant::now(), has_rival: false }
    }

    pub(super) const fn note_rival(&mut self) {
        (self.has_rival, self.seen) = (true, None);
    }

    /// Gives the headend any later end of its messages, and any later version from its own groups.
    /// True if the state file has been read anew.
    pub(super) fn follow(&mut self, headend: &Mutex<Headend>) -> bool {
        if Instant::now() < self.next_check {
            return false;
        }
        self.next_check = Instant::now() + CHECK_INTERVAL;
        let Ok(file) = fs::metadata(&self.state_file) else { return false };
        let identity = Some((file.ino(), file.ctime(), file.ctime_nsec()));
        if std::mem::replace(&mut self.seen, identity) == identity {
            return false;
        }
        let state = SendState::peek(Some(self.state_file.clone()));
        let (mut headend, now) = Transmitter::lock(headend);
        let replaced = headend.on_air().filter_map(|own| {
            let message = &own.message;
            state.broadcast_version(message.key).filter(|&version| version != message.version)?;
            let later = state.edition(message.key)?;
            (self.has_rival || !later.message.action.loads()).then(|| (later, own.channel.clone()))
        });
        for (mut edition, channel) in replaced.collect::<Vec<_>>() {
            let (message, action) = (&edition.message, edition.message.action.name());
            tracing::info!(
                "a later send has replaced {} by a {action}, version {}",
                message.key,
                message.version.0
            );
            // The handsets that have heard this sender listen here, whatever the later one's channels.
            std::sync::Arc::make_mut(&mut edition).channel = channel;
            headend.offer(now, edition);
        }
        true
    }
}
