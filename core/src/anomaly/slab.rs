//! Keys numbered in order of first appearance, each with a value. A dropped key's number is used again.

use hashbrown::HashTable;

use crate::graph::dictionary::EdgeKey;
use crate::hash::hash;
use crate::prefetch::{prefetch, prefetch_wide};

/// Fills the rest of a short key, and all of an empty slot's.
const BLANK: EdgeKey = EdgeKey::MAX;

/// A map from keys to values in which each key keeps one slot, its index in `values`, until it is removed.
#[derive(Debug, Clone)]
pub struct KeyedSlab<T> {
    pub(super) longest_key: usize,
    pub(super) keys: Vec<EdgeKey>,
    pub values: Vec<T>,
    pub(super) free: Vec<u32>,
    pub(super) index: HashTable<u32>,
}

#[inline]
fn key_at(keys: &[EdgeKey], longest_key: usize, slot: usize) -> &[EdgeKey] {
    let padded = &keys[slot * longest_key..][..longest_key];
    &padded[..padded.iter().take_while(|&&word| word != BLANK).count()]
}

impl<T> KeyedSlab<T> {
    /// An empty slab for keys of up to `longest_key` words.
    pub fn new(longest_key: usize) -> Self {
        Self { longest_key, keys: Vec::new(), values: Vec::new(), free: Vec::new(), index: HashTable::new() }
    }

    /// How many keys it holds.
    #[expect(clippy::len_without_is_empty, reason = "callers only count")]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// The key in `slot`, which is empty if the slot is free.
    #[inline]
    pub fn key(&self, slot: usize) -> &[EdgeKey] {
        key_at(&self.keys, self.longest_key, slot)
    }

    /// The slots in use, in ascending order.
    pub fn slots(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len()).filter(|&slot| !self.key(slot).is_empty())
    }

    /// The slot of `key`, if it is there.
    #[inline(always)]
    pub fn find(&self, key: &[EdgeKey]) -> Option<usize> {
        let found = match (key, self.longest_key) {
            (&[word], 1) => self.index.find(hash(key), |&slot| self.keys[slot as usize] == word),
            _ => self.index.find(hash(key), |&slot| self.key(slot as usize).iter().eq(key)),
        };
        found.map(|&slot| slot as usize)
    }

    /// The slot that `key` is likely to have, found without reading any key.
    #[inline(always)]
    pub fn likely_slot(&self, key: &[EdgeKey]) -> Option<usize> {
        self.index.find(hash(key), |_| true).map(|&slot| slot as usize)
    }

    /// Starts to load the key and the value in `slot`.
    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        prefetch(&self.keys, slot * self.longest_key);
        prefetch_wide(&self.values, slot);
    }

    /// The slot of `key`, which is inserted with the value `new` if it is absent.
    #[inline(always)]
    pub fn slot(&mut self, key: &[EdgeKey], new: T) -> usize {
        match self.find(key) {
            Some(slot) => slot,
            None => self.insert(key, new),
        }
    }

    fn insert(&mut self, key: &[EdgeKey], value: T) -> usize {
        let slot = self.free.pop().map_or(self.values.len(), |slot| slot as usize);
        match self.values.get_mut(slot) {
            Some(old) => *old = value,
            None => self.values.push(value),
        }
        self.keys.resize(self.values.len() * self.longest_key, BLANK);
        self.keys[slot * self.longest_key..][..key.len()].copy_from_slice(key);
        self.index_slot(slot);
        slot
    }

    fn index_slot(&mut self, slot: usize) {
        let hash_of = |&slot: &u32| hash(key_at(&self.keys, self.longest_key, slot as usize));
        self.index.insert_unique(hash_of(&(slot as u32)), slot as u32, hash_of);
    }

    /// Removes the key in `slot`, and frees the slot for reuse.
    pub fn remove(&mut self, slot: usize) {
        if let Ok(entry) = self.index.find_entry(hash(self.key(slot)), |&other| other as usize == slot) {
            entry.remove();
            self.keys[slot * self.longest_key..][..self.longest_key].fill(BLANK);
            self.free.push(slot as u32);
        }
    }

    /// Translates every word of every key and rebuilds the index, which a slab that was just loaded lacks.
    pub fn rekey(&mut self, mut translate: impl FnMut(EdgeKey) -> EdgeKey) {
        for word in &mut self.keys {
            if *word != BLANK {
                *word = translate(*word);
            }
        }
        self.index.clear();
        let slots: Vec<usize> = self.slots().collect();
        for slot in slots {
            self.index_slot(slot);
        }
    }

    /// An estimate of the memory that the slab takes, in bytes.
    pub fn bytes(&self) -> usize {
        self.keys.capacity() * 8 + self.values.capacity() * size_of::<T>() + self.index.capacity() * 6
    }
}
