//! Sorting more updates than fit in memory, on every core.
//!
//! Sorted blocks are kept, or merged and spilled when memory is full. Samples of their times cut the
//! time line into slices of similar size, and each slice is gathered and sorted by a task of its own.

use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::common::Result;
use futures::{TryStreamExt, stream};
use perennial_core::graph::update::Update;
use perennial_core::time::clock::Tick;

use super::order::StreamOrder;
use crate::runtime::context::ExecContext;
use crate::runtime::spill::{SpillManager, SpillableVec};
use crate::runtime::tasks::{ResultStream, in_order};

/// A run's time is sampled once in this many updates. It is a round value that keeps the samples small beside the run.
const SAMPLE_ROWS: usize = 1024;
/// About how many updates one task gathers and sorts. It is a round value that bounds a task's memory.
const SLICE_ROWS: usize = 128 * SAMPLE_ROWS;
/// Nothing is spilled until this much is held, whatever the memory limit. It is a round value that avoids the many
/// reads of small runs.
const MIN_SPILL_BYTES: usize = 4 << 20;

struct Run {
    updates: SpillableVec<Update>,
    rows: usize,
    /// The time of every `SAMPLE_ROWS`th update.
    samples: Vec<Tick>,
    last: Tick,
}

impl Run {
    fn new(updates: Vec<Update>, store: impl FnOnce(Vec<Update>) -> Result<SpillableVec<Update>>) -> Result<Self> {
        let samples = updates.iter().step_by(SAMPLE_ROWS).map(|update| update.ts).collect();
        let (rows, last) = (updates.len(), updates.last().map_or(Tick::MIN, |update| update.ts));
        Ok(Self { updates: store(updates)?, rows, samples, last })
    }

    /// The rows that may fall within `ticks`.
    fn around(&self, ticks: &RangeInclusive<Tick>) -> std::ops::Range<usize> {
        if self.last < *ticks.start() {
            return 0..0;
        }
        let start = self.samples.partition_point(|sample| sample < ticks.start()).saturating_sub(1);
        let end = self.samples.partition_point(|sample| sample <= ticks.end());
        start * SAMPLE_ROWS..self.rows.min(end * SAMPLE_ROWS)
    }
}

/// All the updates of a stream, in sorted runs whose times overlap.
#[derive(Clone)]
pub struct Runs(Arc<Vec<Run>>);

impl Runs {
    /// The updates in blocks that follow each other. It may be called many times.
    pub fn merged(&self, order: StreamOrder, exec: ExecContext) -> ResultStream<Vec<Update>> {
        merged(Arc::clone(&self.0), order, exec)
    }
}

/// Turns sorted blocks whose times overlap into blocks that follow each other.
pub async fn sorted(
    blocks: ResultStream<Vec<Update>>,
    order: StreamOrder,
    exec: ExecContext,
) -> Result<ResultStream<Vec<Update>>> {
    Ok(runs(blocks, &order, &exec).await?.merged(order, exec))
}

/// Keeps sorted blocks in memory or on disk.
pub async fn runs(mut blocks: ResultStream<Vec<Update>>, order: &StreamOrder, exec: &ExecContext) -> Result<Runs> {
    let spill_manager = SpillManager::new(exec, "the sort of the edges");
    let (mut spilled, mut kept, mut kept_bytes) = (Vec::new(), Vec::new(), 0);
    while let Some(mut block) = blocks.try_next().await? {
        block.shrink_to_fit();
        let bytes = size_of_val(&block[..]);
        let held = spill_manager.try_reserve(bytes);
        let is_full = held.is_none();
        kept_bytes += bytes;
        kept.push(Run::new(block, |items| Ok(SpillableVec::Memory { items, _held: held }))?);
        if is_full && kept_bytes >= MIN_SPILL_BYTES {
            let mut slices = merged(std::mem::take(&mut kept).into(), order.clone(), exec.clone());
            while let Some(slice) = slices.try_next().await? {
                spilled.push(Run::new(slice, |updates| spill_manager.spill(&updates))?);
            }
            kept_bytes = 0;
        }
    }
    spilled.append(&mut kept);
    Ok(Runs(spilled.into()))
}

fn merged(runs: Arc<Vec<Run>>, order: StreamOrder, exec: ExecContext) -> ResultStream<Vec<Update>> {
    let mut samples: Vec<Tick> = runs.iter().flat_map(|run| &run.samples).copied().collect();
    samples.sort_unstable();
    let mut starts: Vec<Tick> = samples.into_iter().step_by(SLICE_ROWS / SAMPLE_ROWS).collect();
    starts.dedup();
    let ends = starts.iter().skip(1).map(|next| next - 1).chain([Tick::MAX]);
    let slices: Vec<_> = starts.iter().zip(ends).map(|(&start, end)| Ok(start..=end)).collect();

    in_order(stream::iter(slices), exec.parallelism(), 1, move |ticks: RangeInclusive<Tick>, output| {
        let (runs, order, exec) = (Arc::clone(&runs), order.clone(), exec.clone());
        async move {
            let mut slice = Vec::with_capacity(SLICE_ROWS + SLICE_ROWS / 8);
            let reservation = exec.reservation("the updates that share one time");
            for run in runs.iter() {
                let updates = run.updates.read(run.around(&ticks))?;
                let start = updates.partition_point(|update| update.ts < *ticks.start());
                let end = updates.partition_point(|update| update.ts <= *ticks.end());
                slice.extend_from_slice(&updates[start..end]);
                let excess = slice.len().saturating_sub(4 * SLICE_ROWS) * size_of::<Update>();
                exec.reserve(&reservation, excess, "give ts a finer unit")?;
            }
            order.sort(&mut slice);
            output.send(slice).await
        }
    })
}
