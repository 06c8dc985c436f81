//! Running the fused aggregation, from chunks of the stream to the segments that hold all of it.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{TryStreamExt, stream};
use parking_lot::Mutex;
use perennial_core::aggregate::partial::{PartialAggregator, partial_aggregator};
use perennial_core::aggregate::records::{PARTITIONS, PartitionWriter, partition, write_state};
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::hash::hash;
use perennial_core::mining::extractor::ExtractionMode;
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::time::clock::{Clock, Tick};

use super::merge::Fold;
use super::segment::{self, Segment};
use super::single_edges::{Singles, Stretch, Unsorted};
use crate::operators::mining::{Miner, Mining};
use crate::runtime::context::Job;
use crate::runtime::spill::Shelf;
use crate::runtime::tasks::{Results, in_order, pause};

pub const SEGMENT_BYTES: usize = 4 << 20;
/// Less than this is not worth folding early.
const LEAST_FOLD_BYTES: usize = 32 << 20;
/// An early fold must shrink the records this many times.
const LEAST_FOLD_GAIN: usize = 3;

/// Every occurrence of a stream, in segments.
pub struct Tallied {
    /// From size 1 up, each in time order.
    pub by_size: Vec<Pile>,
    /// The times of the first and last update.
    pub extent: Option<(Tick, Tick)>,
    pub dictionary: Arc<Dictionary>,
}

#[derive(Default)]
pub struct Pile {
    pub segments: Vec<Segment>,
    bytes: usize,
    /// Its size when an early fold was last considered.
    considered: usize,
}

/// What one fold's table may take.
pub fn fold_budget(job: &Job) -> usize {
    (job.memory_limit() / 4 / (job.lanes() + 1)).clamp(1 << 20, 256 << 20)
}

struct Tallying {
    clock: Clock,
    shelf: Arc<Shelf>,
    /// One for each size.
    chunks_without_table: Vec<Arc<AtomicU32>>,
    /// Talliers whose tables and buffers have already grown to size.
    idle: Mutex<Vec<Vec<Box<dyn PartialAggregator>>>>,
}

struct ChunkResult {
    segments: Vec<(usize, Segment)>,
    extent: (Tick, Tick),
}

pub async fn aggregate(mining: &Mining, child: Option<Results<RecordBatch>>, job: &Job) -> Result<Tallied> {
    if let Some((singles, stretches)) = Singles::start(mining, job)? {
        match tally_singles(mining, &singles, stretches, job).await {
            Err(error) if Unsorted::is(&error) => singles.abandon(),
            outcome => return outcome,
        }
    }
    let max_size = mining.spec.options.max_size;
    let chunk_rows = job.tuning().aggregated_rows.at(max_size);
    // Chunks of larger snippets differ widely in cost, so more are started ahead.
    let ahead = if max_size > 2 { 2 * job.lanes() } else { job.lanes() };
    let (mine, chunks) = mining.start(child, ExtractionMode::for_counts(&mining.spec.params()), chunk_rows, job)?;
    let (tallying, dictionary) = (Tallying::new(mining, job), Arc::clone(&mine.dictionary));
    let shared = Arc::clone(&tallying);
    let results = in_order(chunks, ahead, 1, move |chunk, output| {
        let (mine, tallying) = (Arc::clone(&mine), Arc::clone(&shared));
        async move {
            let mut miner = mine.miner(chunk).await?;
            let Some(extent) = miner.extent() else { return Ok(()) };
            output.send(ChunkResult { segments: tallying.segments(&mut miner, Miner::next).await?, extent }).await
        }
    });
    tallying.pile_up(results, dictionary, job).await
}

async fn tally_singles(mining: &Mining, singles: &Singles, stretches: Results<Stretch>, job: &Job) -> Result<Tallied> {
    let tallying = Tallying::new(mining, job);
    let shared = Arc::clone(&tallying);
    let results = in_order(stretches, job.lanes(), 1, move |mut stretch: Stretch, output| {
        let tallying = Arc::clone(&shared);
        async move {
            let segments = tallying.segments(&mut stretch, Stretch::next).await?;
            let Some(extent) = stretch.finish() else { return Ok(()) };
            output.send(ChunkResult { segments, extent }).await
        }
    });
    let tallied = tallying.pile_up(results, Arc::clone(&singles.dictionary), job).await?;
    singles.finish().map(|()| tallied)
}

impl Tallying {
    fn new(mining: &Mining, job: &Job) -> Arc<Self> {
        Arc::new(Self {
            clock: mining.spec.clock,
            shelf: Arc::new(Shelf::new(job, "the tallies")),
            chunks_without_table: (0..mining.spec.options.max_size).map(|_| Arc::default()).collect(),
            idle: Mutex::default(),
        })
    }

