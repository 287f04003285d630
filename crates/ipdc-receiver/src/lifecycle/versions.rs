//! Telling news from repeats, also for objects that are gone.

use foldhash::HashMap;
use ipdc_notify::{Action, MessageKey, Timing, Version};

/// The newest version heard of an object, and the actions under it that are spent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Heard {
    pub(crate) version: Version,
    /// One bit for each action's code.
    pub(crate) spent: u8,
}

impl Heard {
    pub(crate) const fn new(version: Version) -> Self {
        Self { version, spent: 0 }
    }

    /// An action that is not known may be any.
    pub(crate) fn admits(self, version: Version, action: Option<Action>) -> bool {
        let actions = action.map_or(0b1111, bit);
        version.is_newer_than(self.version)
            || (version == self.version && self.spent & actions != actions)
    }

    /// Only a new version launches again what was cancelled (6.3.3.3), so a cancel also spends a
    /// launch that it has overtaken.
    pub(crate) fn after(self, version: Version, action: Action, timing: Timing) -> Self {
        let earlier = if version == self.version { self.spent } else { 0 };
        let overtaken = if super::ends(action, timing) { bit(Action::Launch) } else { 0 };
        Self { version, spent: earlier | bit(action) | overtaken }
    }

    /// Nothing under this version is news any more.
    pub(crate) const fn closed(self) -> Self {
        Self { spent: 0b1111, ..self }
    }
}

const fn bit(action: Action) -> u8 {
    1 << action.code()
}

/// A bounded map that forgets what has not been asked for while two generations passed.
#[derive(Debug)]
pub(crate) struct Generations<T> {
    young: HashMap<MessageKey, T>,
    old: HashMap<MessageKey, T>,
    generation_size: usize,
}

impl<T: Copy> Generations<T> {
    /// Sized to take at most a few percent of `memory`.
    pub(crate) fn new(memory: usize) -> Self {
        Self {
            young: HashMap::default(),
            old: HashMap::default(),
            generation_size: (memory / 1200).clamp(112, 1 << 20),
        }
    }

    pub(crate) fn get(&mut self, key: MessageKey) -> Option<T> {
        self.young
            .get(&key)
            .copied()
            .or_else(|| self.old.remove(&key).inspect(|&value| self.insert(key, value)))
    }

    pub(crate) fn insert(&mut self, key: MessageKey, value: T) {
        if self.young.len() >= self.generation_size && !self.young.contains_key(&key) {
            self.age();
        }
        self.old.remove(&key);
        self.young.insert(key, value);
    }

    pub(crate) fn remove(&mut self, key: MessageKey) -> Option<T> {
        self.young.remove(&key).or_else(|| self.old.remove(&key))
    }

    /// The old generation, and the young one.
    fn entries(&self) -> [&HashMap<MessageKey, T>; 2] {
        [&self.old, &self.young]
    }

    pub(crate) fn age(&mut self) {
        self.old = std::mem::take(&mut self.young);
    }

    pub(crate) fn memory(&self) -> usize {
        (self.young.capacity() + self.old.capacity()) * (size_of::<(MessageKey, T)>() + 2)
    }
}

/// The last versions of absent objects. Emergencies are kept apart, where no flood can age them.
#[derive(Debug)]
pub(crate) struct Finished([Generations<Heard>; 2]);

impl Finished {
    pub(crate) fn new(memory: usize) -> Self {
        Self([Generations::new(memory), Generations::new(memory)])
    }

    pub(crate) fn of(&mut self, key: MessageKey) -> &mut Generations<Heard> {
        &mut self.0[usize::from(key.notification_type.is_emergency())]
    }

    /// The old generation, and the young one.
    pub(crate) fn save(&self) -> [Vec<(MessageKey, Heard)>; 2] {
        [0, 1].map(|age| {
            self.0
                .iter()
                .flat_map(|each| each.entries()[age])
                .map(|(&key, &heard)| (key, heard))
                .collect()
        })
    }

    pub(crate) fn restore(&mut self, generations: [Vec<(MessageKey, Heard)>; 2]) {
        for generation in generations {
            self.age();
            generation.into_iter().for_each(|(key, heard)| self.of(key).insert(key, heard));
        }
    }

    pub(crate) fn age(&mut self) {
        self.0.iter_mut().for_each(Generations::age);
    }

    pub(crate) fn memory(&self) -> usize {
        self.0.iter().map(Generations::memory).sum()
    }
}
