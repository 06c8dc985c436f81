//! Carrying edge keys from one dictionary to another: across a restart, or between machines.

use serde::{Deserialize, Serialize};

use super::dictionary::{Dictionary, DictionaryReader, EdgeKey, numbered_code};
use super::names::NameId;
use super::update::{EdgeType, Update};

/// A copy of a dictionary's tables that can be serialized, each in the order of its numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedDictionary {
    pub names: Vec<String>,
    pub rels: Vec<NameId>,
    pub edges: Vec<[u32; 3]>,
}

impl SavedDictionary {
    /// Copies the tables of `dictionary`.
    pub fn of(dictionary: &Dictionary) -> Self {
        let DictionaryReader { names, rels, edges, .. } = dictionary.reader();
        Self {
            names: (0..names.len() as u32).map(|index| names.text(index << 1 | 1)).collect(),
            rels: (0..rels.len() as u32).map(|number| rels.value(number)).collect(),
            edges: (0..edges.len() as u32).map(|number| edges.value(number)).collect(),
        }
    }

    /// Rebuilds the dictionary, with the same ids and numbers.
    pub fn load(&self) -> Dictionary {
        let mut dictionary = Dictionary::default();
        for name in &self.names {
            dictionary.names.get_mut().intern(name);
        }
        for &rel in &self.rels {
            dictionary.rels.get_mut().number(rel);
        }
        for &edge in &self.edges {
            dictionary.edges.get_mut().number(edge);
        }
        dictionary
    }
}

const UNKNOWN: u32 = u32::MAX;

/// Maps the ids and keys of one dictionary to those of another, adding to it only the names that it is asked for.
pub struct Translator<'a> {
    from: DictionaryReader<'a>,
    to: &'a Dictionary,
    /// Whether this is the label view, in which every edge key is the number of a labelled edge.
    labelled: bool,
    names: Vec<NameId>,
    rels: Vec<u32>,
}

impl<'a> Translator<'a> {
    /// A translator from `from` to `to`. It keeps `from` locked for reading until it is dropped.
    pub fn new(from: &'a Dictionary, to: &'a Dictionary, labelled: bool) -> Self {
        let from = from.reader();
        Self { names: vec![UNKNOWN; from.names.len()], rels: vec![UNKNOWN; from.rels.len()], from, to, labelled }
    }

    /// Translates the id of a name.
    #[inline(always)]
    pub fn name(&mut self, id: NameId) -> NameId {
        match id & 1 {
            0 => id,
            _ if self.names[id as usize >> 1] == UNKNOWN => self.learn_name(id),
            _ => self.names[id as usize >> 1],
        }
    }

    #[cold]
    fn learn_name(&mut self, id: NameId) -> NameId {
        self.names[id as usize >> 1] = self.from.names.with_text(id, |name| self.to.names.write().intern(name));
        self.names[id as usize >> 1]
    }

    #[inline(always)]
    fn kind(&mut self, edge_type: EdgeType) -> EdgeType {
        let rel = edge_type as usize >> 1;
        if self.rels[rel] == UNKNOWN {
            let name = self.name(self.from.rel(edge_type));
            self.rels[rel] = self.to.rel_number(name);
        }
        self.rels[rel] << 1 | edge_type & 1
    }

    /// Translates an edge key.
    #[inline(always)]
    pub fn code(&mut self, edge_key: EdgeKey) -> EdgeKey {
        let [src, dst, edge_type] = self.from.edge(edge_key);
        let [src, dst, edge_type] = [self.name(src), self.name(dst), self.kind(edge_type)];
        if self.labelled { self.to.labelled_code([src, dst, edge_type]) } else { self.to.code(src, dst, edge_type) }
    }

    /// Translates an update's nodes and edge type.
    pub fn update(&mut self, update: &Update) -> Update {
        let edge_type =
            if self.labelled { self.code(numbered_code(update.kind)) as u32 } else { self.kind(update.kind) };
        Update { src: self.name(update.src), dst: self.name(update.dst), kind: edge_type, ..*update }
    }
}
