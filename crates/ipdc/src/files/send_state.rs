//! The IDs and versions that `send` has used, kept from run to run.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_headend::plan::{self, AlertState, History, Plan, SentAlert, SentMessage};
use ipdc_headend::{Edition, MessageId, MessageKey, NotificationType, Timestamp, Version};
use serde::{Deserialize, Serialize};

use super::InFile;

const FORMAT: u32 = 1;
const CONTENT_EXTENSION: &str = ".edition";

/// The history of `send`. Its file is locked for as long as this lives.
#[derive(Debug)]
pub(crate) struct SendState {
    place: Option<(PathBuf, File)>,
    stored: Stored,
    /// The editions of this run, each whole.
    editions: BTreeMap<MessageKey, Arc<Edition>>,
    /// The latest time at which an earlier run may have published what this one builds on.
    continues_until: Timestamp,
    /// What the refused alerts of this run have ended before it came.
    early_ends: Vec<(String, SentAlert)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Stored {
    format: u32,
    types: BTreeMap<u16, Page>,
    /// What the first release recorded of CAP alerts, by sender and identifier. It is moved to `cap` as it is read.
    #[serde(default, skip_serializing)]
    alerts: BTreeMap<String, MergedAlert>,
    /// What has become of the CAP alerts of each name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    cap: BTreeMap<String, Vec<AlertRecord>>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
struct MergedAlert {
    id: MessageId,
    /// Of the newest alert that has changed its message.
    sent: Timestamp,
}

/// A [`SentAlert`], and when it was last in a plan.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct AlertRecord {
    first: Timestamp,
    last: Timestamp,
    id: Option<MessageId>,
    state: String,
    noted: Timestamp,
}

impl AlertRecord {
    fn new(SentAlert { first, last, id, state, .. }: SentAlert, noted: Timestamp) -> Self {
        Self { first, last, id, state: state.name().to_owned(), noted }
    }

