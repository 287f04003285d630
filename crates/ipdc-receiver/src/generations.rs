//! Memory of what has been heard, within a bound.

use std::hash::Hash;

use foldhash::HashMap;

/// A bounded map that forgets what has not been asked for while two generations passed.
#[derive(Debug)]
pub(crate) struct Generations<K, T> {
    young: HashMap<K, T>,
    old: HashMap<K, T>,
    generation_size: usize,
}

impl<K: Copy + Eq + Hash, T: Copy> Generations<K, T> {
    /// Sized to take at most a few percent of `memory`.
    pub(crate) fn new(memory: usize) -> Self {
        Self {
            young: HashMap::default(),
            old: HashMap::default(),
            generation_size: (memory / 1200).clamp(112, 1 << 20),
        }
    }

    pub(crate) fn get(&mut self, key: K) -> Option<T> {
        self.young
            .get(&key)
            .copied()
            .or_else(|| self.old.remove(&key).inspect(|&value| self.insert(key, value)))
    }

    pub(crate) fn insert(&mut self, key: K, value: T) {
        if self.young.len() >= self.generation_size && !self.young.contains_key(&key) {
            self.age();
        }
        self.old.remove(&key);
        self.young.insert(key, value);
    }

    pub(crate) fn remove(&mut self, key: K) -> Option<T> {
        self.young.remove(&key).or_else(|| self.old.remove(&key))
    }

    /// The old generation, and the young one.
    pub(crate) fn entries(&self) -> [&HashMap<K, T>; 2] {
        [&self.old, &self.young]
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.young.values_mut().chain(self.old.values_mut())
    }

    /// Keeps the entries for which `keep` is true. It may change them.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(K, &mut T) -> bool) {
        for generation in [&mut self.old, &mut self.young] {
            generation.retain(|&key, value| keep(key, value));
        }
    }

    pub(crate) fn clear(&mut self) {
        (self.young, self.old) = Default::default();
    }

    pub(crate) fn age(&mut self) {
        self.old = std::mem::take(&mut self.young);
    }

    pub(crate) fn memory(&self) -> usize {
        (self.young.capacity() + self.old.capacity()) * (size_of::<(K, T)>() + 2)
    }
}
