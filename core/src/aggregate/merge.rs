//! The second step of aggregation: records in time order, into one state per snippet.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::records::{self, Record};
use super::sized::sized;
use crate::graph::dictionary::Code;
use crate::hash::hash;
use crate::measure::persistence::Tally;
use crate::time::clock::Clock;

/// Snippets of one size, and their tallies.
#[derive(Default)]
pub struct Folded {
    pub size: usize,
    pub keys: Vec<Code>,
    pub tallies: Vec<Tally>,
}

impl Folded {
    pub fn key(&self, row: usize) -> &[Code] {
        &self.keys[row * self.size..][..self.size]
    }
}

/// The snippets whose hashes have these bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Share {
    mask: u64,
    bits: u64,
}

impl Share {
    /// Every snippet.
    pub const ALL: Self = Self { mask: 0, bits: 0 };

    /// By the bits below those of the partition.
    pub fn halves(self) -> [Self; 2] {
        let bit = 1 << (47 - self.mask.count_ones());
        [0, bit].map(|half| Self { mask: self.mask | bit, bits: self.bits | half })
    }
}

/// Merges the records of the snippets of one size and one share.
pub struct MergeTable {
    folded: Folded,
    index: HashTable<u32>,
    share: Share,
    clock: Clock,
}

impl MergeTable {
    /// An empty table with room for `expected` snippets.
    pub fn new(size: usize, share: Share, clock: Clock, expected: usize) -> Self {
        let (keys, tallies) = (Vec::with_capacity(expected * size), Vec::with_capacity(expected));
        Self { folded: Folded { size, keys, tallies }, index: HashTable::with_capacity(expected), share, clock }
    }

    /// Takes records that start no earlier than those before them end.
    pub fn absorb(&mut self, words: &[u64]) {
        sized!(self.folded.size, absorb(&mut self.folded, &mut self.index, words, self.share, self.clock));
    }

    /// How many distinct snippets it holds.
    pub fn snippets(&self) -> usize {
        self.folded.tallies.len()
    }

    /// Gives up the merged states.
    pub fn finish(self) -> Folded {
        self.folded
    }
}

fn absorb<const SIZE: usize>(
    folded: &mut Folded,
    index: &mut HashTable<u32>,
    mut words: &[u64],
    share: Share,
    clock: Clock,
) {
    while let Some((key, record)) = records::read::<SIZE>(&mut words) {
        let key_hash = hash(&key);
        if key_hash & share.mask != share.bits {
            continue;
        }
        let keys = folded.keys.as_chunks::<SIZE>().0;
        match (index.entry(key_hash, |&row| keys[row as usize] == key, |&row| hash(&keys[row as usize])), record) {
            (Entry::Occupied(row), Record::Occurrence(ts)) => folded.tallies[*row.get() as usize].record(clock, ts, 1),
            (Entry::Occupied(row), Record::Tally(later)) => folded.tallies[*row.get() as usize].append(clock, &later),
            (Entry::Vacant(place), record) => {
                place.insert(folded.tallies.len() as u32);
                folded.keys.extend_from_slice(&key);
                folded.tallies.push(match record {
                    Record::Occurrence(ts) => Tally::new(ts, 1),
                    Record::Tally(tally) => tally,
                });
            }
        }
    }
}
