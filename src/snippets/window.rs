//! The updates of the last `max_duration`, indexed by node.
//!
//! Each entry links to the previous one at its source and at its destination, so a node's updates
//! are a chain from its head. Expiry only moves `start`; dead entries are cleared out in bulk.

use hashbrown::HashMap;
use perennial_udfs::clock::Tick;
use perennial_udfs::interval::Duration;

use crate::edges::names::NameId;
use crate::edges::vocabulary::{Code, Kind, Update};

/// An entry's place. Later entries have higher ones, and 0 ends a chain.
pub type Position = u32;
/// A node's place.
pub type Slot = u32;

const LEAST_DEAD_TO_CLEAR: usize = 2048;

#[derive(Debug, Clone, Copy, Default)]
pub struct Entry {
    pub ts: Tick,
    pub code: Code,
    pub kind: Kind,
    pub count: u32,
    /// Source and destination.
    pub ends: [Slot; 2],
    previous: [Position; 2],
}

impl Entry {
    #[inline]
    pub fn touches(&self, slot: Slot) -> bool {
        self.ends[0] == slot || self.ends[1] == slot
    }

    /// The entry before this one at `slot`, which is one of its ends.
    #[inline]
    pub fn previous_at(&self, slot: Slot) -> Position {
        self.previous[usize::from(self.ends[0] != slot)]
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub id: NameId,
    pub head: Position,
    /// Its live entries, and the updates that they stand for.
    pub entries: u32,
    pub updates: u64,
}

#[derive(Debug)]
pub struct Window {
    max_duration: Duration,
    entries: Vec<Entry>,
    /// The oldest live entry.
    start: Position,
    nodes: Vec<Node>,
    slots: HashMap<NameId, Slot>,
    updates: u64,
    generation: u64,
}

impl Window {
    pub fn new(max_duration: Duration) -> Self {
        let (nodes, slots) = Default::default();
        Self { max_duration, entries: vec![Entry::default()], start: 1, nodes, slots, updates: 0, generation: 0 }
    }

    /// Adds the stream's next update, and drops those that are too old to share a snippet with it.
    #[inline]
    pub fn push(&mut self, update: &Update, code: Code) {
        while let Some(&oldest) = self.entries.get(self.start as usize)
            && !self.max_duration.covers(oldest.ts, update.ts)
        {
            self.expire(oldest);
        }
        let dead = self.start as usize;
        if dead >= LEAST_DEAD_TO_CLEAR && dead >= 4 * (self.entries.len() - dead) {
            self.clear_dead();
        }
        let entry = Entry { ts: update.ts, code, kind: update.kind, count: update.count, ..Entry::default() };
        self.link(entry, [update.src, update.dst]);
    }

    #[inline]
    fn expire(&mut self, entry: Entry) {
        self.start += 1;
        self.updates -= u64::from(entry.count);
        for &slot in &entry.ends[usize::from(entry.ends[0] == entry.ends[1])..] {
            let node = &mut self.nodes[slot as usize];
            node.entries -= 1;
            node.updates -= u64::from(entry.count);
        }
    }

    #[inline]
    fn link(&mut self, mut entry: Entry, ids: [NameId; 2]) {
        let position = self.entries.len() as Position;
        for (side, id) in ids.into_iter().enumerate() {
            let slot = *self.slots.entry(id).or_insert_with(|| {
                self.nodes.push(Node { id, head: 0, entries: 0, updates: 0 });
                self.nodes.len() as Slot - 1
            });
            entry.ends[side] = slot;
            let node = &mut self.nodes[slot as usize];
            // A self-loop joins its node's chain once.
            if node.head != position {
                entry.previous[side] = std::mem::replace(&mut node.head, position);
                node.entries += 1;
                node.updates += u64::from(entry.count);
            }
        }
        self.updates += u64::from(entry.count);
        self.entries.push(entry);
    }

    #[cold]
    fn clear_dead(&mut self) {
        let live: Vec<_> =
            self.live().iter().map(|entry| (*entry, entry.ends.map(|slot| self.node(slot).id))).collect();
        self.entries.truncate(1);
        self.nodes.clear();
        self.slots.clear();
        (self.start, self.updates) = (1, 0);
        self.generation += 1;
        live.into_iter().for_each(|(entry, ids)| self.link(entry, ids));
    }

    pub fn live(&self) -> &[Entry] {
        &self.entries[self.start as usize..]
    }

    /// The live entries as the updates that they came from, but for `seq`.
    pub fn updates_in_order(&self) -> impl Iterator<Item = Update> {
        self.live().iter().map(|entry| {
            let [src, dst] = entry.ends.map(|slot| self.node(slot).id);
            Update { ts: entry.ts, seq: 0, src, dst, kind: entry.kind, count: entry.count }
        })
    }

    #[inline]
    pub fn newest(&self) -> Position {
        self.entries.len() as Position - 1
    }

    #[inline]
    pub fn start(&self) -> Position {
        self.start
    }

    #[inline]
    pub fn entry(&self, position: Position) -> &Entry {
        &self.entries[position as usize]
    }

    #[inline]
    pub fn node(&self, slot: Slot) -> &Node {
        &self.nodes[slot as usize]
    }

    pub fn slots(&self) -> usize {
        self.nodes.len()
    }

    /// The live updates, counting each of a run.
    pub fn updates(&self) -> u64 {
        self.updates
    }

    /// Changes whenever positions and slots are given out anew.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// A node's live entries, newest first.
    #[inline]
    pub fn at(&self, slot: Slot) -> impl Iterator<Item = (Position, &Entry)> {
        let mut next = self.node(slot).head;
        std::iter::from_fn(move || {
            (next >= self.start).then(|| {
                let entry = self.entry(next);
                (std::mem::replace(&mut next, entry.previous_at(slot)), entry)
            })
        })
    }

    pub fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<Entry>()
            + self.nodes.capacity() * size_of::<Node>()
            + self.slots.capacity() * 10
    }
}
