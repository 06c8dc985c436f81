//! Running totals of a busy node's updates, so that any stretch of them is counted by two searches.

use std::ops::Range;

use hashbrown::HashMap;

use super::window::{Entry, Position, Slot, Window};
use crate::graph::update::Kind;

/// How an update meets a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Way {
    Out,
    In,
    Loop,
}

impl Way {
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
pub struct Lane {
    pub way: Way,
    pub kind: Kind,
    /// Each entry's position, and the updates up to and including it.
    totals: Vec<(Position, u64)>,
}

impl Lane {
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
pub struct FarIndex {
    generation: u64,
    /// Each node's newest entry so far, and its lanes.
    nodes: HashMap<Slot, (Position, Vec<Lane>)>,
}

impl FarIndex {
    pub fn lanes(&mut self, window: &Window, slot: Slot) -> &[Lane] {
        if std::mem::replace(&mut self.generation, window.generation()) != window.generation() {
            self.nodes.clear();
        }
        let (indexed, lanes) = self.nodes.entry(slot).or_default();
        let new: Vec<_> = window.at(slot).take_while(|(position, _)| position > indexed).collect();
        for (position, entry) in new.into_iter().rev() {
            let (way, kind) = (Way::of(entry, slot), entry.kind);
            let at = lanes.iter().position(|lane| (lane.way, lane.kind) == (way, kind)).unwrap_or_else(|| {
                lanes.push(Lane { way, kind, totals: Vec::new() });
                lanes.len() - 1
            });
            let totals = &mut lanes[at].totals;
            totals.push((position, totals.last().map_or(0, |last| last.1) + u64::from(entry.count)));
            *indexed = position;
        }
        lanes
    }
}
