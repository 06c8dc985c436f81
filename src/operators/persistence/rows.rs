//! Persistence states as the rows of a persistence table.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StructArray};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use futures::stream;
use perennial_core::aggregate::merge::MergedStates;
use perennial_core::error::CoreError;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::measure::persistence::{Components, Exponents, PersistenceState};
use perennial_core::time::clock::Clock;
use perennial_udfs::persistence::stats_fields;

use super::aggregation::{PartialStates, SegmentList, merge_budget};
use super::merge::FinalMerge;
use crate::operators::options::Spec;
use crate::operators::output::OutputPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{ResultStream, in_bursts};

/// The most snippets in one batch of a persistence table. It is DataFusion's default batch size.
pub const BATCH_ROWS: usize = 8192;

// The positions of the columns in `schema`, after the snippet's text.
const SIZE: usize = 1;
const FIRST_STAT: usize = 2;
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
        self.rows_with_progress(partial, spec, merge_progress(exec), exec)
    }

    /// As `rows`, with the merges counted as `progress` more rows of work.
    pub fn rows_with_progress(
        &self,
        partial: PartialStates,
        spec: &Spec,
        progress: u64,
        exec: &ExecContext,
    ) -> ResultStream<RecordBatch> {
        let (length, dictionary) = (partial.length(spec), Arc::clone(&partial.dictionary));
        let builder = RowBuilder { scoring: self.clone(), spec: spec.clone(), length, dictionary };
        merged_batches(partial.by_size, spec.clock, progress, exec, move |merged, start| builder.batch(merged, start))
    }
}

/// The rows of work that the merges count as. The progress bar gives them the last quarter of its length.
pub fn merge_progress(exec: &ExecContext) -> u64 {
    exec.monitor.done_and_expected().1 / 3
}

/// Merges the segments of each size, and calls `batch` for every `BATCH_ROWS` snippets. The merges count as `progress`
/// more rows of work.
pub fn merged_batches(
    by_size: Vec<SegmentList>,
    clock: Clock,
    progress: u64,
    exec: &ExecContext,
    batch: impl Fn(&MergedStates, usize) -> Result<RecordBatch> + Send + Sync + 'static,
) -> ResultStream<RecordBatch> {
    let merges: Vec<_> =
        by_size.into_iter().zip(1..).flat_map(|(list, size)| FinalMerge::all(list.segments, size)).collect();
    let (budget, monitor, batch) = (merge_budget(exec), Arc::clone(&exec.monitor), Arc::new(batch));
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
            let (batch, monitor) = (Arc::clone(&batch), Arc::clone(&monitor));
            async move {
                while let Some(merged) = merge.next(clock, budget).await? {
                    for start in (0..merged.states.len()).step_by(BATCH_ROWS) {
                        output.send(batch(&merged, start)?).await?;
                    }
                }
                monitor.advance(step)?;
                Ok(())
            }
        },
    )
}

/// A column that a persistence state gives.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StateColumn {
    Frequency,
    Gaps,
    FirstTs,
    LastTs,
    W,
    F,
    S,
    P(Exponents),
    /// All the others, as `persistence_stats` gives them.
    Stats(Exponents),
}

impl StateColumn {
    /// The fields of `persistence_stats`, which a persistence table has too.
    fn stats(exponents: Exponents) -> [Self; 8] {
        [Self::Frequency, Self::Gaps, Self::FirstTs, Self::LastTs, Self::W, Self::F, Self::S, Self::P(exponents)]
    }
}

/// Some persistence states, whose columns are made when they are asked for.
pub struct StateColumns<'a> {
    pub states: &'a [PersistenceState],
    spec: &'a Spec,
    /// The length of the stream's interval, in units of time.
    length: f64,
    components: OnceCell<Vec<Components>>,
}

impl<'a> StateColumns<'a> {
    /// Up to `BATCH_ROWS` states from `start` on, in an interval that is `length` units of time long.
    pub fn new(merged: &'a MergedStates, start: usize, spec: &'a Spec, length: f64) -> Self {
        let states = &merged.states[start..merged.states.len().min(start + BATCH_ROWS)];
        Self { states, spec, length, components: OnceCell::new() }
    }

    fn integers(&self, of: impl Fn(&PersistenceState) -> i64) -> Int64Array {
        Int64Array::from_iter_values(self.states.iter().map(of))
    }

    fn floats(&self, of: impl Fn(&Components) -> f64) -> ArrayRef {
        let all = || self.states.iter().map(|state| state.components(self.spec.clock, self.length)).collect();
        Arc::new(Float64Array::from_iter_values(self.components.get_or_init(all).iter().map(of)))
    }

    /// The values of `column`.
    pub fn column(&self, column: StateColumn) -> Result<ArrayRef> {
        let Spec { clock, ts_type, .. } = self.spec;
        Ok(match column {
            StateColumn::Frequency => Arc::new(self.integers(|state| state.frequency as i64)),
            StateColumn::Gaps => Arc::new(self.integers(|state| state.gaps as i64)),
            StateColumn::FirstTs => clock.times(self.integers(|state| state.first), ts_type)?,
            StateColumn::LastTs => clock.times(self.integers(|state| state.last), ts_type)?,
            StateColumn::W => self.floats(|parts| parts.w),
            StateColumn::F => self.floats(|parts| parts.f),
            StateColumn::S => self.floats(|parts| parts.s),
            StateColumn::P(exponents) => self.floats(|parts| parts.persistence(exponents)),
            StateColumn::Stats(exponents) => {
                let columns = StateColumn::stats(exponents).into_iter().map(|column| self.column(column));
                Arc::new(StructArray::try_new(stats_fields(ts_type), columns.collect::<Result<_>>()?, None)?)
            }
        })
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
        let columns = StateColumns::new(merged, start, &self.spec, self.length);
        let (states, exponents) = (columns.states, &self.scoring.exponents);
        if let Some(row) = states.iter().position(|state| state.frequency > i64::MAX as u64) {
            return Err(CoreError::CountOverflow { snippet: self.dictionary.text(merged.key(start + row)) }.into());
        }
        let column = |at: usize| match at {
            SIZE => Ok(Arc::new(Int64Array::from_value(merged.size as i64, states.len())) as ArrayRef),
            FIRST_P.. => columns.column(StateColumn::P(exponents[at - FIRST_P])),
            _ => columns.column(StateColumn::stats(exponents[0])[at - FIRST_STAT]),
        };
        self.scoring.output.batch(states.len(), column, |row| merged.key(start + row), &self.dictionary)
    }
}
