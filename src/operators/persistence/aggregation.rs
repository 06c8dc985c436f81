//! Running the fused aggregation, from chunks of the stream to the segments that hold all of it.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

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

use super::merge::FinalMerge;
use super::segment::{self, Segment};
use super::single_edges::Unsorted;
use crate::operators::mining::MiningContext;
use crate::operators::mining::{ChunkMiner, MiningPlan};
use crate::operators::options::Spec;
use crate::runtime::context::ExecContext;
use crate::runtime::spill::SpillManager;
use crate::runtime::tasks::{ResultStream, in_order, pause};
use crate::scan::slice::Slice;

/// A partition writer is sealed into a segment once it holds this much. It is a round value that bounds the memory
/// which cannot spill.
pub const SEGMENT_BYTES: usize = 4 << 20;
/// A segment list smaller than this is not merged early, unless memory is short. It is a round value that spares small
/// queries the work.
const MIN_MERGE_BYTES: usize = 32 << 20;
/// An early merge must promise to shrink the records this many times. It is a round value that skips merges which save
/// little.
const MIN_MERGE_GAIN: usize = 3;

/// The result of partial aggregation: segments that together account for every occurrence of a stream.
pub struct PartialStates {
    /// A segment list for each snippet size, from 1 up.
    pub by_size: Vec<SegmentList>,
    /// The times of the first and last update.
    pub extent: Option<(Tick, Tick)>,
    pub dictionary: Arc<Dictionary>,
}

impl PartialStates {
    /// The length of the stream's interval, in units of time.
    pub fn length(&self, spec: &Spec) -> f64 {
        self.extent.map_or(0.0, |(first, last)| spec.interval.length(spec.clock, first, last))
    }
}

/// The segments of one snippet size, in time order.
#[derive(Default)]
pub struct SegmentList {
    pub segments: Vec<Segment>,
    bytes: usize,
    /// The value of `bytes` when an early merge was last considered.
    considered: usize,
}

/// The bytes that one merge's table may take. Together the threads get about a quarter of the memory limit, and each
/// gets from 1 to 256 MiB.
pub fn merge_budget(exec: &ExecContext) -> usize {
    (exec.memory_limit() / 4 / (exec.parallelism() + 1)).clamp(1 << 20, 256 << 20)
}

/// What the chunks of an aggregation share. Several aggregations with the same options may share one.
pub struct PartialAggregation {
    clock: Clock,
    spill_manager: Arc<SpillManager>,
    /// One for each size.
    chunks_without_table: Vec<Arc<AtomicU32>>,
    /// Partial aggregators whose tables and buffers have already grown to size.
    idle: Mutex<Vec<Vec<Box<dyn PartialAggregator>>>>,
}

/// The segments of one chunk, each with its snippet size, and the times of its earliest and latest update.
pub(super) struct ChunkResult {
    pub segments: Vec<(usize, Segment)>,
    pub extent: (Tick, Tick),
}

impl PartialAggregation {
    /// Prepares to aggregate the snippets of `mining`.
    pub fn new(mining: &MiningPlan, exec: &ExecContext) -> Arc<Self> {
        Arc::new(Self {
            clock: mining.spec.clock,
            spill_manager: Arc::new(SpillManager::new(exec, "the tallies")),
            chunks_without_table: (0..mining.spec.options.max_size).map(|_| Arc::default()).collect(),
            idle: Mutex::default(),
        })
    }

    /// Makes every occurrence go to a segment as it is, as those that come in no order must.
    pub(super) fn bypass_tables(&self) {
        for chunks in &self.chunks_without_table {
            chunks.store(u32::MAX, Relaxed);
        }
    }

    /// Mines `slices`, whose names are in `dictionary`, and aggregates each chunk into segments.
    pub async fn aggregate(
        self: Arc<Self>,
        mining: &MiningPlan,
        slices: ResultStream<Slice>,
        dictionary: Arc<Dictionary>,
        exec: &ExecContext,
    ) -> Result<PartialStates> {
        let (max_size, mode) = (mining.spec.options.max_size, ExtractionMode::for_counts(&mining.spec.params()));
        let chunk_rows = exec.tuning().aggregated_rows.at(max_size);
        // Chunks of larger snippets differ widely in cost, so more are started ahead.
        let ahead = if max_size > 2 { 2 * exec.parallelism() } else { exec.parallelism() };
        let (context, chunks) = mining.start_on(slices, Arc::clone(&dictionary), mode, chunk_rows, exec);
        let shared = Arc::clone(&self);
        let results = in_order(chunks, ahead, 1, move |chunk, output| {
            let (context, aggregation) = (Arc::clone(&context), Arc::clone(&shared));
            async move {
                let mut miner = context.miner(chunk).await?;
                let Some(extent) = miner.extent() else { return Ok(()) };
                let segments = aggregation.segments(&mut miner, ChunkMiner::next, Some(&context)).await?;
                output.send(ChunkResult { segments, extent }).await
            }
        });
        self.collect(results, dictionary, exec).await
    }

