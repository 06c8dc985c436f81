//! The hash table behind the interner. A short name lies in the table itself, so finding it takes one cache line.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::prefetch::prefetch_wide;

/// The most bytes of a name that a key holds.
const INLINE_BYTES: usize = 12;
/// The first byte of a long name's key. A short name's key has its bytes inverted, and UTF-8 has no 0xfe or 0xff.
const LONG: u8 = 1;
const MIN_SLOTS: usize = 16;

/// A short name itself, or the length and the hash of a long one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, packed(4))]
pub struct NameKey(u64, u32);

impl NameKey {
    /// Whether another name may have the same key.
    #[inline]
    pub fn is_long(self) -> bool {
        self.0 as u8 == LONG
    }
}

/// The two ends of a name of 8 to 32 bytes, which together cover it. They are hashed and compared without a loop.
#[inline(always)]
pub fn ends(name: &[u8]) -> Option<(u128, u128)> {
    match (name.first_chunk(), name.last_chunk()) {
        (Some(first), Some(last)) => {
            (name.len() <= 32).then(|| (u128::from_le_bytes(*first), u128::from_le_bytes(*last)))
        }
        _ => Some((u64::from_le_bytes(*name.first_chunk()?).into(), u64::from_le_bytes(*name.last_chunk()?).into())),
    }
}

#[derive(Debug, Clone, Copy, Default)]
#[repr(C, align(16))]
struct Slot {
    key: NameKey,
    /// It is 0 while the slot is vacant.
    value: u32,
}

/// A table from keys to values that are not 0, with linear probing.
#[derive(Debug)]
pub struct NameIndex {
    slots: Vec<Slot>,
    taken: usize,
    hasher: RandomState,
}

impl Default for NameIndex {
    fn default() -> Self {
        Self { slots: vec![Slot::default(); MIN_SLOTS], taken: 0, hasher: RandomState::default() }
    }
}

impl NameIndex {
    /// The key of `name`.
    #[inline(always)]
    pub fn key(&self, name: &str) -> NameKey {
        let (bytes, length) = (name.as_bytes(), name.len());
        if length > INLINE_BYTES {
            let hash = match ends(bytes) {
                Some((first, last)) => self.hasher.hash_one(first) ^ self.hasher.hash_one(last).rotate_left(29),
                None => self.hasher.hash_one(bytes),
            };
            return NameKey(hash << 8 | u64::from(LONG), length as u32);
        }
        let word = |four: &[u8; 4]| u64::from(!u32::from_le_bytes(*four));
        match (bytes.first_chunk::<8>(), bytes.first_chunk(), bytes.last_chunk()) {
            (Some(first), _, Some(last)) => {
                NameKey(!u64::from_le_bytes(*first), (word(last) >> (8 * (INLINE_BYTES - length))) as u32)
            }
            (_, Some(first), Some(last)) => NameKey(word(first) | word(last) << (8 * (length - 4)), 0),
            _ => NameKey(bytes.iter().rev().fold(0, |key, byte| key << 8 | u64::from(!byte)), 0),
        }
    }

    /// The slot at which the search for `key` starts.
    #[inline(always)]
    pub fn home(&self, key: NameKey) -> usize {
        let hash =
            if key.is_long() { key.0 >> 8 } else { self.hasher.hash_one(u128::from(key.0) << 64 | u128::from(key.1)) };
        hash as usize & (self.slots.len() - 1)
    }

    /// Starts to load the slots that a search from `home` is likely to read.
    #[inline(always)]
    pub fn prefetch(&self, home: usize) {
        prefetch_wide(&self.slots, home);
    }

    /// The first value under `key` that `is_wanted`.
    #[inline(always)]
    pub fn find(&self, key: NameKey, home: usize, is_wanted: impl Fn(u32) -> bool) -> Option<u32> {
        let mut at = home;
        loop {
            let slot = self.slots[at];
            if slot.value == 0 {
                return None;
            }
            if slot.key == key && is_wanted(slot.value) {
                return Some(slot.value);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    /// Adds a value under `key`, beside any that it has.
    pub fn insert(&mut self, key: NameKey, value: u32) {
        self.taken += 1;
        // At five eighths, most searches end in their first cache line. A small table can afford to be so sparse that
        // nearly all end in their first slot. These are round values.
        let eighths = if self.slots.len() < 1 << 15 { 1 } else { 5 };
        if 8 * self.taken > eighths * self.slots.len() {
            let larger = vec![Slot::default(); 2 * self.slots.len()];
            for slot in std::mem::replace(&mut self.slots, larger) {
                if slot.value != 0 {
                    self.place(slot);
                }
            }
        }
        self.place(Slot { key, value });
    }

    #[inline]
    fn place(&mut self, slot: Slot) {
        let mut at = self.home(slot.key);
        while self.slots[at].value != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.slots[at] = slot;
    }

    /// The memory that the table takes, in bytes.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }
}
