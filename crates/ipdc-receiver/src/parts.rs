//! Payloads and media objects that travel apart from their message.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_flute::{SessionId, Toi};
use ipdc_notify::{Container, MediaType, Message, MessageKey, Part};
use ipdc_wire::ParseContext;

use crate::clock::Steady;
use crate::discovery::Scope;

/// How long a file is expected after its last announcement, and kept after its last use.
const LIFETIME: Duration = Duration::from_secs(900);

/// What a file costs beyond its name and content.
const OVERHEAD: usize = 384;

/// A file's `Content-Location`, and where that name holds.
pub(crate) type Name = (Scope, Box<str>);

/// The plain files of notification channels: announced, or here for a message to refer to.
#[derive(Debug, Default)]
pub(crate) struct Parts {
    files: HashMap<Name, File>,
    by_expiry: BTreeSet<(Steady, u64)>,
    names: HashMap<u64, Name>,
    next_serial: u64,
    memory: usize,
    /// Files that were dropped. FLUTE has to forget them too, or it would never bring them again.
    dropped: Vec<(SessionId, Toi)>,
}

#[derive(Debug)]
pub(crate) struct File {
    pub(crate) origin: (SessionId, Toi),
    pub(crate) content: Option<(MediaType, Bytes)>,
    /// Whether its message's generic part was announced with it, so that it is no message itself.
    pub(crate) is_accompanied: bool,
    pub(crate) expires: Steady,
    serial: u64,
}

impl File {
    fn cost(&self, name: &Name) -> usize {
        OVERHEAD + 2 * name.1.len() + self.content.as_ref().map_or(0, |(_, data)| data.len())
    }
}

/// The file that holds a part which has no content yet.
pub(crate) fn wanted_name(scope: Scope, part: &Part) -> Option<Name> {
    Some((scope, part.container().or(part.uri()).filter(|_| part.data().is_none())?.into()))
}

impl Parts {
    pub(crate) const fn memory(&self) -> usize {
        self.memory
    }

    pub(crate) fn get(&self, name: &Name) -> Option<&File> {
        self.files.get(name)
    }

    /// Notes that a file is coming. What was held under its name is out of date.
    pub(crate) fn announce(&mut self, now: Steady, name: Name, origin: (SessionId, Toi)) {
        let is_accompanied =
            self.take(&name).is_some_and(|old| old.origin == origin && old.is_accompanied);
        self.put(
            now,
            name,
            File { origin, content: None, is_accompanied, expires: now, serial: 0 },
        );
    }

    pub(crate) fn mark_accompanied(&mut self, name: &Name) {
        if let Some(file) = self.files.get_mut(name) {
            file.is_accompanied = true;
        }
    }

    pub(crate) fn store(
        &mut self,
        now: Steady,
        name: Name,
        origin: (SessionId, Toi),
        content: (MediaType, Bytes),
    ) {
        self.take(&name);
        self.put(
            now,
            name,
            File { origin, content: Some(content), is_accompanied: true, expires: now, serial: 0 },
        );
    }

    /// Gives a message's bare references the content that is here. False if none was.
    pub(crate) fn fill(
        &self,
        scope: Scope,
        message: &mut Message,
        context: &mut ParseContext,
    ) -> bool {
        let mut filled = false;
        for part in message.parts_mut() {
            let file =
                wanted_name(scope, part).and_then(|name| self.files.get(&name)?.content.as_ref());
            if let Some((content_type, data)) = file.and_then(|file| extract(part, file, context)) {
                part.fill(content_type, data);
                filled = true;
            }
        }
        filled
    }

    /// Drops the file that has lain unused longest. False if there is none.
    pub(crate) fn evict(&mut self) -> bool {
        let Some(name) = self.by_expiry.first().map(|(_, serial)| self.names[serial].clone())
        else {
            return false;
        };
        let file = self.take(&name).filter(|file| file.content.is_some());
        self.dropped.extend(file.map(|file| file.origin));
        true
    }

    pub(crate) fn expire(&mut self, now: Steady) {
        while self.by_expiry.first().is_some_and(|&(expires, _)| expires <= now) {
            self.evict();
        }
    }

    #[inline]
    pub(crate) fn poll_dropped(&mut self) -> Option<(SessionId, Toi)> {
        self.dropped.pop()
    }

    pub(crate) fn take(&mut self, name: &Name) -> Option<File> {
        let file = self.files.remove(name)?;
        self.by_expiry.remove(&(file.expires, file.serial));
        self.names.remove(&file.serial);
        self.memory -= file.cost(name);
        Some(file)
    }

    fn put(&mut self, now: Steady, name: Name, file: File) {
        let file = File { expires: now + LIFETIME, serial: self.next_serial, ..file };
        self.next_serial += 1;
        self.memory += file.cost(&name);
        self.by_expiry.insert((file.expires, file.serial));
        self.names.insert(file.serial, name.clone());
        self.files.insert(name, file);
    }
}

/// What `part` refers to in a file: the file itself, or a part of the container that it is.
fn extract(
    part: &Part,
    (content_type, data): &(MediaType, Bytes),
    context: &mut ParseContext,
) -> Option<(MediaType, Bytes)> {
    if part.container().is_none() && !MediaType::CONTAINER.matches(content_type.as_str()) {
        return Some((content_type.clone(), data.clone()));
    }
    let container = Container::parse(data.clone(), content_type, context).ok()?;
    let (content_type, data) = match part.container() {
        Some(_) => container.find(part.uri()?)?,
        None => {
            container.entries().first()?.read(&container, context).ok()?.payload?.take_content()?
        }
    };
    // A copy, or a small part would keep its whole container in memory.
    Some((content_type, Bytes::copy_from_slice(&data)))
}

/// Which messages and objects lack which file.
#[derive(Debug, Default)]
pub(crate) struct Waiters {
    keys: HashMap<Name, BTreeSet<MessageKey>>,
    /// Entries added since those of departed objects were last cleared, and how many remained then.
    added: usize,
    kept: usize,
    memory: usize,
}

impl Waiters {
    const ENTRY: usize = 192;

    pub(crate) const fn memory(&self) -> usize {
        self.memory
    }

    pub(crate) fn add(&mut self, name: Name, key: MessageKey) {
        let cost = Self::ENTRY + name.1.len();
        if self.keys.entry(name).or_default().insert(key) {
            self.added += 1;
            self.memory += cost;
        }
    }

    pub(crate) fn of(&self, name: &Name) -> Option<&BTreeSet<MessageKey>> {
        self.keys.get(name)
    }

    pub(crate) fn take(&mut self, name: &Name) -> BTreeSet<MessageKey> {
        let keys = self.keys.remove(name).unwrap_or_default();
        self.memory -= keys.len() * (Self::ENTRY + name.1.len());
        keys
    }

    /// Keeps the entries that `still_waits` confirms, once enough were added to pay for asking.
    pub(crate) fn prune(&mut self, mut still_waits: impl FnMut(&Name, MessageKey) -> bool) {
        if self.added > self.kept + 32 {
            self.keys.retain(|name, keys| {
                keys.retain(|&key| still_waits(name, key));
                !keys.is_empty()
            });
            (self.added, self.kept) = (0, self.keys.values().map(BTreeSet::len).sum());
            self.memory = self
                .keys
                .iter()
                .map(|(name, keys)| keys.len() * (Self::ENTRY + name.1.len()))
                .sum();
        }
    }
}
