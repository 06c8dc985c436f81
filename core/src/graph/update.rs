//! An edge update as the algorithms see it.

use bytemuck::{Pod, Zeroable};

use super::names::NameId;
use crate::time::clock::Tick;

/// The number of an edge's relation, doubled, plus one for a deletion. Relation 0 means that it has none.
pub type EdgeType = u32;

/// A run of equal updates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Update {
    pub ts: Tick,
    pub seq: i64,
    pub src: NameId,
    pub dst: NameId,
    /// The edge type, or in the label view the number of the labelled edge in the dictionary.
    pub kind: EdgeType,
    pub count: u32,
}

impl Update {
    /// Adds `next` to this run if it is the same update again and the count fits. Returns whether it did.
    #[inline]
    pub fn absorb(&mut self, next: &Self) -> bool {
        let same = (self.ts, self.src, self.dst, self.kind) == (next.ts, next.src, next.dst, next.kind);
        same && self.count.checked_add(next.count).map(|sum| self.count = sum).is_some()
    }
}
