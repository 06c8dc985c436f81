//! An edge update as the algorithms see it.

use bytemuck::{Pod, Zeroable};

use super::names::NameId;
use crate::time::clock::Tick;

/// An edge type's number, doubled, plus one for a deletion. Type 0 is none.
pub type EdgeType = u32;

/// A run of equal updates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Update {
    pub ts: Tick,
    pub seq: i64,
    pub src: NameId,
    pub dst: NameId,
    /// In the label view, the number of the labelled edge in the dictionary instead.
    pub kind: EdgeType,
    pub count: u32,
}

impl Update {
    /// Takes in the next update of the stream if it is the same again.
    #[inline]
    pub fn absorb(&mut self, next: &Self) -> bool {
        let same = (self.ts, self.src, self.dst, self.kind) == (next.ts, next.src, next.dst, next.kind);
        same && self.count.checked_add(next.count).map(|sum| self.count = sum).is_some()
    }
}
