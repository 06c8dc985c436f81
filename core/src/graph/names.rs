//! Nodes, labels and edge types as 32-bit ids.
//!
//! A small whole number is its own id, doubled, and needs no lookup. Any other name gets the next
//! odd id. The text `7` and the integer 7 are one node, since they are written alike; `007` is another.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};

use super::text;

/// The id of a name: even for a small whole number, and odd for an interned text.
pub type NameId = u32;

/// Whole numbers below this need no interning. Doubled, they fit the 27 bits that an edge key has for a node.
pub const SMALL: u64 = 1 << 26;
/// The id of the empty name, which as an edge type means none.
pub const EMPTY: NameId = 1;

/// Gives each distinct name an id, and finds the name of an id.
#[derive(Debug)]
pub struct NameInterner {
    texts: String,
    ends: Vec<usize>,
    by_text: HashTable<u32>,
    /// Saves writing out large integers just to look them up.
    by_integer: HashMap<i64, NameId>,
    hasher: RandomState,
}

impl Default for NameInterner {
    fn default() -> Self {
        let (texts, ends, by_text, by_integer, hasher) = Default::default();
        let mut names = Self { texts, ends, by_text, by_integer, hasher };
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
        [b'0'] => Some(0),
        [b'1'..=b'9', ..] if name.len() <= 8 => small_id(name.parse().ok()?),
        _ => None,
    }
}

fn text_at<'a>(texts: &'a str, ends: &[usize], index: u32) -> &'a str {
    let index = index as usize;
    &texts[index.checked_sub(1).map_or(0, |previous| ends[previous])..ends[index]]
}

impl NameInterner {
    /// The most names that may be interned. It is a round value that keeps every id within 32 bits.
    pub const MAX_NAMES: usize = 1 << 30;

    /// The id of `name`, if it has one.
    #[inline]
    pub fn find(&self, name: &str) -> Option<NameId> {
        small_id_of_text(name).or_else(|| {
            let same = |&index: &u32| text_at(&self.texts, &self.ends, index) == name;
            self.by_text.find(self.hasher.hash_one(name), same).map(|index| index << 1 | 1)
        })
    }

    /// The id of `name`, which gets the next one if it is new.
    pub fn intern(&mut self, name: &str) -> NameId {
        self.find(name).unwrap_or_else(|| {
            let index = self.ends.len() as u32;
            self.texts.push_str(name);
            self.ends.push(self.texts.len());
            let rehash = |&index: &u32| self.hasher.hash_one(text_at(&self.texts, &self.ends, index));
            self.by_text.insert_unique(self.hasher.hash_one(name), index, rehash);
            index << 1 | 1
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
            _ => then(text_at(&self.texts, &self.ends, id >> 1)),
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
        self.texts.capacity() + self.ends.capacity() * 8 + self.by_text.capacity() * 6 + self.by_integer.capacity() * 20
    }
}
