//! The tables that give the numbers in updates and snippet keys their meaning.

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::names::{EMPTY, NameId, NameInterner, STEP};
use super::text;
use super::update::EdgeType;

/// One update of a snippet in 63 bits: its source, destination and edge type, or their number in a table.
pub type EdgeKey = u64;

/// A key gives source, destination and edge type 27, 27 and 7 bits, or with this flag 22, 22 and 17.
const MANY_KINDS: EdgeKey = 1 << 61;
/// With this flag, a key holds an edge's number in `Dictionary::edges`.
const NUMBERED: EdgeKey = 1 << 62;

/// The edge types that a key without a flag has room for.
pub const FEW_TYPES: EdgeType = 1 << 7;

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

    /// The number of `value`, if it has one.
    pub fn find(&self, value: T) -> Option<u32> {
        self.numbers.get(&value).copied()
    }

    /// The number of `value`, which gets the next one if it is new.
    pub fn number(&mut self, value: T) -> u32 {
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() as u32 - 1
        })
    }

    /// The value that was given `number`.
    pub fn value(&self, number: u32) -> T {
        self.values[number as usize]
    }

    /// The values, in the order of their numbers.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// How many values have a number.
    #[expect(clippy::len_without_is_empty, reason = "callers only count")]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<T>() + self.numbers.capacity() * (size_of::<T>() + 6)
    }
}

/// The names, relations and numbered edges that edge keys refer to. The threads of one query share it, and take
/// its locks in the order of the fields.
#[derive(Debug)]
pub struct Dictionary {
    pub names: RwLock<NameInterner>,
    pub rels: RwLock<Numbering<NameId>>,
    pub edges: RwLock<Numbering<[u32; 3]>>,
    /// Whether `a->b` and `b->a` have different keys.
    pub directed: bool,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self::new(true)
    }
}

impl Dictionary {
    /// An empty dictionary, for edges with or without direction.
    pub fn new(directed: bool) -> Self {
        let (rels, edges) = (Numbering::of(&[EMPTY]).into(), Numbering::of(&[]).into());
        Self { names: RwLock::default(), rels, edges, directed }
    }

    /// The two ends of an edge in the order that its key has them.
    #[inline]
    fn ends(&self, src: NameId, dst: NameId) -> (NameId, NameId) {
        if self.directed { (src, dst) } else { (src.min(dst), src.max(dst)) }
    }

    /// The key of an edge between two labels, which is always numbered.
    pub fn labelled_code(&self, [src, dst, edge_type]: [u32; 3]) -> EdgeKey {
        let (src, dst) = self.ends(src, dst);
        numbered_code(self.edge_number([src, dst, edge_type]))
    }

    /// The key of an edge. Its parts are packed into the key if they fit, and otherwise the edge is numbered.
    #[inline(always)]
    pub fn code(&self, src: NameId, dst: NameId, edge_type: EdgeType) -> EdgeKey {
        let (src, dst) = self.ends(src, dst);
        if (src | dst) >> 27 == 0 && edge_type < FEW_TYPES {
            usual_code(src, dst, edge_type)
        } else if (src | dst) >> 22 == 0 && edge_type >> 17 == 0 {
            MANY_KINDS | packed([src, dst, edge_type], 22)
        } else {
            numbered_code(self.edge_number([src, dst, edge_type]))
        }
    }

    /// The number of a source, destination and edge type, which get the next one if they are new.
    #[inline(never)]
    pub fn edge_number(&self, edge: [u32; 3]) -> u32 {
        let known = self.edges.read().find(edge);
        known.unwrap_or_else(|| self.edges.write().number(edge))
    }

    /// The number of the relation named `rel`, which gets the next one if it is new.
    pub fn rel_number(&self, rel: NameId) -> u32 {
        let known = self.rels.read().find(rel);
        known.unwrap_or_else(|| self.rels.write().number(rel))
    }

    /// The text of the snippet with this key.
    pub fn text(&self, key: &[EdgeKey]) -> String {
        let mut text = String::new();
        self.reader().write_snippet(&mut text, key);
        text
    }

