//! How each operator is split between executors.
//!
//! ```text
//! MergeStatesExec                    a share of the snippets each
//!   shuffle
//!     RangeStatesExec                a range of time each
//!       numbers                      for sorted Parquet, where each task reads its own range
//!       or shuffle < BucketExec      for any other input
//! ```

use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::time::clock::{Tick, overlap};
use perennial_io::source::Span;

use super::address::Address;
use super::buckets::{Bucket, SampleTimes};
use super::ranged::{Ranged, Shares, Work};
use super::remote::{Submit, is_distributable, recalled};
use super::states::MergeStates;
use super::tokens;
use crate::operators::mining::{MiningPlan, ticks_read};
use crate::operators::persistence::operator::FusedPersistence;
use crate::operators::snippets::operator::SnippetListing;
use crate::runtime::operator::{Operator, OperatorExec, Placement, required};
use crate::runtime::subplan::unsealed;
use crate::scan::table::Scan;

/// Large sorted input is cut into ranges of about this many rows: a round value that bounds what the loss of an
/// executor costs.
const RANGE_ROWS: u64 = 256 << 20;

/// The placement that splits operators by range of time, for the cluster whose scheduler is at this address.
#[derive(Debug)]
pub struct ByTimeRange(pub Address);

#[async_trait]
impl Placement for ByTimeRange {
    async fn place(
        &self,
        session: &dyn Session,
        operator: Arc<dyn Operator>,
        input: Option<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (any, tasks): (&dyn Any, _) = (operator.as_ref(), session.config().target_partitions());
        if let Some(input) = &input
            && !is_distributable(&recalled(unsealed(Arc::clone(input))?)?)
        {
            return Ok(OperatorExec::plan(operator, Some(Arc::clone(input))));
        }
        if let Some(scan) = any.downcast_ref::<Scan>() {
            return shared_scan(scan.clone(), tasks);
        }
        if let Some(SnippetListing { mining, output }) = any.downcast_ref() {
            return self.ranged(session, mining, input, Work::List(output.clone())).await;
        }
        let Some(FusedPersistence { mining, scoring }) = any.downcast_ref() else {
            return Ok(OperatorExec::plan(operator, input));
        };
        let states = self.ranged(session, mining, input, Work::Aggregate(tokens::for_partitions(tasks)?)).await?;
        let merge = MergeStates { spec: mining.spec.clone(), scoring: scoring.clone() };
        Ok(OperatorExec::plan(Arc::new(merge), Some(tokens::shuffled(states, tasks)?)))
    }
}

fn shared_scan(scan: Scan, tasks: usize) -> Result<Arc<dyn ExecutionPlan>> {
    let count = Arc::clone(&scan.source).spans()?.len().min(tasks);
    match count {
        0 | 1 => Ok(OperatorExec::plan(Arc::new(scan), None)),
        _ => Ok(OperatorExec::plan(Arc::new(Shares { scan, count }), Some(tokens::numbers(count)?))),
    }
}

impl ByTimeRange {
    async fn ranged(
        &self,
        session: &dyn Session,
        mining: &MiningPlan,
        input: Option<Arc<dyn ExecutionPlan>>,
        work: Work,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (mut mining, tasks) = (mining.clone(), session.config().target_partitions());
        let wanted = overlap(&mining.ticks, &mining.spec.interval.ticks());
        let rows = match (input, mining.input.direct.clone()) {
            (None, Some((source, columns))) => {
                let mut spans = Arc::clone(&source).spans()?;
                spans.sort_by_key(|span| (*span.ticks.start(), *span.ticks.end()));
                if !spans.is_empty()
                    && spans.iter().all(|span| span.is_known())
                    && spans.is_sorted_by(|a, b| a.ticks.end() <= b.ticks.start())
                {
                    let count = tasks.max((spans.iter().map(|span| span.rows).sum::<u64>() / RANGE_ROWS) as usize);
                    let ranges = ranges(spans, &wanted, count);
                    let (numbers, tokens) = (tokens::numbers(ranges.len())?, (0..ranges.len() as u64).collect());
                    return Ok(OperatorExec::plan(Arc::new(Ranged { mining, ranges, tokens, work }), Some(numbers)));
                }
                mining.input.direct = None;
                shared_scan(Scan::new(source, columns, mining.ticks_read())?, tasks)?
            }
            (input, _) => required(input)?,
        };
        let ts_type = mining.spec.ts_type.clone();
        let sampling = OperatorExec::plan(
            Arc::new(SampleTimes { ts_type: ts_type.clone() }),
            Some(recalled(unsealed(Arc::clone(&rows))?)?),
        );
        let samples =
            datafusion::physical_plan::collect(Submit(self.0.clone()).whole(sampling), session.task_ctx()).await?;
        let (ranges, tokens) = (ranges(SampleTimes::spans(&samples), &wanted, tasks), tokens::for_partitions(tasks)?);
        let reads = ranges.iter().map(|range| ticks_read(&mining.spec, range)).zip(tokens.iter().copied()).collect();
        let buckets = OperatorExec::plan(Arc::new(Bucket { input: rows.schema(), ts_type, reads }), Some(rows));
        Ok(OperatorExec::plan(
            Arc::new(Ranged { mining, ranges, tokens, work }),
            Some(tokens::shuffled(buckets, tasks)?),
        ))
    }
}

/// Cuts `wanted` into up to `count` ranges of about equal rows. `spans` is sorted.
fn ranges(mut spans: Vec<Span>, wanted: &RangeInclusive<Tick>, count: usize) -> Vec<RangeInclusive<Tick>> {
    for span in &mut spans {
        span.ticks = overlap(&span.ticks, wanted);
    }
    spans.retain(|span| !span.ticks.is_empty());
    let total: u64 = spans.iter().map(|span| span.rows).sum();
    let (mut starts, mut before, mut next) = (vec![*wanted.start()], 0, 1);
    for span in spans {
        while next < count && (total as f64 * next as f64 / count as f64) < (before + span.rows) as f64 {
            let share = (total as f64 * next as f64 / count as f64 - before as f64) / span.rows as f64;
            // A cut inside a small row group moves to its start, so that two tasks need not both decode it. Under
            // 1/32 of a range counts as small: a round value that keeps the ranges about equal.
            let share = if span.rows < total / count as u64 / 32 { 0.0 } else { share };
            let offset = (span.ticks.end().abs_diff(*span.ticks.start()) as f64 * share) as u64;
            starts.push(span.ticks.start().saturating_add_unsigned(offset).min(*span.ticks.end()));
            next += 1;
        }
        before += span.rows;
    }
    starts.dedup();
    let ends = starts.iter().skip(1).map(|next| next - 1).chain([*wanted.end()]);
    starts.iter().zip(ends).map(|(&start, end)| start..=end).collect()
}