    fn read(&self) -> SentAlert {
        SentAlert::new(
            self.first..=self.last,
            self.id,
            AlertState::named(&self.state).unwrap_or(AlertState::Ended),
        )
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Page {
    next_id: u16,
    messages: BTreeMap<u16, Sent>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Sent {
    version: Version,
    /// Of all that the message said, to know it when it is sent again unchanged.
    digest: u64,
    until: Timestamp,
    /// The edition in base64, for the next to build on, and until when it is worth keeping.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    edition: Option<(String, Timestamp)>,
    /// Whether it has gone into a capture, and not on air.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_captured: bool,
}

impl Sent {
    /// Content beyond this stands in a file of its own, so that the state file stays quick to write.
    const MAX_CONTENT: usize = 64 << 10;

    fn new(edition: &Edition, digest: u64, is_captured: bool) -> Self {
        let mut kept = edition.clone();
        if kept.message.memory() > Self::MAX_CONTENT {
            (kept.message.payload, kept.message.media) = (None, Vec::new());
        }
        let stored = (BASE64_STANDARD.encode(kept.emit()), kept.schedule.held_until);
        Self {
            version: kept.message.version,
            digest,
            until: kept.schedule.until,
            edition: Some(stored),
            is_captured,
        }
    }

    fn edition(&self) -> Option<Edition> {
        Edition::parse(BASE64_STANDARD.decode(&self.edition.as_ref()?.0).ok()?.into()).ok()
    }
}

impl SendState {
    /// Opens the file that the user named. The default one is done without where it cannot be had.
    ///
    /// Captures have a default file of their own, so that making one changes no broadcast.
    pub(crate) fn open(named: Option<PathBuf>, is_capture: bool) -> Result<Self> {
        if let Some(path) = named {
            return Self::at(path);
        }
        let opened = default_path(is_capture).and_then(Self::at);
        Ok(opened.unwrap_or_else(|error| {
            tracing::warn!(
                "{error:#}; versions will not be remembered, so give --state to reuse an --id"
            );
            Self::new(None, Stored::new())
        }))
    }

    /// Reads the file without changing it or its folder. One that cannot be read counts as empty.
    pub(crate) fn peek(named: Option<PathBuf>) -> Self {
        let read = || {
            let path = behind_link(named.or(default_path(false).ok())?);
            let stored: Stored = serde_json::from_slice(&fs::read(&path).ok()?).ok()?;
            let file = File::open(&path).ok()?;
            (stored.format <= FORMAT).then(|| Self::new(Some((path, file)), stored))
        };
        read().unwrap_or_else(|| Self::new(None, Stored::new()))
    }

    fn new(place: Option<(PathBuf, File)>, mut stored: Stored) -> Self {
        for (name, MergedAlert { id, sent }) in std::mem::take(&mut stored.alerts) {
            stored.enter(
                &name,
                SentAlert::new(Timestamp::default()..=sent, Some(id), AlertState::Merged),
                sent,
            );
        }
        Self {
            place,
            stored,
            editions: BTreeMap::new(),
            continues_until: Timestamp::MAX,
            early_ends: Vec::new(),
        }
    }

    /// Has messages build only on what earlier runs have published up to `time`. A capture may
    /// begin at any time, and stands alone unless it is asked to go on.
    pub(crate) fn continue_only_until(&mut self, time: Timestamp) {
        self.continues_until = time;
        for records in self.stored.cap.values_mut() {
            records.retain(|each| each.id.is_some() || each.noted <= time);
        }
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.place.as_ref().map(|(path, _)| path.as_path())
    }

    fn at(path: PathBuf) -> Result<Self> {
        let path = behind_link(path);
        path.parent().map_or(Ok(()), fs::create_dir_all).in_file(&path)?;
        let lock = File::create(path.with_added_extension("lock")).in_file(&path)?;
        lock.lock().in_file(&path)?;
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
            read => Some(read.in_file(&path)?),
        };
        let value = bytes.map(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes));
        if let Some(Ok(value)) = &value
            && let Some(format) = value["format"].as_u64().filter(|&format| format > FORMAT.into())
        {
            bail!("{}: format {format} is from a later release", path.display());
        }
        let stored = match value.map(|value| value.and_then(serde_json::from_value)) {
            Some(Ok(stored)) => stored,
            Some(Err(error)) => super::set_aside(&path, &error).map(|()| Stored::new())?,
            None => Stored::new(),
        };
        Ok(Self::new(Some((path, lock)), stored))
    }

    fn last(&self, key: MessageKey) -> Option<&Sent> {
        self.stored.types.get(&key.notification_type.0)?.messages.get(&key.id.0)
    }

    /// The last edition under a key, with its content.
    pub(crate) fn edition(&self, key: MessageKey) -> Option<Arc<Edition>> {
        if let Some(edition) = self.editions.get(&key) {
            return Some(edition.clone());
        }
        let edition = self.last(key)?.edition()?;
        let from_file = || {
            let file =
                content_folder(self.path()?).join(content_name(key, edition.message.version));
            Edition::parse(fs::read(file).ok()?.into()).ok()
        };
        Some(
            from_file()
                .filter(|whole| whole.schedule == edition.schedule)
                .unwrap_or(edition)
                .into(),
        )
    }

    /// The last version under a key, unless that has only gone into a capture.
    pub(crate) fn broadcast_version(&self, key: MessageKey) -> Option<Version> {
        self.last(key).filter(|sent| !sent.is_captured).map(|sent| sent.version)
    }

    /// Takes in a plan, whatever its outcome.
    pub(crate) fn record(&mut self, now: Timestamp, plan: &Plan) {
        for step in plan.outcome.iter().flatten() {
            let key = step.edition.message.key;
            if step.is_new && key.notification_type.is_emergency() && self.last(key).is_some() {
                for record in
                    self.stored.cap.values_mut().flatten().filter(|each| each.id == Some(key.id))
                {
                    *record = AlertRecord::new(record.read().without_id(), record.noted);
                }
            }
            let new = || Page { next_id: plan::first_id(now).0, messages: BTreeMap::new() };
            let page = self.stored.types.entry(key.notification_type.0).or_insert_with(new);
            if step.took_free_id {
                page.next_id = key.id.0.wrapping_add(1);
            }
            let is_captured = self.continues_until != Timestamp::MAX;
            let sent = Sent::new(&step.edition, step.digest.unwrap_or_default(), is_captured);
            page.messages.insert(key.id.0, sent);
            self.editions.insert(key, step.edition.clone());
        }
        for (name, alert) in &plan.alerts {
            self.stored.enter(name, *alert, now);
        }
        if plan.outcome.is_err() {
            self.early_ends
                .extend(plan.alerts.iter().filter(|(_, alert)| alert.id.is_none()).cloned());
        }
    }

    /// Writes it and gives up the lock. This comes before anything is sent.
    pub(crate) fn save(mut self, now: Timestamp) -> Result<()> {
        for sent in self.stored.types.values_mut().flat_map(|page| page.messages.values_mut()) {
            sent.edition.take_if(|(_, held_until)| *held_until < now);
        }
        self.stored.cap.retain(|_, records| {
            records.retain(|each| now < each.noted + SentAlert::KEEP);
            !records.is_empty()
        });
        let Some((path, _lock)) = &self.place else { return Ok(()) };
        let folder = content_folder(path);
        let large =
            self.editions.iter().filter(|(_, each)| each.message.memory() > Sent::MAX_CONTENT);
        for (&key, edition) in large {
            fs::create_dir_all(&folder).in_file(&folder)?;
            let file = folder.join(content_name(key, edition.message.version));
            super::replace(&file, &edition.emit(), true)?;
        }
        super::replace(path, &serde_json::to_vec(&self.stored)?, true)?;
        self.remove_old_content(&folder);
        Ok(())
    }

    /// Writes only the ends that wait for their alerts, for a run that is refused and sends nothing.
    pub(crate) fn save_early_ends(self, now: Timestamp) -> Result<()> {
        let Some((path, lock)) = self.place.filter(|_| !self.early_ends.is_empty()) else {
            return Ok(());
        };
        let mut stored = Self::peek(Some(path.clone())).stored;
        for (name, alert) in self.early_ends {
            stored.enter(&name, alert, now);
        }
        Self::new(Some((path, lock)), stored).save(now)
    }

    /// A file that cannot be removed only takes room.
    fn remove_old_content(&self, folder: &Path) {
        let mut current = BTreeSet::new();
        for (&notification_type, page) in &self.stored.types {
            let kept = page.messages.iter().filter(|(_, sent)| sent.edition.is_some());
            current.extend(kept.map(|(&id, sent)| {
                content_name(MessageKey::new(notification_type, id), sent.version)
            }));
        }
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.ends_with(CONTENT_EXTENSION) && !current.contains(&name) {
                fs::remove_file(entry.path()).ok();
            }
        }
    }
}

impl History for SendState {
    fn message(&self, key: MessageKey) -> Option<SentMessage> {
        let last = self.last(key)?;
        let mut sent = SentMessage::new(last.version, self.edition(key));
        sent.digest = Some(last.digest);
        sent.is_continued = self.editions.contains_key(&key)
            || sent
                .edition
                .as_ref()
                .is_some_and(|each| each.schedule.published <= self.continues_until);
        Some(sent)
    }

