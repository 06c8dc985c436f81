//! The first step of aggregation: one chunk's occurrences of one size, into segments.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::records::{PartitionWriter, partition, write_occurrence, write_state};
use super::sized::sized;
use crate::graph::dictionary::EdgeKey;
use crate::hash::hash;
use crate::measure::logarithm::weigh;
use crate::measure::persistence::PersistenceState;
use crate::mining::occurrences::TRAILER;
use crate::time::clock::{Clock, Tick};

/// The table is flushed past this many snippets. It is a round value, meant to keep the table in cache.
const MAX_SNIPPETS: usize = 100_000;
/// A table with fewer snippets than this is too small a sample to show whether it saves work. It is a round value.
const TELLING_SNIPPETS: usize = 4096;
/// The table is kept in use if its snippets average this many records. A state takes six words after its key
/// and an occurrence takes one, so merging only a few records saves nothing. It is a round value.
const MIN_REPEATS: usize = 3;
/// After the table fails to save work, this many chunks bypass it. It is a round value, meant to make retries rare.
const CHUNKS_WITHOUT: u32 = 24;

/// Records are aggregated this many at a time. It is a round value, meant to keep their entries in the fastest cache.
const STEP: usize = 128;

/// Combines the occurrences of one snippet size into partial states, and writes them out by partition.
pub trait PartialAggregator: Send {
    /// Starts a chunk, and decides whether its records go through the hash table or straight to the writer.
    fn begin_chunk(&mut self);

    /// Adds records in time order, laid out as `OccurrenceBuffer` holds them.
    fn add(&mut self, records: &[u64]);

    /// Empties the hash table into the partition writer.
    fn flush(&mut self);

    /// The partition writer that holds the output so far.
    fn writer(&mut self) -> &mut PartitionWriter;
}

/// Makes an aggregator for snippets of `size` updates. `chunks_without` counts the chunks that are still to
/// bypass the hash table, and is shared by all aggregators of that size.
pub fn partial_aggregator(size: usize, clock: Clock, chunks_without: Arc<AtomicU32>) -> Box<dyn PartialAggregator> {
    fn new<const SIZE: usize>(clock: Clock, chunks_without: Arc<AtomicU32>) -> Box<dyn PartialAggregator> {
        let (table, writer) = Default::default();
        Box::new(SizedAggregator::<SIZE> { clock, table, records: 0, uses_table: true, chunks_without, writer })
    }
    sized!(size, new(clock, chunks_without))
}

struct SizedAggregator<const SIZE: usize> {
    clock: Clock,
    table: HashTable<([EdgeKey; SIZE], PersistenceState)>,
    /// How many records have gone into the table since the last flush.
    records: usize,
    uses_table: bool,
    chunks_without: Arc<AtomicU32>,
    writer: PartitionWriter,
}

#[inline]
fn each<const SIZE: usize>(records: &[u64]) -> impl Iterator<Item = ([EdgeKey; SIZE], Tick, u64)> {
    let read = |record: &[u64]| (std::array::from_fn(|at| record[at]), record[SIZE] as Tick, record[SIZE + 1]);
    records.chunks_exact(SIZE + TRAILER).map(read)
}

impl<const SIZE: usize> SizedAggregator<SIZE> {
    /// Adds up to `STEP` records to the table, in three short loops, so that look-ups overlap and logarithms vectorize.
    #[inline]
    fn aggregate(&mut self, records: &[u64]) {
        let (mut buckets, mut gaps, mut known) = ([0; STEP], [0.0; STEP], 0);
        // Reserving first keeps every entry in its bucket until the last loop.
        self.table.reserve(STEP, |(key, _)| hash(key));
        for (key, ts, count) in each::<SIZE>(records) {
            let key_hash = hash(&key);
            match self.table.find_entry(key_hash, |(other, _)| *other == key) {
                Ok(mut entry) => {
                    (buckets[known], gaps[known]) =
                        (entry.bucket_index(), entry.get_mut().1.advance(self.clock, ts, count));
                    known += 1;
                }
                Err(_) => {
                    _ = self
                        .table
                        .insert_unique(key_hash, (key, PersistenceState::new(ts, count)), |(key, _)| hash(key))
                }
            }
        }
        weigh(&mut gaps[..known]);
        for (&bucket, &weight) in buckets.iter().zip(&gaps[..known]) {
            if let Some((_, state)) = self.table.get_bucket_mut(bucket) {
                state.add_weight(weight);
            }
        }
    }
}

impl<const SIZE: usize> PartialAggregator for SizedAggregator<SIZE> {
    fn begin_chunk(&mut self) {
        self.uses_table = self.chunks_without.fetch_update(Relaxed, Relaxed, |chunks| chunks.checked_sub(1)).is_err();
    }

    fn add(&mut self, records: &[u64]) {
        if !self.uses_table {
            for (key, ts, count) in each::<SIZE>(records) {
                let words = &mut self.writer.0[partition(hash(&key))];
                if count == 1 {
                    write_occurrence(words, &key, ts)
                } else {
                    write_state(words, &key, &PersistenceState::new(ts, count))
                }
            }
            return;
        }
        for step in records.chunks(STEP * (SIZE + TRAILER)) {
            self.aggregate(step);
        }
        self.records += records.len() / (SIZE + TRAILER);
        if self.table.len() > MAX_SNIPPETS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if self.table.len() >= TELLING_SNIPPETS && self.records < MIN_REPEATS * self.table.len() {
            self.uses_table = false;
            self.chunks_without.store(CHUNKS_WITHOUT, Relaxed);
        }
        self.records = 0;
        for (key, state) in self.table.drain() {
            write_state(&mut self.writer.0[partition(hash(&key))], &key, &state);
        }
    }

    fn writer(&mut self) -> &mut PartitionWriter {
        &mut self.writer
    }
}
