//! The tables that give the numbers in updates and snippet keys their meaning.

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::names::{EMPTY, NameId, NameInterner};
use super::text;
use super::update::EdgeType;

/// One update of a snippet in 63 bits: source, destination and kind, or their number in a table.
pub type EdgeKey = u64;

/// Codes hold 27 + 27 + 7 bits, or with this flag 22 + 22 + 17.
const MANY_KINDS: EdgeKey = 1 << 61;
const NUMBERED: EdgeKey = 1 << 62;

/// Gives each distinct value the next number.
#[derive(Debug)]
pub struct Numbering<T> {
    values: Vec<T>,
    numbers: HashMap<T, u32>,
}

impl<T: Copy + Eq + std::hash::Hash> Numbering<T> {
    fn of(values: &[T]) -> Self {
        Self { values: values.to_vec(), numbers: values.iter().copied().zip(0..).collect() }
    }

    pub fn find(&self, value: T) -> Option<u32> {
        self.numbers.get(&value).copied()
    }

    pub fn number(&mut self, value: T) -> u32 {
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() as u32 - 1
        })
    }

    pub fn value(&self, number: u32) -> T {
        self.values[number as usize]
    }

    #[expect(clippy::len_without_is_empty, reason = "callers only count")]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<T>() + self.numbers.capacity() * (size_of::<T>() + 6)
    }
}

/// Shared by the threads of one query. Locks are taken in the order of the fields.
#[derive(Debug)]
pub struct Dictionary {
    pub names: RwLock<NameInterner>,
    pub rels: RwLock<Numbering<NameId>>,
    pub edges: RwLock<Numbering<[u32; 3]>>,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self { names: RwLock::default(), rels: Numbering::of(&[EMPTY]).into(), edges: Numbering::of(&[]).into() }
    }
}

impl Dictionary {
    #[inline]
    pub fn code(&self, src: NameId, dst: NameId, kind: EdgeType) -> EdgeKey {
        let pack = |node_bits: u32| {
            (EdgeKey::from(src) << node_bits | EdgeKey::from(dst)) << (61 - 2 * node_bits) | EdgeKey::from(kind)
        };
        if (src | dst) >> 27 == 0 && kind >> 7 == 0 {
            pack(27)
        } else if (src | dst) >> 22 == 0 && kind >> 17 == 0 {
            MANY_KINDS | pack(22)
        } else {
            numbered_code(self.edge_number([src, dst, kind]))
        }
    }

    pub fn edge_number(&self, edge: [u32; 3]) -> u32 {
        let known = self.edges.read().find(edge);
        known.unwrap_or_else(|| self.edges.write().number(edge))
    }

    pub fn rel_number(&self, rel: NameId) -> u32 {
        let known = self.rels.read().find(rel);
        known.unwrap_or_else(|| self.rels.write().number(rel))
    }

    pub fn text(&self, key: &[EdgeKey]) -> String {
        let mut text = String::new();
        self.reader().write_snippet(&mut text, key);
        text
    }

    /// The key of a snippet's text, which is empty if it is none.
    pub fn key(&self, snippet: &str, labelled: bool) -> Vec<EdgeKey> {
        let name = |name: &str| self.names.write().intern(name);
        let code = |update: text::ParsedUpdate| {
            let kind = self.rel_number(name(&update.rel.unwrap_or_default())) << 1 | EdgeType::from(update.deleted);
            let (src, dst) = (name(&update.src), name(&update.dst));
            if labelled { numbered_code(self.edge_number([src, dst, kind])) } else { self.code(src, dst, kind) }
        };
        text::parse(snippet).unwrap_or_default().into_iter().map(code).collect()
    }

    /// Locks the tables for reading. Intern nothing until it is dropped.
    pub fn reader(&self) -> DictionaryReader<'_> {
        DictionaryReader { names: self.names.read(), rels: self.rels.read(), edges: self.edges.read() }
    }

    pub fn bytes(&self) -> usize {
        let reader = self.reader();
        reader.names.bytes() + reader.rels.bytes() + reader.edges.bytes()
    }
}

#[inline]
pub fn numbered_code(number: u32) -> EdgeKey {
    NUMBERED | EdgeKey::from(number)
}

pub struct DictionaryReader<'a> {
    pub names: parking_lot::RwLockReadGuard<'a, NameInterner>,
    pub rels: parking_lot::RwLockReadGuard<'a, Numbering<NameId>>,
    pub edges: parking_lot::RwLockReadGuard<'a, Numbering<[u32; 3]>>,
}

impl DictionaryReader<'_> {
    /// The source, destination and kind in a code.
    #[inline]
    pub fn edge(&self, code: EdgeKey) -> [u32; 3] {
        if code & NUMBERED != 0 {
            return self.edges.value(code as u32);
        }
        let node_bits = if code & MANY_KINDS == 0 { 27 } else { 22 };
        let kind_bits = 61 - 2 * node_bits;
        let field = |shift: u32, bits: u32| (code >> shift) as u32 & ((1 << bits) - 1);
        [field(kind_bits + node_bits, node_bits), field(kind_bits, node_bits), field(0, kind_bits)]
    }

    pub fn rel(&self, kind: EdgeType) -> NameId {
        self.rels.value(kind >> 1)
    }

    #[inline]
    pub fn write_snippet(&self, out: &mut String, key: &[EdgeKey]) {
        for (at, &code) in key.iter().enumerate() {
            if at > 0 {
                out.push_str(text::SEPARATOR);
            }
            let [src, dst, kind] = self.edge(code);
            let rel = (kind >> 1 != 0).then(|| self.rel(kind));
            text::write_update(out, kind & 1 == 1, src, rel, dst, |out, name| self.names.write(out, name));
        }
    }
}
