//! The rules of publishing, as one pure function: a history and a change in, a plan out.
//!
//! [`plan`] settles IDs and versions, what a correction keeps, what a CAP alert's references mean,
//! and what is a repeat or is refused. It stores and sends nothing. Record the plan in the history,
//! also if it is a refusal, and then [put](crate::Headend::put) its editions on air.
//!
//! ```
//! use ipdc_headend::plan::{Change, MemoryHistory, plan};
//! use ipdc_headend::{Config, Draft, Headend, MediaType, NotificationType, Part, Timestamp};
//!
//! let now = Timestamp::from_unix_seconds(1_800_000_000);
//! let (mut headend, mut history) = (Headend::new(Config::default(), now)?, MemoryHistory::default());
//! let draft = Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::XML, "<flood/>"));
//!
//! let plan = plan(headend.config(), now, &history, Change::message(draft));
//! history.record(&plan);
//! for step in plan.outcome? {
//!     headend.put(now, step.edition)?;
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod alerts;
mod change;
mod history;
mod messages;
mod references;

use std::sync::Arc;

pub use change::Change;
use change::Subject;
pub use history::{AlertState, History, MemoryHistory, SentAlert, SentMessage, first_id};
use ipdc_wire::{FormatError, Timestamp};
pub use references::records_of;

use crate::{Config, Edition};

/// What comes of a [`Change`].
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use]
pub struct Plan {
    /// What to publish, which is at least one step, or why nothing is.
    pub outcome: Result<Vec<Step>, Refusal>,
    /// The CAP alerts to record, each by its name, after the steps. A refusal may have some too: a
    /// Cancel that has overtaken its alert must stop that when it comes.
    pub alerts: Vec<(String, SentAlert)>,
    /// What the operator may not have meant.
    pub warnings: Vec<String>,
}

/// One edition of a [`Plan`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Step {
    /// What goes on air.
    pub edition: Arc<Edition>,
    /// Whether this version has been published before, and handsets take it for no news.
    pub is_repeat: bool,
    /// Whether no handset holds its message. The alerts that its ID has stood for are to lose that ID.
    pub is_new: bool,
    /// Whether its ID is the one that [`History::free_id`] gave.
    pub took_free_id: bool,
    /// To be recorded as [`SentMessage::digest`].
    pub digest: Option<u64>,
}

/// Why a [`Change`] is not published.
#[derive(Debug, Clone)]
pub struct Refusal {
    kind: RefusalKind,
    error: FormatError,
    current: Option<Arc<Edition>>,
}

/// The kinds of [`Refusal`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RefusalKind {
    /// A value is wrong, or past a limit.
    Invalid,
    /// It is likely a slip, or an alert that is not to be shown. [`Change::force`] publishes it.
    Doubtful,
    /// The alert has been published, and has since ended or been updated. [`Change::force`] launches it again.
    Superseded,
    /// The message that it changes is not known, or the alert that it follows up is not running.
    NotFound,
    /// It contradicts what has been published.
    Conflict,
}

impl Refusal {
    fn new(kind: RefusalKind, error: FormatError) -> Self {
        Self { kind, error, current: None }
    }

    /// Its kind, to match on.
    pub const fn kind(&self) -> RefusalKind {
        self.kind
    }

    /// The field at fault, and the cause.
    pub const fn error(&self) -> &FormatError {
        &self.error
    }

    /// For a [superseded](RefusalKind::Superseded) alert, what has become of its message.
    pub const fn current(&self) -> Option<&Arc<Edition>> {
        self.current.as_ref()
    }
}

impl From<FormatError> for Refusal {
    fn from(error: FormatError) -> Self {
        Self::new(RefusalKind::Invalid, error)
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for Refusal {}

/// Works out what `change` comes to at `now`, after all that is in `history`.
pub fn plan(config: &Config, now: Timestamp, history: &impl History, change: Change) -> Plan {
    let Change { subject, options } = change;
    let mut planner =
        Planner { config, now, history, options, alerts: Vec::new(), warnings: Vec::new() };
    let outcome = match subject {
        Subject::Message(draft) => {
            planner.plan_message(*draft, planner.options.digest).map(|step| vec![step])
        }
        Subject::Alert(alert, bytes) => planner.plan_alert(&alert, bytes),
    };
    if let (Some(signer), Ok(steps)) = (&config.signer, &outcome) {
        planner
            .warnings
            .extend(steps.iter().find_map(|step| step.edition.signing_doubt(signer, now)));
    }
    Plan { outcome, alerts: planner.alerts, warnings: planner.warnings }
}

struct Planner<'a> {
    config: &'a Config,
    now: Timestamp,
    history: &'a dyn History,
    options: change::Options,
    alerts: Vec<(String, SentAlert)>,
    warnings: Vec<String>,
}
