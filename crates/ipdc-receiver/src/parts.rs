//! Payloads and media objects that travel apart from their message.

use std::collections::BTreeSet;
use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_flute::{SessionId, Toi};
use ipdc_notify::signature::Digest;
use ipdc_notify::{Container, MediaType, Message, MessageKey, NotificationType, Part};
use ipdc_wire::ParseContext;

use crate::clock::Steady;
use crate::discovery::Scope;

/// How long a file is expected after its last announcement, and kept after its last use.
const LIFETIME: Duration = Duration::from_secs(900);

/// What a file costs beyond its name and content.
const OVERHEAD: usize = 384;

/// A file's `Content-Location`, and where that name holds.
pub(crate) type Name = (Scope, Box<str>);

/// Where a file comes from, and the type that its FDT entry gives it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) session: SessionId,
    pub(crate) toi: Toi,
    pub(crate) notification_type: Option<NotificationType>,
}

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
    /// Whether a name means nothing, and a part takes only content that has its digest.
    checks_digests: bool,
}

#[derive(Debug)]
pub(crate) struct File {
    pub(crate) origin: (SessionId, Toi),
    pub(crate) content: Option<Content>,
    pub(crate) expires: Steady,
    /// It is past a limit, and will not come.
    pub(crate) is_refused: bool,
    /// Whether its FDT entry gives it the emergency type. `None` if that gives none.
    pub(crate) is_of_emergency: Option<bool>,
    serial: u64,
}

impl File {
    fn cost(&self, name: &Name) -> usize {
        OVERHEAD + 2 * name.1.len() + self.content.as_ref().map_or(0, Content::memory)
    }
}

/// A file that has arrived.
#[derive(Debug)]
pub(crate) struct Content {
    content_type: MediaType,
    data: Bytes,
    /// The same, opened once, if it is multipart.
    container: Option<Container>,
    digest: OnceLock<Digest>,
}

impl Content {
    pub(crate) fn new(content_type: MediaType, data: Bytes, context: &mut ParseContext) -> Self {
        let is_multipart = MediaType::CONTAINER.matches(content_type.as_str())
            || content_type.matches("multipart/related");
        let container = is_multipart
            .then(|| Container::parse(data.clone(), &content_type, context).ok())
            .flatten();
        Self { content_type, data, container, digest: OnceLock::new() }
    }

    pub(crate) fn memory(&self) -> usize {
        self.data.len() * if self.container.is_some() { 2 } else { 1 }
    }

    /// Whether `part` has this very content.
    pub(crate) fn is_in(&self, part: &Part) -> bool {
        part.data() == Some(&self.data)
    }

    /// The content that has the digest which `part` gives: the file itself, or a part of the container that it is.
    pub(crate) fn promised_to(&self, part: &Part) -> Option<(MediaType, Bytes)> {
        let digest = part.digest()?;
        if part.container().is_none() {
            let own = self.digest.get_or_init(|| Digest::of(&self.content_type, &self.data));
            return (*own == digest).then(|| (self.content_type.clone(), self.data.clone()));
        }
        let (content_type, data) = self.container.as_ref()?.find(part.uri()?)?;
        (Digest::of(&content_type, &data) == digest)
            .then(|| (content_type, Bytes::copy_from_slice(&data)))
    }

    /// What `part` refers to: the file itself, or a part of the container that it is.
    /// Many references may name the same bytes, so each is taken from `room`.
    fn extract(
        &self,
        part: &Part,
        room: &mut usize,
        context: &mut ParseContext,
    ) -> Option<(MediaType, Bytes)> {
        if part.container().is_none() && !MediaType::CONTAINER.matches(self.content_type.as_str()) {
            *room = room.checked_sub(self.data.len())?;
            return Some((self.content_type.clone(), self.data.clone()));
        }
        let container = self.container.as_ref()?;
        let (content_type, data) = match part.container() {
            Some(_) => container
                .find(part.uri()?)
                .inspect(|(_, data)| *room = room.saturating_sub(data.len()))?,
            None => {
                *room = room.checked_sub(self.data.len())?;
                container
                    .entries()
                    .first()?
                    .read(container, context)
                    .ok()?
                    .payload?
                    .take_content()?
            }
        };
        // A copy, or a small part would keep its whole container in memory.
        (*room > 0).then(|| (content_type, Bytes::copy_from_slice(&data)))
    }
}

/// The file that would hold a part if it travelled apart.
pub(crate) fn name_of(scope: Scope, part: &Part) -> Option<Name> {
    Some((scope, part.container().or(part.uri())?.into()))
}

