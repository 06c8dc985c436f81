//! The second step of aggregation: all the records of a few partitions, into one persistence state per snippet.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::Result;
use perennial_core::aggregate::merge::{HashShare, MergeTable, MergedStates};
use perennial_core::aggregate::records::{in_time_order, single_updates};
use perennial_core::measure::persistence::PersistenceState;
use perennial_core::time::clock::Clock;

use super::segment::{self, Segment};
use crate::runtime::tasks::pause;

/// A merge pauses after this many bytes of records. It is a round value that lets a cancelled query stop soon.
const BYTES_BETWEEN_PAUSES: usize = 2 << 20;
/// The first table starts with room for about this many snippets. It is a round value that keeps the table small when many
/// records are of few snippets.
const MAX_EXPECTED: usize = 1 << 15;

/// The merge of some partitions' records into one persistence state per snippet. If the snippets outgrow its budget, it
/// gives them one share of the hashes at a time.
pub struct FinalMerge {
    segments: Arc<Vec<Segment>>,
    size: usize,
    partitions: Range<usize>,
    shares: Vec<HashShare>,
    /// The snippets that the latest merge of these segments found. The others will find about as many.
    found_before: Arc<AtomicUsize>,
}

impl FinalMerge {
    /// The merge of `partitions` in `segments`, whose snippets have `size` updates.
    pub fn of(segments: Arc<Vec<Segment>>, size: usize, partitions: Range<usize>) -> Self {
        Self { segments, size, partitions, shares: vec![HashShare::ALL], found_before: Arc::new(MAX_EXPECTED.into()) }
    }

    /// The merges that together cover every partition of `segments`.
    pub fn all(segments: Vec<Segment>, size: usize) -> impl Iterator<Item = Self> + Send {
        let segments = Arc::new(segments);
        let found = Arc::new(AtomicUsize::new(MAX_EXPECTED));
        let merge =
            |partitions| Self { found_before: Arc::clone(&found), ..Self::of(Arc::clone(&segments), size, partitions) };
        segment::groups(&segments).map(merge).collect::<Vec<_>>().into_iter()
    }

    fn most_records(&self) -> usize {
        segment::bytes(&self.segments, &self.partitions) / (8 * self.size + 8)
    }

    fn bytes_per_snippet(&self) -> usize {
        // Vectors double as they grow.
        2 * (size_of::<PersistenceState>() + 8 * self.size + 8)
    }

    /// The bytes that the merge's table would take if no snippet repeated.
    pub fn most_bytes(&self) -> usize {
        self.most_records() * self.bytes_per_snippet()
    }

    /// Whether the records of `segments`, if they are unsorted, can be sorted within `budget_bytes` for each merge.
    pub fn can_sort(segments: &[Segment], budget_bytes: usize) -> bool {
        // A record of two words takes three while it is sorted, and is copied once.
        segment::groups(segments).all(|partitions| 3 * segment::bytes(segments, &partitions) <= budget_bytes)
    }

    fn sorted(&self) -> Result<Vec<u64>> {
        let mut records = Vec::with_capacity(self.most_records());
        for segment in self.segments.iter() {
            records.extend(single_updates(&segment.words(&self.partitions)?));
        }
        Ok(in_time_order(records))
    }

    /// Merges the next share of the snippets that fits in `budget_bytes`. It returns `None` once all have been given.
    pub async fn next(&mut self, clock: Clock, budget_bytes: usize) -> Result<Option<MergedStates>> {
        let (most_snippets, records) = (budget_bytes / self.bytes_per_snippet(), self.most_records());
        let is_unsorted = !self.shares.is_empty() && self.segments.iter().any(|segment| segment.is_unsorted);
        let sorted = is_unsorted.then(|| self.sorted()).transpose()?;
        'shares: while let Some(share) = self.shares.pop() {
            if share != HashShare::ALL {
                pause().await;
            }
            let expected = records.min(self.found_before.load(Relaxed) * 5 / 4).min(most_snippets);
            let mut table = MergeTable::new(self.size, share, clock, expected);
            let mut unpaused = 0;
            let stored = self.segments.iter().filter(|_| !is_unsorted).map(|segment| segment.words(&self.partitions));
            for words in stored.chain(sorted.as_deref().map(|words| Ok(words.into()))) {
                let words = words?;
                table.absorb(&words);
                if table.snippets() > most_snippets {
                    self.shares.extend(share.halves());
                    continue 'shares;
                }
                unpaused += words.len() * 8;
                if unpaused > BYTES_BETWEEN_PAUSES {
                    unpaused = 0;
                    pause().await;
                }
            }
            self.found_before.store(table.snippets(), Relaxed);
            return Ok(Some(table.finish()));
        }
        Ok(None)
    }
}
