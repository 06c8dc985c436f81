//! The second step of aggregation: all the records of a few partitions, into one tally per snippet.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use perennial_core::graph::dictionary::Code;
use perennial_core::hash::hash;
use perennial_core::measure::persistence::Tally;
use perennial_core::time::clock::Clock;

use super::segment::{self, PARTITIONS, Record, Segment};
use super::sized;
use crate::work::ordered::pause;

/// Neighbouring partitions are folded together until their records make this much.
const LEAST_BYTES: usize = 256 << 10;
const BYTES_BETWEEN_PAUSES: usize = 2 << 20;
/// The table starts with room for at most this many, however many records there are.
const MOST_EXPECTED: usize = 1 << 15;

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
#[derive(Clone, Copy)]
struct Share {
    mask: u64,
    bits: u64,
}

impl Share {
    const ALL: Self = Self { mask: 0, bits: 0 };

    /// By the bits below those of the partition.
    fn halves(self) -> [Self; 2] {
        let bit = 1 << (47 - self.mask.count_ones());
        [0, bit].map(|half| Self { mask: self.mask | bit, bits: self.bits | half })
    }
}

/// The fold of some partitions. If their snippets outgrow its budget, it gives them a share at a time.
pub struct Fold {
    segments: Arc<Vec<Segment>>,
    size: usize,
    partitions: Range<usize>,
    shares: Vec<Share>,
}

impl Fold {
    pub fn of(segments: Arc<Vec<Segment>>, size: usize, partitions: Range<usize>) -> Self {
        Self { segments, size, partitions, shares: vec![Share::ALL] }
    }

    /// Folds that together cover all of `segments`.
    pub fn all(segments: Vec<Segment>, size: usize) -> impl Iterator<Item = Self> + Send {
        let bytes = segment::bytes(&segments, &(0..PARTITIONS));
        let step = (PARTITIONS * LEAST_BYTES / bytes.max(1)).clamp(1, PARTITIONS);
        let segments = Arc::new(segments);
        (0..PARTITIONS)
            .step_by(step)
            .map(move |at| Self::of(Arc::clone(&segments), size, at..PARTITIONS.min(at + step)))
    }

    fn most_records(&self) -> usize {
        segment::bytes(&self.segments, &self.partitions) / (8 * self.size + 8)
    }

    fn bytes_per_snippet(&self) -> usize {
        // Vectors double as they grow.
        2 * (size_of::<Tally>() + 8 * self.size + 8)
    }

    /// What its table would take if no snippet repeated.
    pub fn most_bytes(&self) -> usize {
        self.most_records() * self.bytes_per_snippet()
    }

    pub async fn next(&mut self, clock: Clock, budget_bytes: usize) -> Result<Option<Folded>> {
        let (most_snippets, records) = (budget_bytes / self.bytes_per_snippet(), self.most_records());
        'shares: while let Some(share) = self.shares.pop() {
            if share.mask != 0 {
                pause().await;
            }
            let expected = records.min(MOST_EXPECTED).min(most_snippets);
            let (keys, tallies) = (Vec::with_capacity(expected * self.size), Vec::with_capacity(expected));
            let mut folded = Folded { size: self.size, keys, tallies };
            let (mut index, mut unpaused) = (HashTable::with_capacity(expected), 0);
            for segment in self.segments.iter() {
                let words = segment.words(&self.partitions)?;
                sized!(self.size, absorb(&mut folded, &mut index, &words, share, clock));
                if folded.tallies.len() > most_snippets {
                    self.shares.extend(share.halves());
                    continue 'shares;
                }
                unpaused += words.len() * 8;
                if unpaused > BYTES_BETWEEN_PAUSES {
                    unpaused = 0;
                    pause().await;
                }
            }
            return Ok(Some(folded));
        }
        Ok(None)
    }
}

fn absorb<const SIZE: usize>(
    folded: &mut Folded,
    index: &mut HashTable<u32>,
    mut words: &[u64],
    share: Share,
    clock: Clock,
) {
    while let Some((key, record)) = segment::read::<SIZE>(&mut words) {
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