/// Whether a part lacks the content that its digest promises.
pub(crate) fn is_promised(part: &Part) -> bool {
    part.data().is_none() && part.digest().is_some()
}

impl Parts {
    pub(crate) fn new(checks_digests: bool) -> Self {
        Self { checks_digests, ..Self::default() }
    }

    #[inline(always)]
    const fn checks_digests(&self) -> bool {
        cfg!(feature = "signatures") && self.checks_digests
    }

    pub(crate) const fn memory(&self) -> usize {
        self.memory
    }

    pub(crate) fn get(&self, name: &Name) -> Option<&File> {
        self.files.get(name)
    }

    /// Notes that a file is coming. What was held under its name is out of date, unless digests tell.
    pub(crate) fn announce(&mut self, now: Steady, name: Name, origin: Origin) {
        if !self.is_kept_for_digest(&name) {
            self.put(now, name, origin, None);
        }
    }

    /// Notes that a file which was announced has turned out to be a message, and no part.
    pub(crate) fn unannounce(&mut self, name: &Name) {
        if !self.is_kept_for_digest(name) {
            self.take(name);
        }
    }

    fn is_kept_for_digest(&self, name: &Name) -> bool {
        self.checks_digests() && self.get(name).is_some_and(|file| file.content.is_some())
    }

    pub(crate) fn refuse(&mut self, name: &Name) {
        if let Some(file) = self.files.get_mut(name) {
            file.is_refused = true;
        }
    }

    pub(crate) fn store(&mut self, now: Steady, name: Name, origin: Origin, content: Content) {
        // The one that it displaces may be the true one.
        if self.is_kept_for_digest(&name)
            && self.files[&name].origin != (origin.session, origin.toi)
        {
            self.fetch_again(&name);
        }
        self.put(now, name, origin, Some(content));
    }

    /// Gives a message's bare references the content that is here, and also the parts that came
    /// from an earlier file of the name `renewed`. False if nothing changed.
    pub(crate) fn fill(
        &self,
        scope: Scope,
        message: &mut Message,
        renewed: Option<&Name>,
        context: &mut ParseContext,
    ) -> bool {
        let (mut changed, mut room) =
            (false, context.limits().object_size.min(context.limits().memory / 2));
        for part in message.parts_mut() {
            let name =
                name_of(scope, part).filter(|name| part.data().is_none() || Some(name) == renewed);
            let found = name.and_then(|name| {
                let content = self.files.get(&name)?.content.as_ref()?;
                if !self.checks_digests() {
                    return content.extract(part, &mut room, context);
                }
                let found = content.promised_to(part)?;
                room = room.checked_sub(found.1.len())?;
                Some(found)
            });
            if let Some((content_type, data)) = found.filter(|(_, data)| part.data() != Some(data))
            {
                part.fill(content_type, data);
                changed = true;
            }
        }
        changed
    }

    /// Drops a file of another type that has taken a name which an emergency refers to.
    /// False if there is none.
    pub(crate) fn clear_for_emergency(&mut self, name: &Name) -> bool {
        self.get(name).is_some_and(|file| file.is_of_emergency == Some(false))
            && self.take(name).is_some()
    }

    /// Drops a file's content, and expects it again.
    pub(crate) fn fetch_again(&mut self, name: &Name) {
        if let Some(file) = self.files.get_mut(name)
            && let Some(content) = file.content.take()
        {
            self.memory -= content.memory();
            self.dropped.push(file.origin);
        }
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

    fn put(&mut self, now: Steady, name: Name, origin: Origin, content: Option<Content>) {
        self.take(&name);
        let file = File {
            origin: (origin.session, origin.toi),
            is_of_emergency: origin.notification_type.map(NotificationType::is_emergency),
            content,
            expires: now + LIFETIME,
            is_refused: false,
            serial: self.next_serial,
        };
        self.next_serial += 1;
        self.memory += file.cost(&name);
        self.by_expiry.insert((file.expires, file.serial));
        self.names.insert(file.serial, name.clone());
        self.files.insert(name, file);
    }
}

/// Which messages and objects refer to which file. They stay listed once it has come, since a
/// sender may put new content under the same name.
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

    /// Each message with a scope that it looks for parts in.
    pub(crate) fn scopes(&self) -> Vec<(MessageKey, Scope)> {
        let all = self.keys.iter().flat_map(|(name, keys)| keys.iter().map(|&key| (key, name.0)));
        let mut scopes = ipdc_wire::sorted(all.collect());
        scopes.dedup();
        scopes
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