    /// Aggregates all that `next` gets from one chunk, and returns each segment with its snippet size.
    pub(super) async fn segments<T>(
        &self,
        chunk: &mut T,
        next: fn(&mut T) -> Result<Option<&OccurrenceBuffer>>,
        mining: Option<&MiningContext>,
    ) -> Result<Vec<(usize, Segment)>> {
        let mut aggregators = self.idle.lock().pop().unwrap_or_else(|| {
            let new = |(without, size)| partial_aggregator(size, self.clock, Arc::clone(without));
            self.chunks_without_table.iter().zip(1..).map(new).collect()
        });
        for aggregator in &mut aggregators {
            aggregator.begin_chunk();
        }
        let mut segments = Vec::new();
        let mut batches = 0_usize;
        while let Some(found) = next(chunk)? {
            batches += 1;
            for (aggregator, size) in aggregators.iter_mut().zip(1..) {
                aggregator.add(found.records(size));
            }
            if !batches.is_multiple_of(32) {
                continue;
            }
            match mining {
                Some(mining) => mining.pause().await?,
                None => pause().await,
            }
            for (aggregator, size) in aggregators.iter_mut().zip(1..) {
                if aggregator.writer().bytes() >= SEGMENT_BYTES
                    && let Some(segment) = Segment::seal(aggregator.writer(), &self.spill_manager)?
                {
                    segments.push((size, segment));
                }
            }
        }
        for (aggregator, size) in aggregators.iter_mut().zip(1..) {
            aggregator.flush();
            if let Some(segment) = Segment::seal(aggregator.writer(), &self.spill_manager)? {
                segments.push((size, segment));
            }
        }
        self.idle.lock().push(aggregators);
        Ok(segments)
    }

    pub(super) async fn collect(
        &self,
        mut results: ResultStream<ChunkResult>,
        dictionary: Arc<Dictionary>,
        exec: &ExecContext,
    ) -> Result<PartialStates> {
        let by_size = self.chunks_without_table.iter().map(|_| SegmentList::default()).collect();
        let mut partial = PartialStates { by_size, extent: None, dictionary };
        while let Some(ChunkResult { segments, extent }) = results.try_next().await? {
            if partial.extent.is_some_and(|(_, last)| extent.0 < last) {
                return Err(Unsorted::error());
            }
            partial.extent = Some((partial.extent.unwrap_or(extent).0, extent.1));
            for (size, segment) in segments {
                partial.by_size[size - 1].push(segment);
            }
            for (list, size) in partial.by_size.iter_mut().zip(1..) {
                list.merge_if_worthwhile(size, self.clock, &self.spill_manager, exec).await?;
            }
        }
        Ok(partial)
    }
}

impl SegmentList {
    /// Appends a segment, whose records must come after those already in the list for the same snippet.
    pub fn push(&mut self, segment: Segment) {
        self.bytes += segment::bytes(std::slice::from_ref(&segment), &(0..PARTITIONS));
        self.segments.push(segment);
    }

    /// Each time the list doubles, one partition is merged as a sample of what merging all would save. So the list
    /// stays within a constant factor of one persistence state per snippet.
    async fn merge_if_worthwhile(
        &mut self,
        size: usize,
        clock: Clock,
        spill_manager: &Arc<SpillManager>,
        exec: &ExecContext,
    ) -> Result<()> {
        if self.bytes < (2 * self.considered).max(MIN_MERGE_BYTES.min(spill_manager.budget() / 2)) {
            return Ok(());
        }
        let budget = merge_budget(exec);
        let segments = Arc::new(std::mem::take(&mut self.segments));
        let (mut sample, mut words) = (FinalMerge::of(Arc::clone(&segments), size, 0..1), Vec::new());
        while let Some(merged) = sample.next(clock, budget).await? {
            for (row, state) in merged.states.iter().enumerate() {
                write_state(&mut words, merged.key(row), state);
            }
        }
        drop(sample);
        self.segments = Arc::into_inner(segments).unwrap_or_default();
        if words.len() * 8 * PARTITIONS * MIN_MERGE_GAIN <= self.bytes {
            let merges = stream::iter(FinalMerge::all(std::mem::take(self).segments, size).map(Ok));
            let mut merged = in_order(merges, exec.parallelism(), 1, move |mut merge: FinalMerge, output| async move {
                while let Some(merged) = merge.next(clock, budget).await? {
                    output.send(merged).await?;
                }
                Ok(())
            });
            let mut writer = PartitionWriter::default();
            while let Some(merged) = merged.try_next().await? {
                for (row, state) in merged.states.iter().enumerate() {
                    write_state(&mut writer.0[partition(hash(merged.key(row)))], merged.key(row), state);
                }
                if writer.bytes() >= SEGMENT_BYTES
                    && let Some(segment) = Segment::seal(&mut std::mem::take(&mut writer), spill_manager)?
                {
                    self.push(segment);
                }
            }
            if let Some(segment) = Segment::seal(&mut writer, spill_manager)? {
                self.push(segment);
            }
        }
        self.considered = self.bytes;
        Ok(())
    }
}
