//! The second step of aggregation: records in time order, into one state per snippet.

use hashbrown::HashTable;

use super::records::{self, StateRecord};
use super::sized::sized;
use crate::graph::dictionary::EdgeKey;
use crate::hash::hash;
use crate::measure::logarithm::weigh;
use crate::measure::persistence::PersistenceState;
use crate::prefetch::prefetch;
use crate::time::clock::Clock;

/// Gaps are weighed this many at a time. It is a round value, meant to keep their states in the fastest cache.
const STEP: usize = 128;

/// The snippets of one size and their persistence states. `keys` holds `size` edge keys for each state.
#[derive(Default)]
pub struct MergedStates {
    pub size: usize,
    pub keys: Vec<EdgeKey>,
    pub states: Vec<PersistenceState>,
}

impl MergedStates {
    /// The key of the snippet whose state is at `row`.
    pub fn key(&self, row: usize) -> &[EdgeKey] {
        &self.keys[row * self.size..][..self.size]
    }
}

/// A subset of the snippets: those whose hashes equal `bits` under `mask`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct HashShare {
    mask: u64,
    bits: u64,
}

impl HashShare {
    /// The share that holds every snippet.
    pub const ALL: Self = Self { mask: 0, bits: 0 };

    /// Whether it holds the snippet with this hash.
    #[inline]
    pub fn holds(self, key_hash: u64) -> bool {
        key_hash & self.mask == self.bits
    }

    /// Splits the share in two, by the next hash bit below those that choose the partition.
    pub fn halves(self) -> [Self; 2] {
        let bit = 1 << (47 - self.mask.count_ones());
        [0, bit].map(|half| Self { mask: self.mask | bit, bits: self.bits | half })
    }
}

/// Merges the records of the snippets of one size and one share.
pub struct MergeTable {
    merged: MergedStates,
    index: HashTable<u32>,
    share: HashShare,
    clock: Clock,
}

impl MergeTable {
    /// An empty table with room for `expected` snippets.
    pub fn new(size: usize, share: HashShare, clock: Clock, expected: usize) -> Self {
        let (keys, states) = (Vec::with_capacity(expected * size), Vec::with_capacity(expected));
        Self { merged: MergedStates { size, keys, states }, index: HashTable::with_capacity(expected), share, clock }
    }

    /// Merges in the records in `words`. Each must start no earlier than its snippet's previous record ends.
    pub fn absorb(&mut self, words: &[u64]) {
        sized!(self.merged.size, absorb(&mut self.merged, &mut self.index, words, self.share, self.clock));
    }

    /// How many distinct snippets it holds.
    pub fn snippets(&self) -> usize {
        self.merged.states.len()
    }

    /// Gives up the merged states.
    pub fn finish(self) -> MergedStates {
        self.merged
    }
}

fn absorb<const SIZE: usize>(
    merged: &mut MergedStates,
    index: &mut HashTable<u32>,
    mut words: &[u64],
    share: HashShare,
    clock: Clock,
) {
    // The gaps are weighed together, so that their logarithms vectorize.
    let (mut rows, mut gaps) = ([0; STEP], [0.0; STEP]);
    while !words.is_empty() {
        let mut known = 0;
        while known < STEP {
            let Some((key, record)) = records::read::<SIZE>(&mut words) else {
                words = &[];
                break;
            };
            prefetch(words, 128);
            let key_hash = hash(&key);
            if !share.holds(key_hash) {
                continue;
            }
            let keys = merged.keys.as_chunks::<SIZE>().0;
            match (index.find(key_hash, |&row| keys[row as usize] == key).copied(), record) {
                (Some(row), StateRecord::Occurrence(ts)) => {
                    (rows[known], gaps[known]) = (row, merged.states[row as usize].advance(clock, ts, 1));
                    known += 1;
                }
                (Some(row), StateRecord::State(later)) => merged.states[row as usize].append(clock, &later),
                (None, record) => {
                    index.insert_unique(key_hash, merged.states.len() as u32, |&row| hash(&keys[row as usize]));
                    merged.keys.extend_from_slice(&key);
                    merged.states.push(match record {
                        StateRecord::Occurrence(ts) => PersistenceState::new(ts, 1),
                        StateRecord::State(state) => state,
                    });
                }
            }
        }
        weigh(&mut gaps[..known]);
        for (&row, &weight) in rows.iter().zip(&gaps[..known]) {
            merged.states[row as usize].add_weight(weight);
        }
    }
}