    /// The key of a snippet's text, which is empty if the text does not parse. `labelled` selects the label view.
    pub fn key(&self, snippet: &str, labelled: bool) -> Vec<EdgeKey> {
        let name = |name: &str| self.names.write().intern(name);
        let key_of = |update: text::ParsedUpdate| {
            let edge_type =
                self.rel_number(name(&update.rel.unwrap_or_default())) << 1 | EdgeType::from(update.deleted);
            let (src, dst) = (name(&update.src), name(&update.dst));
            if labelled { self.labelled_code([src, dst, edge_type]) } else { self.code(src, dst, edge_type) }
        };
        text::parse(snippet).unwrap_or_default().into_iter().map(key_of).collect()
    }

    /// Locks the tables for reading. Intern nothing until it is dropped.
    pub fn reader(&self) -> DictionaryReader<'_> {
        DictionaryReader {
            names: self.names.read(),
            rels: self.rels.read(),
            edges: self.edges.read(),
            directed: self.directed,
        }
    }

    /// An estimate of the memory that the tables take, in bytes.
    pub fn bytes(&self) -> usize {
        let reader = self.reader();
        reader.names.bytes() + reader.rels.bytes() + reader.edges.bytes()
    }
}

#[inline(always)]
fn packed(edge: [u32; 3], node_bits: u32) -> EdgeKey {
    let [src, dst, edge_type] = edge;
    (EdgeKey::from(src) << node_bits | EdgeKey::from(dst)) << (61 - 2 * node_bits) | EdgeKey::from(edge_type)
}

/// The key of a directed edge whose ends have up to 27 bits, and whose type is below `FEW_TYPES`.
#[inline(always)]
pub fn usual_code(src: NameId, dst: NameId, edge_type: EdgeType) -> EdgeKey {
    packed([src, dst, edge_type], 27)
}

/// The key of the edge that has this number in the dictionary.
#[inline]
pub fn numbered_code(number: u32) -> EdgeKey {
    NUMBERED | EdgeKey::from(number)
}

/// A dictionary with all its tables locked for reading.
pub struct DictionaryReader<'a> {
    pub names: parking_lot::RwLockReadGuard<'a, NameInterner>,
    pub rels: parking_lot::RwLockReadGuard<'a, Numbering<NameId>>,
    pub edges: parking_lot::RwLockReadGuard<'a, Numbering<[u32; 3]>>,
    pub directed: bool,
}

impl DictionaryReader<'_> {
    /// The source, destination and edge type that a key stands for.
    #[inline]
    pub fn edge(&self, edge_key: EdgeKey) -> [u32; 3] {
        if edge_key & NUMBERED != 0 {
            return self.edges.value(edge_key as u32);
        }
        let node_bits = if edge_key & MANY_KINDS == 0 { 27 } else { 22 };
        let type_bits = 61 - 2 * node_bits;
        let field = |shift: u32, bits: u32| (edge_key >> shift) as u32 & ((1 << bits) - 1);
        [field(type_bits + node_bits, node_bits), field(type_bits, node_bits), field(0, type_bits)]
    }

    /// The name of an edge type's relation.
    pub fn rel(&self, edge_type: EdgeType) -> NameId {
        self.rels.value(edge_type >> 1)
    }

    /// Starts to load the names in some dozens of keys.
    #[inline]
    pub fn prefetch_names(&self, keys: &[&[EdgeKey]]) {
        let mut ends = [[0; 2]; 4 * STEP];
        let mut edges = 0;
        for (ends, &edge_key) in ends.iter_mut().zip(keys.iter().copied().flatten()) {
            let [src, dst, _] = self.edge(edge_key);
            (*ends, edges) = ([src, dst], edges + 1);
        }
        self.names.prefetch_texts(ends[..edges].as_flattened().iter().copied());
    }

    /// Appends the text of the snippet with this key to `out`.
    #[inline]
    pub fn write_snippet(&self, out: &mut String, key: &[EdgeKey]) {
        for (at, &edge_key) in key.iter().enumerate() {
            if at > 0 {
                out.push_str(text::SEPARATOR);
            }
            let [src, dst, edge_type] = self.edge(edge_key);
            let rel = (edge_type >> 1 != 0).then(|| self.rel(edge_type));
            let form = text::UpdateForm { deleted: edge_type & 1 == 1, directed: self.directed };
            text::write_update(out, form, (src, rel, dst), |out, name| self.names.write(out, name));
        }
    }
}
