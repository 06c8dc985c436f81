//! The first step of `findings`: every occurrence into segments, and the distribution of all their times.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;
use parking_lot::Mutex;
use perennial_core::aggregate::records::PartitionWriter;
use perennial_core::aggregate::times::write_times;
use perennial_core::chance::stream_times::{StreamTimes, TimeCount, TimeSampler};
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::mining::extractor::ExtractionMode;
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::time::clock::{Clock, Tick};

use crate::operators::mining::{ChunkMiner, MiningContext, MiningPlan};
use crate::operators::persistence::aggregation::SEGMENT_BYTES;
use crate::operators::persistence::segment::Segment;
use crate::operators::persistence::single_edges::{SingleEdgeScan, SplitGroup, Unsorted};
use crate::runtime::context::ExecContext;
use crate::runtime::spill::SpillManager;
use crate::runtime::tasks::{ResultStream, in_order, pause};

/// A chunk pauses after this many buffers. It is a round value that lets a cancelled query stop soon.
const BUFFERS_BETWEEN_PAUSES: usize = 32;

/// All the occurrences of a stream that has some.
pub struct AllOccurrences {
    /// For each snippet size from 1 up, its segments in time order.
    pub segments: Vec<Vec<Segment>>,
    /// For each size, the distribution of its occurrences' times.
    pub times: Vec<StreamTimes>,
    /// The times of the first and last update.
    pub extent: (Tick, Tick),
    pub dictionary: Arc<Dictionary>,
}

/// What one chunk gives for one snippet size.
#[derive(Default)]
struct Written {
    segments: Vec<Segment>,
    times: Vec<TimeCount>,
}

struct Writing {
    max_size: usize,
    clock: Clock,
    spill_manager: SpillManager,
    /// Writers whose buffers have already grown to size.
    idle: Mutex<Vec<Vec<PartitionWriter>>>,
}

/// Mines the whole stream. Single updates from a sorted source skip the chunks, unless the order proves false.
pub async fn gather(
    mining: &MiningPlan,
    child: Option<ResultStream<RecordBatch>>,
    exec: &ExecContext,
) -> Result<Option<AllOccurrences>> {
    let (max_size, clock) = (mining.spec.options.max_size, mining.spec.clock);
    let spill_manager = SpillManager::new(exec, "the occurrences");
    let writing = Arc::new(Writing { max_size, clock, spill_manager, idle: Mutex::default() });
    if let Some((scan, groups)) = SingleEdgeScan::start(mining, exec)? {
        let shared = Arc::clone(&writing);
        let written = in_order(groups, exec.parallelism(), 1, move |mut group: SplitGroup, output| {
            let writing = Arc::clone(&shared);
            async move {
                let written = writing.write(&mut group, SplitGroup::next, None).await?;
                group.finish();
                output.send(written).await
            }
        });
        match writing.collect(written, Arc::clone(&scan.dictionary)).await {
            Err(error) if Unsorted::is(&error) => scan.abandon(),
            outcome => return outcome.and_then(|all| scan.finish().map(|()| all)),
        }
    }
    let (mode, chunk_rows) =
        (ExtractionMode::for_counts(&mining.spec.params()), exec.tuning().aggregated_rows.at(max_size));
    let (context, chunks) = mining.start(child, mode, chunk_rows, exec)?;
    let (shared, dictionary) = (Arc::clone(&writing), Arc::clone(&context.dictionary));
    let written = in_order(chunks, exec.parallelism(), 1, move |chunk, output| {
        let (context, writing) = (Arc::clone(&context), Arc::clone(&shared));
        async move {
            let mut miner = context.miner(chunk).await?;
            output.send(writing.write(&mut miner, ChunkMiner::next, Some(&context)).await?).await
        }
    });
    writing.collect(written, dictionary).await
}

impl Writing {
    /// Writes all that `next` gets from one chunk, by snippet size.
    async fn write<T>(
        &self,
        chunk: &mut T,
        next: fn(&mut T) -> Result<Option<&OccurrenceBuffer>>,
        mining: Option<&MiningContext>,
    ) -> Result<Vec<Written>> {
        let mut writers = self.idle.lock().pop().unwrap_or_default();
        writers.resize_with(self.max_size, PartitionWriter::default);
        let mut by_size: Vec<Written> = writers.iter().map(|_| Written::default()).collect();
        let mut buffers = 0_usize;
        while let Some(found) = next(chunk)? {
            for ((writer, written), size) in writers.iter_mut().zip(&mut by_size).zip(1..) {
                write_times(size, found.records(size), writer, &mut written.times);
            }
            buffers += 1;
            if buffers.is_multiple_of(BUFFERS_BETWEEN_PAUSES) {
                self.seal(&mut writers, &mut by_size, SEGMENT_BYTES)?;
                match mining {
                    Some(mining) => mining.pause().await?,
                    None => pause().await,
                }
            }
        }
        self.seal(&mut writers, &mut by_size, 0)?;
        self.idle.lock().push(writers);
        Ok(by_size)
    }

    fn seal(&self, writers: &mut [PartitionWriter], by_size: &mut [Written], min_bytes: usize) -> Result<()> {
        for (writer, written) in writers.iter_mut().zip(by_size).filter(|(writer, _)| writer.bytes() >= min_bytes) {
            written.segments.extend(Segment::seal(writer, &self.spill_manager)?);
        }
        Ok(())
    }

    async fn collect(
        &self,
        mut chunks: ResultStream<Vec<Written>>,
        dictionary: Arc<Dictionary>,
    ) -> Result<Option<AllOccurrences>> {
        let (mut segments, mut samplers): (Vec<_>, Vec<_>) =
            (0..self.max_size).map(|_| (Vec::new(), TimeSampler::new(self.clock))).unzip();
        let mut extent: Option<(Tick, Tick)> = None;
        while let Some(by_size) = chunks.try_next().await? {
            let (Some(&(first, _)), Some(&(last, _))) = (by_size[0].times.first(), by_size[0].times.last()) else {
                continue;
            };
            if extent.is_some_and(|(_, before)| first < before) {
                return Err(Unsorted::error());
            }
            extent = Some((extent.map_or(first, |(first, _)| first), last));
            for ((written, segments), sampler) in by_size.into_iter().zip(&mut segments).zip(&mut samplers) {
                segments.extend(written.segments);
                sampler.extend(&written.times);
            }
        }
        Ok(extent.map(|extent| {
            let times = samplers.into_iter().map(|sampler| sampler.finish(extent.0)).collect();
            AllOccurrences { segments, times, extent, dictionary }
        }))
    }
}
