//! Sorting rows in no order into ranges of time: a sample to choose the ranges, and then a token for each row.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::batch::take_rows;
use perennial_io::source::Span;

use super::tokens;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{InputDistribution, Operator, required};
use crate::runtime::tasks::ResultStream;

/// A task that has this many samples drops every other one, and samples half as often. It is a round value that keeps
/// the sample small for any input.
const MAX_SAMPLES: usize = 2048;

/// The time of each row, which is in the first column.
fn times(batch: &RecordBatch, ts_type: &DataType) -> Result<Int64Array> {
    let clock = Clock::of(ts_type).ok_or_else(|| internal_datafusion_err!("ts is a {ts_type}"))?;
    Ok(Int64Array::new(clock.ticks(batch.column(0))?, batch.column(0).logical_nulls()))
}

/// The operator that samples the times of evenly spaced rows, each with the number of rows that it stands for.
#[derive(Debug)]
pub struct SampleTimes {
    pub ts_type: DataType,
}

impl SampleTimes {
    /// Turns the operator's output into a span for each sample, sorted by time.
    pub fn spans(samples: &[RecordBatch]) -> Vec<Span> {
        let column =
            |at: usize| samples.iter().flat_map(move |batch| batch.column(at).as_primitive::<Int64Type>().values());
        let mut spans: Vec<_> =
            column(0).zip(column(1)).map(|(&tick, &rows)| Span { ticks: tick..=tick, rows: rows as u64 }).collect();
        spans.sort_by_key(|span| *span.ticks.start());
        spans
    }
}

impl Operator for SampleTimes {
    fn name(&self) -> &'static str {
        "SampleTimesExec"
    }

    fn details(&self) -> Vec<String> {
        Vec::new()
    }

    fn schema(&self) -> SchemaRef {
        Schema::new(["tick", "rows"].map(|name| Field::new(name, DataType::Int64, false)).to_vec()).into()
    }

    fn distribution(&self) -> InputDistribution {
        InputDistribution::EachPartition
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        _: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let mut batches = required(input)?;
        let sample = async move {
            let (mut ticks, mut stride, mut seen) = (Vec::new(), 1_u64, 0_u64);
            while let Some(batch) = batches.try_next().await? {
                for tick in times(&batch, &self.ts_type)?.iter().flatten() {
                    seen += 1;
                    if seen & (stride - 1) == 0 {
                        ticks.push(tick);
                    }
                    if ticks.len() == MAX_SAMPLES {
                        ticks = ticks.into_iter().skip(1).step_by(2).collect();
                        stride *= 2;
                    }
                }
            }
            let rows = Arc::new(Int64Array::from_value(stride as i64, ticks.len()));
            Ok(RecordBatch::try_new(self.schema(), vec![Arc::new(Int64Array::from(ticks)), rows])?)
        };
        Ok(stream::once(sample).boxed())
    }
}

/// The operator that repeats each row for every range that reads it, with that range's token.
#[derive(Debug)]
pub struct Bucket {
    pub input: SchemaRef,
    pub ts_type: DataType,
    /// The times that each range reads and its token, in order of time. They include the look-back, so they can
    /// overlap.
    pub reads: Vec<(RangeInclusive<Tick>, u64)>,
}

impl Operator for Bucket {
    fn name(&self) -> &'static str {
        "BucketExec"
    }

    fn details(&self) -> Vec<String> {
        vec![format!("ranges={}", self.reads.len())]
    }

    fn schema(&self) -> SchemaRef {
        Schema::new([&self.input.fields()[..], &[tokens::field().into()]].concat()).into()
    }

    fn distribution(&self) -> InputDistribution {
        InputDistribution::EachPartition
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        _: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let schema = self.schema();
        let bucketed = move |batch: Result<RecordBatch>| {
            let (batch, mut rows, mut tokens) = (batch?, Vec::new(), Vec::new());
            for (row, tick) in times(&batch, &self.ts_type)?.iter().enumerate() {
                // A row without a time goes to one range, to be counted there.
                let readers = tick.map_or(0..1, |tick| {
                    let first = self.reads.partition_point(|(ticks, _)| *ticks.end() < tick);
                    first..first + self.reads[first..].partition_point(|(ticks, _)| *ticks.start() <= tick)
                });
                tokens.extend(self.reads[readers].iter().map(|(_, token)| token));
                rows.resize(tokens.len(), row as u64);
            }
            let tokens: ArrayRef = Arc::new(UInt64Array::from(tokens as Vec<u64>));
            let mut columns = take_rows(&batch, rows)?.columns().to_vec();
            columns.push(tokens);
            Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
        };
        Ok(required(input)?.map(bucketed).boxed())
    }
}
