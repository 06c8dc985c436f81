//! The operator behind `snippets(…)`: a row per occurrence, in time order.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use perennial_core::mining::extractor::ExtractionMode;
use perennial_core::mining::occurrences::Occurrences;

use crate::operators::mining::{Mine, Mining};
use crate::operators::output::OutputPlan;
use crate::runtime::context::Job;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, Results, in_order, pause};
use crate::scan::chunks::Chunk;

const BATCH_ROWS: usize = 8192;
/// A chunk's batches wait for those of the chunks before, so chunks are kept to about this many.
const BACKLOG: usize = 32;

pub fn schema(ts_type: &DataType) -> Schema {
    Schema::new(vec![
        Field::new("snippet", DataType::Utf8View, false),
        Field::new("ts", ts_type.clone(), false),
        Field::new("size", DataType::Int64, false),
        Field::new("duration", DataType::Float64, false),
    ])
}

#[derive(Debug)]
pub struct Listing {
    pub mining: Mining,
    pub output: OutputPlan,
}

impl Operator for Listing {
    fn name(&self) -> &'static str {
        "SnippetsExec"
    }

    fn details(&self) -> Vec<String> {
        [self.mining.details(), self.output.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output.schema)
    }

    fn run(self: Arc<Self>, input: Option<Results<RecordBatch>>, job: Job) -> Result<Results<RecordBatch>> {
        let chunk_rows = job.tuning().listed_rows.at(self.mining.spec.options.max_size);
        let (mine, chunks) = self.mining.start(input, ExtractionMode::Rows, chunk_rows, &job)?;
        Ok(in_order(chunks, job.lanes(), BACKLOG, move |chunk, out| {
            Arc::clone(&self).list(Arc::clone(&mine), chunk, out)
        }))
    }
}

impl Listing {
    async fn list(self: Arc<Self>, mine: Arc<Mine>, chunk: Chunk, output: Output<RecordBatch>) -> Result<()> {
        let mut miner = mine.miner(chunk).await?;
        while let Some(found) = miner.next()? {
            let mut records: Vec<Occurrences> = found.iter().collect();
            records.sort_by_key(|record| record.ts);
            let mut rows = Vec::with_capacity(records.len());
            for record in &records {
                for _ in 0..record.count {
                    rows.push(record);
                    if rows.len() == BATCH_ROWS {
                        output.send(self.batch(&mine, &std::mem::take(&mut rows))?).await?;
                        pause().await;
                    }
                }
            }
            output.send(self.batch(&mine, &rows)?).await?;
            pause().await;
        }
        Ok(())
    }

    fn batch(&self, mine: &Mine, rows: &[&Occurrences]) -> Result<RecordBatch> {
        let clock = mine.spec.clock;
        let column = |at: usize| -> Result<ArrayRef> {
            let rows = rows.iter();
            Ok(match at {
                1 => clock.times(Int64Array::from_iter_values(rows.map(|row| row.ts)), &mine.spec.ts_type)?,
                2 => Arc::new(Int64Array::from_iter_values(rows.map(|row| row.key.len() as i64))),
                _ => {
                    Arc::new(Float64Array::from_iter_values(rows.map(|row| clock.units_between(row.first_ts, row.ts))))
                }
            })
        };
        self.output.batch(rows.len(), column, |row| rows[row].key, &mine.dictionary)
    }
}
