//! The operator behind `snippets(…)`: a row per occurrence, in time order.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use perennial_core::mining::extractor::ExtractionMode;
use perennial_core::mining::occurrences::Occurrences;

use crate::operators::mining::{MiningContext, MiningPlan};
use crate::operators::output::OutputPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, ResultStream, in_order};
use crate::scan::chunks::Chunk;

/// The most occurrences in one batch. It is DataFusion's default batch size.
const BATCH_ROWS: usize = 8192;
/// A chunk may get this many batches ahead while it waits for the chunks before. It is a round value that bounds their
/// memory, and chunks are kept to about this many batches.
const BACKLOG: usize = 32;

// The positions of columns in `schema`. The snippet's text comes before them, and `duration` after.
const TS: usize = 1;
const SIZE: usize = 2;

/// The schema of `snippets(…)`, for times of type `ts_type`.
pub fn schema(ts_type: &DataType) -> Schema {
    Schema::new(vec![
        Field::new("snippet", DataType::Utf8View, false),
        Field::new("ts", ts_type.clone(), false),
        Field::new("size", DataType::Int64, false),
        Field::new("duration", DataType::Float64, false),
    ])
}

/// The operator that gives a row for each occurrence, in time order.
#[derive(Debug)]
pub struct SnippetListing {
    pub mining: MiningPlan,
    pub output: OutputPlan,
}

impl Operator for SnippetListing {
    fn name(&self) -> &'static str {
        "SnippetsExec"
    }

    fn details(&self) -> Vec<String> {
        [self.mining.details(), self.output.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let chunk_rows = exec.tuning().listed_rows.at(self.mining.spec.options.max_size);
        let (context, chunks) = self.mining.start(input, ExtractionMode::Rows, chunk_rows, &exec)?;
        Ok(in_order(chunks, exec.parallelism(), BACKLOG, move |chunk, out| {
            Arc::clone(&self).list(Arc::clone(&context), chunk, out)
        }))
    }
}

impl SnippetListing {
    async fn list(
        self: Arc<Self>,
        context: Arc<MiningContext>,
        chunk: Chunk,
        output: Output<RecordBatch>,
    ) -> Result<()> {
        let mut miner = context.miner(chunk).await?;
        while let Some(found) = miner.next()? {
            let mut records: Vec<Occurrences> = found.iter().collect();
            records.sort_by_key(|record| record.ts);
            let mut rows = Vec::with_capacity(records.len());
            for record in &records {
                for _ in 0..record.count {
                    rows.push(record);
                    if rows.len() == BATCH_ROWS {
                        output.send(self.batch(&context, &std::mem::take(&mut rows))?).await?;
                        context.pause().await?;
                    }
                }
            }
            output.send(self.batch(&context, &rows)?).await?;
            context.pause().await?;
        }
        Ok(())
    }

    fn batch(&self, context: &MiningContext, rows: &[&Occurrences]) -> Result<RecordBatch> {
        let clock = context.spec.clock;
        let column = |at: usize| -> Result<ArrayRef> {
            let rows = rows.iter();
            Ok(match at {
                TS => clock.times(Int64Array::from_iter_values(rows.map(|row| row.ts)), &context.spec.ts_type)?,
                SIZE => Arc::new(Int64Array::from_iter_values(rows.map(|row| row.key.len() as i64))),
                _ => {
                    Arc::new(Float64Array::from_iter_values(rows.map(|row| clock.units_between(row.first_ts, row.ts))))
                }
            })
        };
        self.output.batch(rows.len(), column, |row| rows[row].key, &context.dictionary)
    }
}
