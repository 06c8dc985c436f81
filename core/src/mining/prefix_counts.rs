//! Running totals of a busy node's updates, so that any stretch of them is counted by two searches.

use std::ops::Range;

use hashbrown::HashMap;

use super::window::{Entry, Position, Slot, Window};
use crate::graph::update::EdgeType;

/// How an update meets a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    Out,
    In,
    Loop,
}

impl Direction {
    #[inline]
    pub fn of(entry: &Entry, slot: Slot) -> Self {
        match entry.ends.map(|end| end == slot) {
            [true, true] => Self::Loop,
            [true, false] => Self::Out,
            [false, _] => Self::In,
        }
    }
}

/// A node's updates of one way and kind.
#[derive(Debug)]
pub struct PrefixCounts {
    pub direction: Direction,
    pub kind: EdgeType,
    /// Each entry's position, and the updates up to and including it.
    totals: Vec<(Position, u64)>,
}

impl PrefixCounts {
    pub fn updates_in(&self, positions: Range<Position>) -> u64 {
        let before = |position| {
            let entries = self.totals.partition_point(|&(at, _)| at < position);
            entries.checked_sub(1).map_or(0, |last| self.totals[last].1)
        };
        before(positions.end) - before(positions.start)
    }
}

/// Built for a node when it is first asked for, and extended after that.
#[derive(Debug, Default)]
pub struct PrefixCountIndex {
    generation: u64,
    /// Each node's newest entry so far, and its lanes.
    nodes: HashMap<Slot, (Position, Vec<PrefixCounts>)>,
}

impl PrefixCountIndex {
    pub fn counts(&mut self, window: &Window, slot: Slot) -> &[PrefixCounts] {
        if std::mem::replace(&mut self.generation, window.generation()) != window.generation() {
            self.nodes.clear();
        }
        let (indexed, counts) = self.nodes.entry(slot).or_default();
        let new: Vec<_> = window.at(slot).take_while(|(position, _)| position > indexed).collect();
        for (position, entry) in new.into_iter().rev() {
            let (direction, kind) = (Direction::of(entry, slot), entry.kind);
            let at = counts
                .iter()
                .position(|prefix| (prefix.direction, prefix.kind) == (direction, kind))
                .unwrap_or_else(|| {
                    counts.push(PrefixCounts { direction, kind, totals: Vec::new() });
                    counts.len() - 1
                });
            let totals = &mut counts[at].totals;
            totals.push((position, totals.last().map_or(0, |last| last.1) + u64::from(entry.count)));
            *indexed = position;
        }
        counts
    }
}