    fn alerts(&self, name: &str) -> Vec<SentAlert> {
        self.stored.cap.get(name).into_iter().flatten().map(AlertRecord::read).collect()
    }

    /// The next one that is not on air.
    fn free_id(&self, now: Timestamp, notification_type: NotificationType) -> Option<MessageId> {
        let Some(page) = self.stored.types.get(&notification_type.0) else {
            return Some(plan::first_id(now));
        };
        let mut ids = (0..=u16::MAX).map(|step| page.next_id.wrapping_add(step));
        ids.find(|id| page.messages.get(id).is_none_or(|sent| sent.until < now)).map(MessageId)
    }
}

impl Stored {
    const fn new() -> Self {
        Self {
            format: FORMAT,
            types: BTreeMap::new(),
            alerts: BTreeMap::new(),
            cap: BTreeMap::new(),
        }
    }

    fn enter(&mut self, name: &str, alert: SentAlert, now: Timestamp) {
        let records = self.cap.entry(name.to_owned()).or_default();
        records.retain(|each| (each.first, each.last) != (alert.first, alert.last));
        records.push(AlertRecord::new(alert, now));
    }
}

fn default_path(is_capture: bool) -> Result<PathBuf> {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let folder =
        variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
    let name = if is_capture { "ipdc/captured.json" } else { "ipdc/sent.json" };
    Ok(folder.context("HOME is not set")?.join(name))
}

/// Runs that name one file by different links must share it, its lock and its folder.
fn behind_link(path: PathBuf) -> PathBuf {
    if path.is_symlink() { path.canonicalize().unwrap_or(path) } else { path }
}

/// Where the editions stand that are too large for the state file.
fn content_folder(state_file: &Path) -> PathBuf {
    state_file.with_added_extension("content")
}

fn content_name(key: MessageKey, version: Version) -> String {
    format!("{}-{}-{}{CONTENT_EXTENSION}", key.notification_type.0, key.id.0, version.0)
}
