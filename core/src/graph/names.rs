//! Nodes, labels and edge types as 32-bit ids.
//!
//! A small whole number is its own id, doubled, and needs no lookup. Any other name gets the next
//! odd id. The text `7` and the integer 7 are one node, since they are written alike; `007` is another.

use std::cmp::Ordering;

use hashbrown::HashMap;

use super::name_index::{NameIndex, NameKey, ends};
use super::text;
use crate::prefetch::prefetch;

/// The id of a name: even for a small whole number, and odd for an interned text.
pub type NameId = u32;

/// Whole numbers below this need no interning. Doubled, they fit the 27 bits that an edge key has for a node.
pub const SMALL: u64 = 1 << 26;
/// The id of the empty name, which as an edge type means none.
pub const EMPTY: NameId = 1;
/// The id of NULL, where rows are grouped by columns that may have it. It is even, but past every small number.
pub const NULL: NameId = 2 * SMALL as NameId;
/// What `find_all` gives for a name without an id.
pub const ABSENT: NameId = NameId::MAX;
/// Names are looked up this many at a time. It is a round value, enough for their cache misses to overlap.
pub const STEP: usize = 64;
/// Fewer names than this stay in the cache. It is a round value.
const MAX_CACHED: usize = 1 << 14;

/// Gives each distinct name an id, and finds the name of an id.
#[derive(Debug)]
pub struct NameInterner {
    texts: String,
    ends: Vec<usize>,
    by_text: NameIndex,
    /// Saves writing out large integers just to look them up.
    by_integer: HashMap<i64, NameId>,
}

impl Default for NameInterner {
    fn default() -> Self {
        let (texts, ends, by_text, by_integer) = Default::default();
        let mut names = Self { texts, ends, by_text, by_integer };
        names.intern("");
        names
    }
}

/// The id of `number`, if it is a whole number small enough to need no interning.
#[inline]
pub fn small_id(number: i64) -> Option<NameId> {
    ((number as u64) < SMALL).then_some((number as NameId) << 1)
}

#[inline]
fn small_id_of_text(name: &str) -> Option<NameId> {
    match name.as_bytes() {
        _ if name.len() > 8 => None,
        [b'0'] => Some(0),
        digits @ [b'1'..=b'9', ..] => {
            let append = |number, digit: &u8| digit.is_ascii_digit().then(|| 10 * number + i64::from(digit - b'0'));
            small_id(digits.iter().try_fold(0, append)?)
        }
        _ => None,
    }
}

impl NameInterner {
    /// The most names that may be interned. It is a round value that keeps every id within 32 bits.
    pub const MAX_NAMES: usize = 1 << 30;

    /// Where the text of an interned name lies.
    #[inline]
    fn range(&self, id: NameId) -> std::ops::Range<usize> {
        let index = id as usize >> 1;
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[index]
    }

    #[inline(always)]
    fn has_text(&self, id: NameId, name: &str) -> bool {
        let (own, name) = (&self.texts.as_bytes()[self.range(id)], name.as_bytes());
        match ends(name) {
            Some(others) => own.len() == name.len() && ends(own) == Some(others),
            None => own == name,
        }
    }

    /// The id of `name`, if it has one.
    #[inline(always)]
    pub fn find(&self, name: &str) -> Option<NameId> {
        if let Some(id) = small_id_of_text(name) {
            return Some(id);
        }
        let key = self.by_text.key(name);
        self.by_text.find(
            key,
            self.by_text.home(key),
            #[inline(always)]
            |id| !key.is_long() || self.has_text(id, name),
        )
    }

    /// Finds the ids of up to `STEP` names, and gives `ABSENT` for those that have none. Each step of the search is taken
    /// for all the names before the next, so that it seldom waits for memory.
    pub fn find_all(&self, names: &[&str], ids: &mut [NameId]) {
        if self.len() < MAX_CACHED {
            for (name, id) in names.iter().zip(ids) {
                *id = self.find(name).unwrap_or(ABSENT);
            }
            return;
        }
        let mut searches = [(NameKey::default(), 0); STEP];
        for ((name, id), search) in names.iter().zip(&mut *ids).zip(&mut searches) {
            *id = small_id_of_text(name).unwrap_or(ABSENT);
            if *id == ABSENT {
                let key = self.by_text.key(name);
                *search = (key, self.by_text.home(key));
                self.by_text.prefetch(search.1);
            }
        }
        let mut has_long = false;
        for (id, &(key, home)) in ids.iter_mut().zip(&searches) {
            if *id == ABSENT {
                *id = self.by_text.find(key, home, |_| true).unwrap_or(ABSENT);
                has_long |= key.is_long();
            }
        }
        if !has_long {
            return;
        }
        self.prefetch_texts(ids.iter().copied().filter(|&id| id != ABSENT));
        for ((name, id), (key, _)) in names.iter().zip(ids).zip(&searches) {
            if key.is_long() && *id != ABSENT && !self.has_text(*id, name) {
                *id = self.find(name).unwrap_or(ABSENT);
            }
        }
    }

