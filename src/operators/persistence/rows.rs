//! Persistence states as the rows of a persistence table.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use futures::stream;
use perennial_core::aggregate::merge::MergedStates;
use perennial_core::error::CoreError;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::measure::persistence::{Components, Exponents, PersistenceState};
use perennial_udfs::persistence::stats_fields;

use super::aggregation::{PartialStates, merge_budget};
use super::merge::FinalMerge;
use crate::operators::options::Spec;
use crate::operators::output::OutputPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{ResultStream, in_bursts};

/// The most snippets in one batch of a persistence table. It is DataFusion's default batch size.
pub const BATCH_ROWS: usize = 8192;

// The positions of the columns in `schema`, after the snippet's text.
const SIZE: usize = 1;
const FREQUENCY: usize = 2;
const GAPS: usize = 3;
const FIRST_TS: usize = 4;
const LAST_TS: usize = 5;
const W: usize = 6;
const F: usize = 7;
const S: usize = 8;
/// The position of `p`. One more column follows it for each further set of exponents.
const FIRST_P: usize = 9;

/// The most merges that are started ahead for each thread. It is a round value that keeps threads busy when merges are
/// small.
const MAX_MERGES_PER_THREAD: usize = 8;

/// The name of the column of P for the set of exponents at index `measure`: `p`, `p2`, `p3` and so on.
pub fn p_name(measure: usize) -> String {
    if measure == 0 { "p".into() } else { format!("p{}", measure + 1) }
}

/// The schema of a persistence table with `measures` columns of P.
pub fn schema(ts_type: &DataType, measures: usize) -> Schema {
    let named = [Field::new("snippet", DataType::Utf8View, false), Field::new("size", DataType::Int64, false)];
    let stats =
        stats_fields(ts_type).iter().map(|field| field.as_ref().clone().with_nullable(false)).collect::<Vec<_>>();
    let further = (1..measures).map(|measure| Field::new(p_name(measure), DataType::Float64, false));
    Schema::new(named.into_iter().chain(stats).chain(further).collect::<Vec<_>>())
}

/// How to score persistence states, and which rows and columns to give.
#[derive(Debug, Clone)]
pub struct Scoring {
    pub exponents: Vec<Exponents>,
    pub output: OutputPlan,
}

impl Scoring {
    /// Merges the partial states, and gives a row per snippet.
    pub fn rows(&self, partial: PartialStates, spec: &Spec, exec: &ExecContext) -> ResultStream<RecordBatch> {
        // The progress bar gives the last quarter of its length to this step.
        self.rows_with_progress(partial, spec, exec.monitor.done_and_expected().1 / 3, exec)
    }

    /// As `rows`, with the merges counted as `progress` more rows of work.
    pub fn rows_with_progress(
        &self,
        partial: PartialStates,
        spec: &Spec,
        progress: u64,
        exec: &ExecContext,
    ) -> ResultStream<RecordBatch> {
        let length = partial.extent.map_or(0.0, |(first, last)| spec.interval.length(spec.clock, first, last));
        let builder =
            Arc::new(RowBuilder { scoring: self.clone(), spec: spec.clone(), length, dictionary: partial.dictionary });
        let merges: Vec<_> = partial
            .by_size
            .into_iter()
            .zip(1..)
            .flat_map(|(list, size)| FinalMerge::all(list.segments, size))
            .collect();
        let (budget, monitor) = (merge_budget(exec), Arc::clone(&exec.monitor));
        let step = progress / merges.len().max(1) as u64;
        monitor.expect(step * merges.len() as u64);
        let largest = merges.iter().map(FinalMerge::most_bytes).max().unwrap_or(0);
        let ahead = exec.parallelism() * (budget / largest.max(1)).clamp(1, MAX_MERGES_PER_THREAD);
        in_bursts(
            stream::iter(merges.into_iter().map(Ok)),
            ahead,
            ahead - exec.parallelism() + 1,
            16,
            move |mut merge: FinalMerge, output| {
                let (builder, monitor) = (Arc::clone(&builder), Arc::clone(&monitor));
                async move {
                    while let Some(merged) = merge.next(builder.spec.clock, budget).await? {
                        for start in (0..merged.states.len()).step_by(BATCH_ROWS) {
                            output.send(builder.batch(&merged, start)?).await?;
                        }
                    }
                    monitor.advance(step)?;
                    Ok(())
                }
            },
        )
    }
}

/// Turns merged persistence states into batches of a persistence table.
pub struct RowBuilder {
    pub scoring: Scoring,
    pub spec: Spec,
    /// The length of the stream's interval, in units of time.
    pub length: f64,
    pub dictionary: Arc<Dictionary>,
}

impl RowBuilder {
    /// The rows for up to `BATCH_ROWS` snippets from `start` on.
    pub fn batch(&self, merged: &MergedStates, start: usize) -> Result<RecordBatch> {
        let states = &merged.states[start..merged.states.len().min(start + BATCH_ROWS)];
        if let Some(row) = states.iter().position(|state| state.frequency > i64::MAX as u64) {
            return Err(CoreError::CountOverflow { snippet: self.dictionary.text(merged.key(start + row)) }.into());
        }
        let clock = self.spec.clock;
        let components = std::cell::LazyCell::new(|| {
            states.iter().map(|state| state.components(clock, self.length)).collect::<Vec<Components>>()
        });
        let column = |at: usize| -> Result<ArrayRef> {
            let integers = |of: fn(&PersistenceState) -> i64| Int64Array::from_iter_values(states.iter().map(of));
            let floats = |of: fn(&Components) -> f64| Float64Array::from_iter_values(components.iter().map(of));
            Ok(match at {
                SIZE => Arc::new(Int64Array::from_value(merged.size as i64, states.len())),
                FREQUENCY => Arc::new(integers(|state| state.frequency as i64)),
                GAPS => Arc::new(integers(|state| state.gaps as i64)),
                FIRST_TS => clock.times(integers(|state| state.first), &self.spec.ts_type)?,
                LAST_TS => clock.times(integers(|state| state.last), &self.spec.ts_type)?,
                W => Arc::new(floats(|parts| parts.w)),
                F => Arc::new(floats(|parts| parts.f)),
                S => Arc::new(floats(|parts| parts.s)),
                _ => {
                    let exponents = self.scoring.exponents[at - FIRST_P];
                    Arc::new(Float64Array::from_iter_values(
                        components.iter().map(|parts| parts.persistence(exponents)),
                    ))
                }
            })
        };
        self.scoring.output.batch(states.len(), column, |row| merged.key(start + row), &self.dictionary)
    }
}
