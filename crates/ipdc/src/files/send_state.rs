//! The IDs and versions that `send` has used, kept from run to run.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_headend::{Edition, MessageId, MessageKey, NotificationType, Timestamp, Version};
use serde::{Deserialize, Serialize};

use super::InFile;

const FORMAT: u32 = 1;
const CONTENT_EXTENSION: &str = ".edition";

/// The state file, locked for as long as this lives.
#[derive(Debug)]
pub(crate) struct Ledger {
    place: Option<(PathBuf, File)>,
    stored: Stored,
    /// The large editions that are still to be written, each whole.
    large: BTreeMap<MessageKey, Edition>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Stored {
    format: u32,
    types: BTreeMap<u16, Page>,
    /// By sender and identifier.
    #[serde(default)]
    alerts: BTreeMap<String, SentAlert>,
}

/// The emergency message that a CAP alert became.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SentAlert {
    pub(crate) id: MessageId,
    /// Of the newest alert that has changed it.
    pub(crate) sent: Timestamp,
    pub(crate) held_until: Timestamp,
    /// A later alert has updated or cancelled it.
    pub(crate) is_superseded: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct Page {
    next_id: u16,
    messages: BTreeMap<u16, Sent>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub(crate) version: Version,
    /// Of all that the message said, to know it when it is sent again unchanged.
    pub(crate) digest: u64,
    pub(crate) until: Timestamp,
    /// The edition in base64, for the next to build on, and until when it is worth keeping.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    edition: Option<(String, Timestamp)>,
}

impl Sent {
    /// Content beyond this stands in a file of its own, so that the state file stays quick to write.
    const MAX_CONTENT: usize = 64 << 10;

    fn new(edition: &Edition, digest: u64) -> Self {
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
        }
    }

    fn edition(&self) -> Option<Edition> {
        Edition::parse(BASE64_STANDARD.decode(&self.edition.as_ref()?.0).ok()?.into()).ok()
    }
}

impl Ledger {
    /// Opens the file that the user named. The default one is done without where it cannot be had.
    ///
    /// Captures have a default file of their own, so that making one changes no broadcast.
    pub(crate) fn open(named: Option<PathBuf>, is_capture: bool) -> Result<Self> {
        if let Some(path) = named {
            return Self::at(path);
        }
        let variable =
            |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let folder =
            variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        let opened = folder.map_or_else(
            || Err(anyhow::anyhow!("HOME is not set")),
            |folder| {
                Self::at(folder.join(if is_capture {
                    "ipdc/captured.json"
                } else {
                    "ipdc/sent.json"
                }))
            },
        );
        Ok(opened.unwrap_or_else(|error| {
            tracing::warn!(
                "{error:#}; versions will not be remembered, so give --state to reuse an --id"
            );
            Self { place: None, stored: Stored::new(), large: BTreeMap::new() }
        }))
    }

    fn at(path: PathBuf) -> Result<Self> {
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
        Ok(Self { place: Some((path, lock)), stored, large: BTreeMap::new() })
    }

    /// The next ID that is not on air. The first comes from the clock, so machines differ.
    pub(crate) fn next_id(
        &mut self,
        now: Timestamp,
        notification_type: NotificationType,
    ) -> MessageId {
        let page = self.page(now, notification_type);
        let mut ids = (0..=u16::MAX).map(|step| page.next_id.wrapping_add(step));
        let id = ids
            .find(|id| page.messages.get(id).is_none_or(|sent| sent.until < now))
            .unwrap_or(page.next_id);
        page.next_id = id.wrapping_add(1);
        MessageId(id)
    }

    pub(crate) fn last(&self, key: MessageKey) -> Option<Sent> {
        self.stored.types.get(&key.notification_type.0)?.messages.get(&key.id.0).cloned()
    }

    /// The last edition under a key, for the next to build on.
    pub(crate) fn edition(&self, key: MessageKey) -> Option<Edition> {
        let edition = self.last(key)?.edition()?;
        let from_file = || {
            let (path, _) = self.place.as_ref()?;
            let file = content_folder(path).join(content_name(key, edition.message.version));
            Edition::parse(fs::read(file).ok()?.into()).ok()
        };
        let whole = self.large.get(&key).cloned().or_else(from_file);
        Some(whole.filter(|whole| whole.schedule == edition.schedule).unwrap_or(edition))
    }

    pub(crate) fn record(&mut self, now: Timestamp, edition: &Edition, digest: u64) {
        let key = edition.message.key;
        if edition.message.memory() > Sent::MAX_CONTENT {
            self.large.insert(key, edition.clone());
        }
        self.page(now, key.notification_type).messages.insert(key.id.0, Sent::new(edition, digest));
    }

    pub(crate) fn alert(&self, now: Timestamp, name: &str) -> Option<SentAlert> {
        self.stored.alerts.get(name).copied().filter(|alert| now < alert.held_until)
    }

    /// Notes an alert. Every earlier one that became the same message is superseded by it.
    pub(crate) fn record_alert(&mut self, name: String, alert: SentAlert) {
        let earlier = self.stored.alerts.values_mut().filter(|each| each.id == alert.id);
        earlier.for_each(|each| *each = SentAlert { is_superseded: true, ..alert });
        self.stored.alerts.insert(name, alert);
    }

    /// Writes it and gives up the lock. This comes before anything is sent.
    pub(crate) fn save(mut self, now: Timestamp) -> Result<()> {
        for sent in self.stored.types.values_mut().flat_map(|page| page.messages.values_mut()) {
            sent.edition.take_if(|(_, held_until)| *held_until < now);
        }
        self.stored.alerts.retain(|_, alert| now < alert.held_until);
        let Some((path, _lock)) = &self.place else { return Ok(()) };
        let folder = content_folder(path);
        for (&key, edition) in &self.large {
            fs::create_dir_all(&folder).in_file(&folder)?;
            let file = folder.join(content_name(key, edition.message.version));
            super::replace(&file, &edition.emit(), true)?;
        }
        super::replace(path, &serde_json::to_vec(&self.stored)?, true)?;
        self.remove_old_content(&folder);
        Ok(())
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

    fn page(&mut self, now: Timestamp, notification_type: NotificationType) -> &mut Page {
        let new = || Page { next_id: (now.unix_millis() / 10) as u16, messages: BTreeMap::new() };
        self.stored.types.entry(notification_type.0).or_insert_with(new)
    }
}

impl Stored {
    const fn new() -> Self {
        Self { format: FORMAT, types: BTreeMap::new(), alerts: BTreeMap::new() }
    }
}

/// Where the editions stand that are too large for the state file.
fn content_folder(state_file: &Path) -> PathBuf {
    state_file.with_added_extension("content")
}

fn content_name(key: MessageKey, version: Version) -> String {
    format!("{}-{}-{}{CONTENT_EXTENSION}", key.notification_type.0, key.id.0, version.0)
}
