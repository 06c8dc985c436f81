//! The updates of the last `max_duration`, indexed by node.
//!
//! Each entry links to the previous one at its source and at its destination, so a node's updates
//! are a chain from its head. Expiry only moves `start`; dead entries are cleared out in bulk.
//! Nodes lie in an open hash table, and a node's slot is its place there.

use crate::graph::dictionary::EdgeKey;
use crate::graph::names::NameId;
use crate::graph::update::{EdgeType, Update};
use crate::time::clock::Tick;
use crate::time::interval::Duration;

/// The index of an entry in the window. Later entries have higher ones, and 0 ends a chain.
pub type Position = u32;
/// The index of a node in the window's hash table.
pub type Slot = u32;

/// Expired entries alone cause no rebuild until there are this many. It is a round value, meant to make rebuilds rare.
const MIN_DEAD_TO_CLEAR: usize = 1024;
/// The least size of the table of nodes. It is a round value, meant to make a second probe rare in a small window.
const MIN_SLOTS: usize = 8192;

/// A run of equal updates in the window, linked to the previous entry at each of its nodes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Entry {
    pub ts: Tick,
    pub code: EdgeKey,
    pub kind: EdgeType,
    pub count: u32,
    /// The slots of the source and the destination.
    pub ends: [Slot; 2],
    previous: [Position; 2],
}

impl Entry {
    /// Whether the node in `slot` is its source or destination.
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

/// A node in the window's hash table. Its slot is vacant while `head` is 0.
#[derive(Debug, Clone, Copy, Default)]
pub struct Node {
    pub id: NameId,
    /// The position of its newest entry.
    pub head: Position,
    /// How many live entries touch it.
    pub entries: u32,
    /// How many updates those entries stand for.
    pub updates: u64,
}

/// The updates of the last `max_duration`, in stream order and chained by node.
#[derive(Debug)]
pub struct Window {
    max_duration: Duration,
    entries: Vec<Entry>,
    /// The oldest live entry.
    start: Position,
    nodes: Vec<Node>,
    slots_taken: usize,
    updates: u64,
    generation: u64,
}

impl Window {
    /// An empty window that keeps updates for `max_duration`.
    pub fn new(max_duration: Duration) -> Self {
        let entries = vec![Entry::default()];
        Self { max_duration, entries, start: 1, nodes: Vec::new(), slots_taken: 0, updates: 0, generation: 0 }
    }

    /// Adds the stream's next update, and drops those that are too old to share a snippet with it.
    #[inline]
    pub fn push(&mut self, update: &Update, edge_key: EdgeKey) {
        while let Some(&oldest) = self.entries.get(self.start as usize)
            && !self.max_duration.covers(oldest.ts, update.ts)
        {
            self.expire(oldest);
        }
        let dead = self.start as usize;
        let is_mostly_dead = dead >= MIN_DEAD_TO_CLEAR && dead >= 4 * (self.entries.len() - dead);
        if is_mostly_dead || 2 * self.slots_taken >= self.nodes.len() {
            self.clear_dead();
        }
        let entry = Entry { ts: update.ts, code: edge_key, kind: update.kind, count: update.count, ..Entry::default() };
        self.link(entry, [update.src, update.dst]);
    }

    #[inline]
    fn expire(&mut self, entry: Entry) {
        self.start += 1;
        self.updates -= u64::from(entry.count);
        let mut leave = |slot: Slot| {
            let node = &mut self.nodes[slot as usize];
            node.entries -= 1;
            node.updates -= u64::from(entry.count);
        };
        leave(entry.ends[0]);
        if entry.ends[0] != entry.ends[1] {
            leave(entry.ends[1]);
        }
    }

    #[inline(always)]
    fn link(&mut self, entry: Entry, [src, dst]: [NameId; 2]) {
        let from = self.join(src, entry.count);
        // A self-loop joins its node's chain once.
        let to = if src == dst { from } else { self.join(dst, entry.count) };
        self.updates += u64::from(entry.count);
        self.entries.push(Entry { ends: [from.0, to.0], previous: [from.1, to.1], ..entry });
    }

    /// Makes the next entry the head of a node's chain. Returns the node's slot and its old head.
    #[inline(always)]
    fn join(&mut self, id: NameId, count: u32) -> (Slot, Position) {
        let mask = self.nodes.len() - 1;
        let mut slot = (u64::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        // One test for both, since whether a node is new is a toss-up.
        while (self.nodes[slot].id ^ id).min(self.nodes[slot].head) != 0 {
            slot = (slot + 1) & mask;
        }
        let old = self.nodes[slot];
        let (head, updates) = (self.entries.len() as Position, old.updates + u64::from(count));
        self.nodes[slot] = Node { id, head, entries: old.entries + 1, updates };
        self.slots_taken += usize::from(old.head == 0);
        (slot as Slot, old.head)
    }

    #[cold]
    fn clear_dead(&mut self) {
        let live: Vec<_> =
            self.live().iter().map(|entry| (*entry, entry.ends.map(|slot| self.node(slot).id))).collect();
        let heads = |(entry, position): (&Entry, Position)| {
            entry.ends.iter().filter(|&&slot| self.node(slot).head == position).count()
        };
        let live_nodes: usize = self.live().iter().zip(self.start..).map(heads).sum();
        self.entries.truncate(1);
        self.nodes.clear();
        self.nodes.resize((3 * live_nodes).next_power_of_two().max(MIN_SLOTS), Node::default());
        (self.start, self.updates, self.slots_taken) = (1, 0, 0);
        self.generation += 1;
        for (entry, ids) in live {
            self.link(entry, ids);
        }
    }

    /// The entries that have not expired, oldest first.
    pub fn live(&self) -> &[Entry] {
        &self.entries[self.start as usize..]
    }

    /// The live entries as the updates that they came from, oldest first and with a `seq` of 0.
    pub fn updates_in_order(&self) -> impl Iterator<Item = Update> {
        self.live().iter().map(|entry| {
            let [src, dst] = entry.ends.map(|slot| self.node(slot).id);
            Update { ts: entry.ts, seq: 0, src, dst, kind: entry.kind, count: entry.count }
        })
    }

    /// The position of the newest entry.
    #[inline]
    pub fn newest(&self) -> Position {
        self.entries.len() as Position - 1
    }

    /// The position of the oldest live entry.
    #[inline]
    pub fn start(&self) -> Position {
        self.start
    }

    /// The entry at `position`.
    #[inline]
    pub fn entry(&self, position: Position) -> &Entry {
        &self.entries[position as usize]
    }

    /// The node in `slot`.
    #[inline]
    pub fn node(&self, slot: Slot) -> &Node {
        &self.nodes[slot as usize]
    }

    /// The size of the table of nodes, counting vacant slots.
    pub fn slots(&self) -> usize {
        self.nodes.len()
    }

    /// How many updates are live, counting every one in a run.
    pub fn updates(&self) -> u64 {
        self.updates
    }

    /// A number that changes whenever positions and slots are given out anew.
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

    /// The memory that the window takes, in bytes.
    pub fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<Entry>() + self.nodes.capacity() * size_of::<Node>()
    }
}
