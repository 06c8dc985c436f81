//! Carrying codes from one vocabulary to another: across a restart, or between machines.

use serde::{Deserialize, Serialize};

use super::dictionary::{Dictionary, DictionaryReader, EdgeKey, numbered_code};
use super::names::NameId;
use super::update::{EdgeType, Update};

/// A vocabulary's tables, in the order of their numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedDictionary {
    pub names: Vec<String>,
    pub rels: Vec<NameId>,
    pub edges: Vec<[u32; 3]>,
}

impl SavedDictionary {
    pub fn of(dictionary: &Dictionary) -> Self {
        let DictionaryReader { names, rels, edges } = dictionary.reader();
        Self {
            names: (0..names.len() as u32).map(|index| names.text(index << 1 | 1)).collect(),
            rels: (0..rels.len() as u32).map(|number| rels.value(number)).collect(),
            edges: (0..edges.len() as u32).map(|number| edges.value(number)).collect(),
        }
    }

    pub fn load(&self) -> Dictionary {
        let mut dictionary = Dictionary::default();
        self.names.iter().for_each(|name| _ = dictionary.names.get_mut().intern(name));
        self.rels.iter().for_each(|&rel| _ = dictionary.rels.get_mut().number(rel));
        self.edges.iter().for_each(|&edge| _ = dictionary.edges.get_mut().number(edge));
        dictionary
    }
}

const UNKNOWN: u32 = u32::MAX;

/// Adds to `to` only the names that it is asked for.
pub struct Translator<'a> {
    from: DictionaryReader<'a>,
    to: &'a Dictionary,
    /// In the label view, every code is the number of a labelled edge.
    labelled: bool,
    names: Vec<NameId>,
    rels: Vec<u32>,
}

impl<'a> Translator<'a> {
    pub fn new(from: &'a Dictionary, to: &'a Dictionary, labelled: bool) -> Self {
        let from = from.reader();
        Self { names: vec![UNKNOWN; from.names.len()], rels: vec![UNKNOWN; from.rels.len()], from, to, labelled }
    }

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
    fn kind(&mut self, kind: EdgeType) -> EdgeType {
        let rel = kind as usize >> 1;
        if self.rels[rel] == UNKNOWN {
            let name = self.name(self.from.rel(kind));
            self.rels[rel] = self.to.rel_number(name);
        }
        self.rels[rel] << 1 | kind & 1
    }

    #[inline(always)]
    pub fn code(&mut self, code: EdgeKey) -> EdgeKey {
        let [src, dst, kind] = self.from.edge(code);
        let [src, dst, kind] = [self.name(src), self.name(dst), self.kind(kind)];
        if self.labelled { numbered_code(self.to.edge_number([src, dst, kind])) } else { self.to.code(src, dst, kind) }
    }

    pub fn update(&mut self, update: &Update) -> Update {
        let kind = if self.labelled { self.code(numbered_code(update.kind)) as u32 } else { self.kind(update.kind) };
        Update { src: self.name(update.src), dst: self.name(update.dst), kind, ..*update }
    }
}
