use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use ipdc_headend::{
    Action, Draft, FilterRule, Inherited, MediaType, MessageId, NotificationType, Placement,
    Timestamp,
};
use ipdc_net::message_files::{Input, Loader, When};
use ipdc_wire::{Limits, units};

use crate::files;
use crate::options::Usage;

/// What an error calls a message that only options describe.
pub(super) const NO_FILE: &str = "--id";

/// What to send. An option stands over what a message file says.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Message")]
pub(super) struct MessageOptions {
    /// Payloads, CAP alerts or feeds of them, message files (.toml, or the XML generic part), init containers, or folders of them
    #[arg(value_name = "FILE", required_unless_present_any = ["id", "action"], help_heading = None)]
    files: Vec<PathBuf>,
    /// The notification type [default: 3, emergency]
    #[arg(long = "type", value_name = "N", value_parser = crate::options::notification_type)]
    notification_type: Option<NotificationType>,
    /// The message ID; several messages count up from it [default: a new one]
    #[arg(long, value_name = "N")]
    id: Option<u16>,
    /// launch, cancel, remove or fetch [default: launch]
    #[arg(long)]
    action: Option<Action>,
    /// When it becomes active: 2027-03-01T12:00:00Z, or +10s [default: on arrival]
    #[arg(long, value_name = "TIME")]
    launch_at: Option<When>,
    /// How long it stays active [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    active: Option<Duration>,
    /// How long a handset keeps it [default: 24h]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    life: Option<Duration>,
    /// Whom it concerns: 1=7, or by an init container's names, region=north
    #[arg(long, value_name = "ID=VALUE")]
    filter: Vec<FilterRule>,
    /// What a correction is not to keep: filters (so it is for everyone), media or references
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    clear: Vec<Inherited>,
    /// Take each file as a payload of this media type [default: by its content and extension]
    #[arg(long, value_name = "TYPE")]
    content_type: Option<MediaType>,
    /// Add a media object
    #[arg(long, value_name = "FILE")]
    media: Vec<PathBuf>,
    /// Which parts travel as FLUTE objects of their own: none, media or all [default: none, but an emergency's media beyond 4 KiB]
    #[arg(long, value_name = "PARTS")]
    apart: Option<Placement>,
    /// The configured channel to use [default: where the message was, or else the first]
    #[arg(long, value_name = "NAME")]
    pub(super) channel: Option<String>,
    /// Launch now a CAP alert that has expired or is not Actual, or a message with nothing to show
    #[arg(long)]
    pub(super) force: bool,
    /// Publish it as a drill, which only handsets with --drills show; a CAP alert must be an Exercise or a Test
    #[arg(long)]
    pub(super) drill: bool,
}

impl MessageOptions {
    /// Every input with the file that it came from.
    pub(super) fn load(&self, limits: Limits, now: Timestamp) -> Result<Vec<(PathBuf, Input)>> {
        let mut loader = Loader::new(limits, now);
        if let Some(content_type) = &self.content_type {
            loader = loader.content_type(content_type.clone());
        }
        if self.notification_type.is_some_and(|each| !each.is_emergency()) {
            loader = loader.feeds_as_payloads();
        }
        let media =
            self.media.iter().map(|path| loader.media(path)).collect::<Result<Vec<_>, _>>()?;
        let mut inputs = Vec::new();
        for path in &self.files {
            inputs.extend(files::load_messages(&mut loader, path)?);
        }
        if self.files.is_empty() {
            if self.id.is_none() {
                bail!(Usage("--action needs a FILE, or the --id of its message".to_owned()));
            }
            inputs.push((
                NO_FILE.into(),
                Input::Message(Draft::new(NotificationType::EMERGENCY).into()),
            ));
        }
        if let Some((path, _)) = inputs.iter().find(|(_, input)| {
            matches!(input, Input::Alert(..) | Input::Wrapped(..)) && self.describes_message()
        }) {
            bail!(Usage(format!(
                "{}: a CAP alert gives its own type, ID, action, times and filters; with --content-type text/xml it is a plain payload",
                path.display()
            )));
        }
        let drafts = inputs.iter_mut().filter_map(|(path, input)| match input {
            Input::Message(draft) => Some((path, draft)),
            _ => None,
        });
        for (position, (path, draft)) in drafts.enumerate() {
            self.apply(draft, position, now);
            draft.media.extend_from_slice(&media);
            if !draft.action.loads() && draft.id.is_none() {
                bail!(Usage(format!(
                    "{}: a {} needs the --id of its message",
                    path.display(),
                    draft.action.name()
                )));
            }
        }
        Ok(inputs)
    }

    fn describes_message(&self) -> bool {
        let has_times = self.launch_at.is_some() || self.active.is_some() || self.life.is_some();
        let has_identity = self.id.is_some()
            || self.action.is_some()
            || self.notification_type.is_some_and(|each| !each.is_emergency());
        has_times
            || has_identity
            || self.apart.is_some()
            || !self.filter.is_empty()
            || !self.clear.is_empty()
            || !self.media.is_empty()
    }

    fn apply(&self, draft: &mut Draft, position: usize, now: Timestamp) {
        draft.notification_type = self.notification_type.unwrap_or(draft.notification_type);
        draft.id = self.id.map(|first| MessageId(first.wrapping_add(position as u16))).or(draft.id);
        if self.action.is_some_and(|action| !action.loads() && action != draft.action) {
            // The file's times were meant for its launch, and would put off the cancel (table 3).
            (draft.launch_at, draft.active_time, draft.life_time) = (None, None, None);
        }
        draft.action = self.action.unwrap_or(draft.action);
        draft.launch_at = self.launch_at.map(|when| when.resolve(now)).or(draft.launch_at);
        draft.active_time = self.active.or(draft.active_time);
        draft.life_time = self.life.or(draft.life_time);
        draft.placement = self.apart.or(draft.placement);
        draft.channel = self.channel.clone().or(draft.channel.take());
        draft.is_drill |= self.drill;
        draft.clears.extend(&self.clear);
        if self.clear.contains(&Inherited::Filters) {
            draft.filters.clear();
        }
        if !self.filter.is_empty() {
            draft.filters.clone_from(&self.filter);
        }
    }
}
