//! The ways from an input to partial states, and the choice among them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::aggregate::records::{PARTITIONS, single_updates};
use perennial_core::graph::update::Update;
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::time::sort::sort_by_time;

use super::aggregation::{ChunkResult, PartialAggregation, PartialStates, SegmentList, merge_budget};
use super::merge::FinalMerge;
use super::segment::Segment;
use super::single_edges::{SingleEdgeScan, SplitGroup, Unsorted};
use crate::operators::mining::MiningPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{ResultStream, in_order};
use crate::scan::order::StreamOrder;
use crate::scan::sort::sorted;

/// Mines the whole stream and aggregates it into segments. Single updates need no chunks, and no sort of the stream.
pub async fn aggregate(
    mining: &MiningPlan,
    child: Option<ResultStream<RecordBatch>>,
    exec: &ExecContext,
) -> Result<PartialStates> {
    if let Some((scan, groups)) = SingleEdgeScan::start(mining, exec)? {
        match sorted_single_edges(mining, &scan, groups, exec).await {
            Err(error) if Unsorted::is(&error) => scan.abandon(),
            outcome => return outcome,
        }
    }
    if mining.spec.options.max_size == 1 && mining.spec.first_pass.is_none() {
        return unsorted_single_edges(mining, child, exec).await;
    }
    let dictionary = mining.spec.dictionary();
    let slices = mining.read(child, Arc::clone(&dictionary), exec)?;
    PartialAggregation::new(mining, exec).aggregate(mining, slices, dictionary, exec).await
}

/// The result of each group, and whether its updates came in order.
fn aggregated(
    groups: ResultStream<SplitGroup>,
    aggregation: Arc<PartialAggregation>,
    exec: &ExecContext,
) -> ResultStream<(ChunkResult, bool)> {
    in_order(groups, exec.parallelism(), 1, move |mut group: SplitGroup, output| {
        let aggregation = Arc::clone(&aggregation);
        async move {
            let segments = aggregation.segments(&mut group, SplitGroup::next, None).await?;
            let is_sorted = group.is_sorted;
            let Some(extent) = group.finish() else { return Ok(()) };
            output.send((ChunkResult { segments, extent }, is_sorted)).await
        }
    })
}

async fn sorted_single_edges(
    mining: &MiningPlan,
    scan: &SingleEdgeScan,
    groups: ResultStream<SplitGroup>,
    exec: &ExecContext,
) -> Result<PartialStates> {
    let aggregation = PartialAggregation::new(mining, exec);
    let results = aggregated(groups, Arc::clone(&aggregation), exec).map_ok(|(result, _)| result).boxed();
    let partial = aggregation.collect(results, Arc::clone(&scan.dictionary), exec).await?;
    scan.finish().map(|()| partial)
}

/// Writes every update to its partition, which the merge sorts if need be.
async fn unsorted_single_edges(
    mining: &MiningPlan,
    child: Option<ResultStream<RecordBatch>>,
    exec: &ExecContext,
) -> Result<PartialStates> {
    let ((scan, groups), aggregation) =
        (SingleEdgeScan::in_any_order(mining, child, exec)?, PartialAggregation::new(mining, exec));
    aggregation.bypass_tables();
    let (mut results, mut list) = (aggregated(groups, aggregation, exec), SegmentList::default());
    let (mut extent, mut is_unsorted) = (None, false);
    while let Some((ChunkResult { segments, extent: (start, end) }, is_sorted)) = results.try_next().await? {
        let (first, last) = extent.unwrap_or((start, start));
        is_unsorted |= !is_sorted || start < last;
        extent = Some((first.min(start), last.max(end)));
        for (_, mut segment) in segments {
            segment.is_unsorted = is_unsorted;
            list.push(segment);
        }
    }
    drop(results);
    scan.finish()?;
    if is_unsorted && !FinalMerge::can_sort(&list.segments, merge_budget(exec)) {
        return sorted_on_disk(list.segments, mining, &scan, exec).await;
    }
    Ok(PartialStates { by_size: vec![list], extent, dictionary: Arc::clone(&scan.dictionary) })
}

/// Puts unsorted segments through the sort that can spill, and aggregates them again. Each update has its key for `seq`.
async fn sorted_on_disk(
    segments: Vec<Segment>,
    mining: &MiningPlan,
    scan: &SingleEdgeScan,
    exec: &ExecContext,
) -> Result<PartialStates> {
    let segments = stream::iter(segments.into_iter().map(Ok));
    let blocks = in_order(segments, exec.parallelism(), 1, |segment: Segment, output| async move {
        // A record counts at most the rows of one step.
        let update = |(key, ts, count)| Update { ts, seq: key as i64, src: 0, dst: 0, kind: 0, count: count as u32 };
        let mut block: Vec<Update> = single_updates(&segment.words(&(0..PARTITIONS))?).map(update).collect();
        sort_by_time(&mut block, &|update| update.ts);
        output.send(block).await
    });
    let blocks = sorted(blocks, StreamOrder::by_time(), exec.clone()).await?;
    let aggregation = PartialAggregation::new(mining, exec);
    let shared = Arc::clone(&aggregation);
    let results = in_order(blocks, exec.parallelism(), 1, move |block: Vec<Update>, output| {
        let aggregation = Arc::clone(&shared);
        async move {
            let Some(extent) = block.first().zip(block.last()).map(|(first, last)| (first.ts, last.ts)) else {
                return Ok(());
            };
            let segments = aggregation
                .segments(&mut (block.into_iter(), OccurrenceBuffer::default()), next_of_block, None)
                .await?;
            output.send(ChunkResult { segments, extent }).await
        }
    });
    aggregation.collect(results, Arc::clone(&scan.dictionary), exec).await
}

fn next_of_block(
    (updates, found): &mut (std::vec::IntoIter<Update>, OccurrenceBuffer),
) -> Result<Option<&OccurrenceBuffer>> {
    found.clear();
    for update in updates.take(found.room()) {
        found.push(&[update.seq as u64], update.ts, update.count.into(), update.ts);
    }
    Ok((found.work() > 0).then_some(found))
}
