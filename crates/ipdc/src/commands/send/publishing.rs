//! From the inputs of `send` and `check` to their plans.

use anyhow::anyhow;
use ipdc_headend::cap::{self, Alert};
use ipdc_headend::plan::{self, Change, Refusal, RefusalKind, Step};
use ipdc_headend::{Config, Draft, FormatError, Timestamp};
use ipdc_net::message_files::Input;
use sha2::{Digest, Sha256};

use crate::files::send_state::SendState;

/// Plans each input after those before it.
pub(crate) struct Planner {
    pub(crate) state: SendState,
    pub(crate) now: Timestamp,
    pub(crate) force: bool,
    pub(crate) is_drill: bool,
    /// For a message that names none.
    pub(crate) channel: Option<String>,
    /// Whether that also goes for a message which has been on another.
    pub(crate) is_channel_chosen: bool,
}

impl Planner {
    /// Plans an input, and records that in the state. An init container has no steps, and a
    /// wrapper's alerts are to be given one by one.
    pub(crate) fn plan(&mut self, config: &Config, input: Input) -> Result<Vec<Step>, Refusal> {
        let (digest, change) = match input {
            Input::Message(draft) => (digest(&draft), Change::message(*draft)),
            Input::Alert(alert, bytes) => (digest_of(&bytes), Change::alert(*alert, bytes)),
            _ => return Ok(Vec::new()),
        };
        let change = change.digest(digest).force(self.force).drill(self.is_drill).allow_move();
        let change = match &self.channel {
            Some(name) if self.is_channel_chosen => change.channel(name),
            Some(name) => change.default_channel(name),
            None => change,
        };
        let plan = plan::plan(config, self.now, &self.state, change);
        self.state.record(self.now, &plan);
        for warning in &plan.warnings {
            tracing::warn!("{warning}");
        }
        plan.outcome
    }
}

/// An input by itself, or else each alert in it. Such an alert has its name, to put before a line about it.
pub(crate) fn unwrap(input: Input, force: bool) -> Result<Vec<(String, Input)>, FormatError> {
    let Input::Wrapped(alerts, _) = input else { return Ok(vec![(String::new(), input)]) };
    cap::check_forcing(alerts.len(), force)?;
    let named = |(alert, bytes): (Alert, _)| {
        (format!("{}: ", alert.name), Input::Alert(alert.into(), bytes))
    };
    Ok(alerts.into_iter().map(named).collect())
}

/// A refusal, with the way round it if there is one.
pub(crate) fn explain(refusal: &Refusal) -> anyhow::Error {
    match refusal.kind() {
        RefusalKind::Doubtful if refusal.error().field() == "status" => {
            anyhow!(
                "{refusal}; --drill sends an Exercise or a Test as a drill, and --force as a real warning"
            )
        }
        RefusalKind::Doubtful => anyhow!("{refusal}; --force sends it all the same"),
        RefusalKind::Superseded => anyhow!("{refusal}; --force launches it again"),
        _ => refusal.error().clone().into(),
    }
}

/// What a plan's steps do, in a line.
pub(crate) fn describe(steps: &[Step]) -> String {
    let describe = |step: &Step| {
        let (message, until) = (&step.edition.message, step.edition.schedule.until);
        let (action, key, version) = (message.action.name(), message.key, message.version.0);
        let note = if step.is_repeat { " (unchanged, so a repeat)" } else { "" };
        let filters: Vec<_> = message.filters.iter().map(ToString::to_string).collect();
        let audience = match filters.is_empty() || !message.action.loads() {
            true => String::new(),
            false => format!(", for {}", filters.join(" ")),
        };
        let kind = if message.is_drill { "drill " } else { "" };
        format!("{action} {kind}{key} version {version}{note}, on air until {until:.0}{audience}")
    };
    steps.iter().map(describe).collect::<Vec<_>>().join("; ")
}

/// It is stored, so the fields and their forms are fixed: another digest would sound an alert again.
fn digest(draft: &Draft) -> u64 {
    let Draft { action, launch_at, active_time, life_time, filters, references, .. } = draft;
    let parts = draft.payload.iter().chain(&draft.media);
    let parts: Vec<_> = parts
        .map(|part| {
            (
                part.uri(),
                part.content_type().map(ToString::to_string),
                part.data().map(|data| Sha256::digest(data).to_vec()),
            )
        })
        .collect();
    let timers = [active_time, life_time].map(|time| time.map(|time| time.as_millis() as u64));
    let mut fields = serde_json::json!([
        parts,
        action.name(),
        launch_at.map(Timestamp::unix_millis),
        timers,
        Vec::from_iter(filters.iter().map(ToString::to_string)),
        [&references.schedules, &references.services, &references.esgs],
        references.ip_platform,
    ]);
    if let Some(fields) = fields.as_array_mut() {
        fields.extend(draft.clears.iter().map(|each| each.name().into()));
        fields.extend(draft.is_drill.then(|| "drill".into()));
    }
    digest_of(fields.to_string().as_bytes())
}

fn digest_of(bytes: &[u8]) -> u64 {
    Sha256::digest(bytes).iter().take(8).fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}
