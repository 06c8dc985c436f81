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
    /// The direction of `entry` at the node in `slot`, which is one of its ends.
    #[inline]
    pub fn of(entry: &Entry, slot: Slot) -> Self {
        match entry.ends.map(|end| end == slot) {
            [true, true] => Self::Loop,
            [true, false] => Self::Out,
            [false, _] => Self::In,
        }
    }
}

/// The running totals of a node's updates of one direction and edge type.
#[derive(Debug)]
pub struct PrefixCounts {
    pub direction: Direction,
    pub kind: EdgeType,
    /// Each entry's position, and the updates up to and including it.
    totals: Vec<(Position, u64)>,
}

impl PrefixCounts {
    /// How many of the updates lie at `positions` in the window.
    pub fn updates_in(&self, positions: Range<Position>) -> u64 {
        let before = |position| {
            let entries = self.totals.partition_point(|&(at, _)| at < position);
            entries.checked_sub(1).map_or(0, |last| self.totals[last].1)
        };
        before(positions.end) - before(positions.start)
    }
}

/// The prefix counts of busy nodes. A node's are built when they are first asked for, and extended after that.
#[derive(Debug, Default)]
pub struct PrefixCountIndex {
    generation: u64,
    /// Each node's newest indexed entry, and its prefix counts.
    nodes: HashMap<Slot, (Position, Vec<PrefixCounts>)>,
}

impl PrefixCountIndex {
    /// The up-to-date prefix counts of the node in `slot`, one for each direction and edge type.
    pub fn counts(&mut self, window: &Window, slot: Slot) -> &[PrefixCounts] {
        if self.generation != window.generation() {
            self.generation = window.generation();
            self.nodes.clear();
        }
        let (indexed, counts) = self.nodes.entry(slot).or_default();
        let new: Vec<_> = window.at(slot).take_while(|(position, _)| position > indexed).collect();
        for (position, entry) in new.into_iter().rev() {
            let (direction, edge_type) = (Direction::of(entry, slot), entry.kind);
            let at = counts
                .iter()
                .position(|prefix| (prefix.direction, prefix.kind) == (direction, edge_type))
                .unwrap_or_else(|| {
                    counts.push(PrefixCounts { direction, kind: edge_type, totals: Vec::new() });
                    counts.len() - 1
                });
            let totals = &mut counts[at].totals;
            totals.push((position, totals.last().map_or(0, |last| last.1) + u64::from(entry.count)));
            *indexed = position;
        }
        counts
    }
}