    /// Starts to load the texts of some dozens of names.
    #[inline]
    pub fn prefetch_texts(&self, ids: impl Iterator<Item = NameId> + Clone) {
        if self.len() < MAX_CACHED {
            return;
        }
        let interned = ids.filter(|id| id & 1 == 1);
        for id in interned.clone() {
            prefetch(&self.ends, id as usize >> 1);
        }
        for id in interned {
            let range = self.range(id);
            prefetch(self.texts.as_bytes(), range.start);
            prefetch(self.texts.as_bytes(), range.end);
        }
    }

    /// The id of `name`, which gets the next one if it is new.
    pub fn intern(&mut self, name: &str) -> NameId {
        self.find(name).unwrap_or_else(|| {
            let id = (self.ends.len() as NameId) << 1 | 1;
            self.texts.push_str(name);
            self.ends.push(self.texts.len());
            self.by_text.insert(self.by_text.key(name), id);
            id
        })
    }

    /// The id of `number`, if it is small or `intern_integer` has seen it.
    #[inline]
    pub fn find_integer(&self, number: i64) -> Option<NameId> {
        small_id(number).or_else(|| self.by_integer.get(&number).copied())
    }

    /// The id of `number`, which is that of its decimal text. It is interned if it is new.
    pub fn intern_integer(&mut self, number: i64) -> NameId {
        self.find_integer(number).unwrap_or_else(|| {
            let id = self.intern(itoa::Buffer::new().format(number));
            self.by_integer.insert(number, id);
            id
        })
    }

    /// Calls `then` with the name of `id`, without allocating.
    #[inline]
    pub fn with_text<T>(&self, id: NameId, then: impl FnOnce(&str) -> T) -> T {
        match id & 1 {
            0 => then(itoa::Buffer::new().format(id >> 1)),
            _ => then(&self.texts[self.range(id)]),
        }
    }

    /// The name of `id`, as a new string.
    pub fn text(&self, id: NameId) -> String {
        self.with_text(id, str::to_owned)
    }

    /// Writes the name as it stands in a snippet.
    #[inline]
    pub fn write(&self, out: &mut String, id: NameId) {
        self.with_text(id, |name| if id & 1 == 0 { out.push_str(name) } else { text::write_name(out, name) });
    }

    /// Orders two names as their column does: by value if it is `numeric`, else by bytes. The empty name is first.
    #[inline]
    pub fn compare(&self, left: NameId, right: NameId, numeric: bool) -> Ordering {
        if left == right || (numeric && (left | right) & 1 == 0) {
            return left.cmp(&right);
        }
        self.with_text(left, |left| {
            self.with_text(right, |right| {
                if numeric { left.parse::<i128>().ok().cmp(&right.parse().ok()) } else { left.cmp(right) }
            })
        })
    }

    /// How many names are interned, counting the empty one but no small whole numbers.
    #[expect(clippy::len_without_is_empty, reason = "callers only count")]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The length of all the interned names together.
    pub fn text_bytes(&self) -> usize {
        self.texts.len()
    }

    /// An estimate of the memory that the names take, in bytes.
    pub fn bytes(&self) -> usize {
        self.texts.capacity() + self.ends.capacity() * 8 + self.by_text.bytes() + self.by_integer.capacity() * 20
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn names_found_together_have_the_ids_that_a_map_gives() {
        let (mut rng, letters) = (rand_pcg::Pcg64::seed_from_u64(1), ['\0', '0', '1', 'é']);
        let (mut names, mut known) = (NameInterner::default(), HashMap::from([(String::new(), EMPTY)]));
        for _ in 0..1500 {
            let mut name = || (0..rng.random_range(0..28)).map(|_| letters[rng.random_range(0..4)]).collect();
            let batch: [String; STEP] = std::array::from_fn(|_| name());
            let mut ids = [0; STEP];
            names.find_all(&batch.each_ref().map(String::as_str), &mut ids);
            for (name, id) in batch.iter().zip(ids) {
                assert_eq!(id, known.get(name).copied().or(small_id_of_text(name)).unwrap_or(ABSENT), "{name:?}");
            }
            for name in batch {
                let id = names.intern(&name);
                assert_eq!(names.text(id), name);
                assert_eq!(*known.entry(name).or_insert(id), id);
            }
        }
        assert!(names.len() > 2 * MAX_CACHED);
    }
}