    /// Tallies all that `next` gets from one chunk.
    async fn segments<T>(
        &self,
        chunk: &mut T,
        next: fn(&mut T) -> Result<Option<&OccurrenceBuffer>>,
    ) -> Result<Vec<(usize, Segment)>> {
        let mut aggregators = self.idle.lock().pop().unwrap_or_else(|| {
            let new = |(without, size)| partial_aggregator(size, self.clock, Arc::clone(without));
            self.chunks_without_table.iter().zip(1..).map(new).collect()
        });
        aggregators.iter_mut().for_each(|aggregator| aggregator.begin_chunk());
        let mut segments = Vec::new();
        let mut batches = 0_usize;
        while let Some(found) = next(chunk)? {
            batches += 1;
            aggregators.iter_mut().zip(1..).for_each(|(aggregator, size)| aggregator.add(found.records(size)));
            if !batches.is_multiple_of(32) {
                continue;
            }
            for (aggregator, size) in aggregators.iter_mut().zip(1..) {
                if aggregator.writer().bytes() >= SEGMENT_BYTES {
                    segments.extend(Segment::seal(aggregator.writer(), &self.shelf)?.map(|segment| (size, segment)));
                }
            }
            pause().await;
        }
        for (aggregator, size) in aggregators.iter_mut().zip(1..) {
            aggregator.flush();
            segments.extend(Segment::seal(aggregator.writer(), &self.shelf)?.map(|segment| (size, segment)));
        }
        self.idle.lock().push(aggregators);
        Ok(segments)
    }

    async fn pile_up(
        &self,
        mut results: Results<ChunkResult>,
        dictionary: Arc<Dictionary>,
        job: &Job,
    ) -> Result<Tallied> {
        let by_size = self.chunks_without_table.iter().map(|_| Pile::default()).collect();
        let mut tallied = Tallied { by_size, extent: None, dictionary };
        while let Some(ChunkResult { segments, extent }) = results.try_next().await? {
            if tallied.extent.is_some_and(|(_, last)| extent.0 < last) {
                return Err(Unsorted::error());
            }
            tallied.extent = Some((tallied.extent.unwrap_or(extent).0, extent.1));
            segments.into_iter().for_each(|(size, segment)| tallied.by_size[size - 1].push(segment));
            for (pile, size) in tallied.by_size.iter_mut().zip(1..) {
                pile.fold_if_worthwhile(size, self.clock, &self.shelf, job).await?;
            }
        }
        Ok(tallied)
    }
}

impl Pile {
    pub fn push(&mut self, segment: Segment) {
        self.bytes += segment::bytes(std::slice::from_ref(&segment), &(0..PARTITIONS));
        self.segments.push(segment);
    }

    /// Each time the pile doubles, one partition is folded as a sample of what folding all would save.
    /// So the pile stays within a constant factor of one tally per snippet.
    async fn fold_if_worthwhile(&mut self, size: usize, clock: Clock, shelf: &Arc<Shelf>, job: &Job) -> Result<()> {
        if self.bytes < (2 * self.considered).max(LEAST_FOLD_BYTES.min(shelf.budget() / 2)) {
            return Ok(());
        }
        let budget = fold_budget(job);
        let segments = Arc::new(std::mem::take(&mut self.segments));
        let (mut sample, mut words) = (Fold::of(Arc::clone(&segments), size, 0..1), Vec::new());
        while let Some(merged) = sample.next(clock, budget).await? {
            merged.states.iter().enumerate().for_each(|(row, state)| write_state(&mut words, merged.key(row), state));
        }
        drop(sample);
        self.segments = Arc::into_inner(segments).unwrap_or_default();
        if words.len() * 8 * PARTITIONS * LEAST_FOLD_GAIN <= self.bytes {
            let folds = stream::iter(Fold::all(std::mem::take(self).segments, size).map(Ok));
            let mut merged = in_order(folds, job.lanes(), 1, move |mut fold: Fold, output| async move {
                while let Some(merged) = fold.next(clock, budget).await? {
                    output.send(merged).await?;
                }
                Ok(())
            });
            let mut writer = PartitionWriter::default();
            while let Some(merged) = merged.try_next().await? {
                for (row, state) in merged.states.iter().enumerate() {
                    write_state(&mut writer.0[partition(hash(merged.key(row)))], merged.key(row), state);
                }
                if writer.bytes() >= SEGMENT_BYTES {
                    Segment::seal(&mut std::mem::take(&mut writer), shelf)?
                        .into_iter()
                        .for_each(|segment| self.push(segment));
                }
            }
            Segment::seal(&mut writer, shelf)?.into_iter().for_each(|segment| self.push(segment));
        }
        self.considered = self.bytes;
        Ok(())
    }
}
