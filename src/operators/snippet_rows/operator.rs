//! The operator behind `snippet_rows(…)`. It reads the rows in stream order, and keeps those that may yet be needed.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::compute::interleave;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::TryStreamExt;
use perennial_core::mining::matcher::SnippetMatcher;
use perennial_io::batch::{batch_of, compacted, take_rows};
use perennial_io::schema::EdgeColumns;

use crate::operators::mining::MiningPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, ResultStream, pause, spawn};
use crate::scan::chunks::LOWER_THE_WINDOW;

/// The most occurrences in one batch. It is a round value that gives batches of about the default size.
const BATCH_OCCURRENCES: usize = 4096;

/// What a column of the output holds.
#[derive(Debug, Clone, Copy)]
pub enum RowColumn {
    Occurrence,
    Position,
    /// The input's column at this place among those that are carried along.
    Own(usize),
}

/// The operator that gives a row for each update of each occurrence of one snippet.
#[derive(Debug)]
pub struct SnippetRows {
    pub mining: MiningPlan,
    pub snippet: String,
    /// The positions in the input of the columns that are carried along.
    pub carried: Vec<usize>,
    pub columns: Vec<RowColumn>,
    pub schema: SchemaRef,
}

/// The rows that the matcher has numbered and may still use: batches, each with the number of its first row.
type NumberedRows = VecDeque<(u64, RecordBatch)>;

impl Operator for SnippetRows {
    fn name(&self) -> &'static str {
        "SnippetRowsExec"
    }

    fn details(&self) -> Vec<String> {
        [vec![format!("snippet={}", self.snippet)], self.mining.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        Ok(spawn(2, |output| self.list(input, exec, output)))
    }
}

impl SnippetRows {
    async fn list(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
        output: Output<RecordBatch>,
    ) -> Result<()> {
        let (spec, dictionary) = (&self.mining.spec, self.mining.spec.dictionary());
        let mut matcher = SnippetMatcher::new(&self.snippet, spec.params(), Arc::clone(&dictionary));
        let columns = EdgeColumns::find("snippet_rows", &self.mining.input.schema, &spec.options.roles_in_order())?;
        let mut blocks = self.mining.read_rows(input, (columns, &self.carried), dictionary, &exec)?;
        let (mut kept, mut numbered, mut occurrences) = (NumberedRows::new(), 0, 0);
        let (size, memory) = (matcher.size(), exec.reservation("the window"));
        while let Some(block) = blocks.try_next().await? {
            let rows: Vec<u64> =
                (0..block.updates.len() as u64).filter(|&row| matcher.can_hold(&block.updates[row as usize])).collect();
            if !rows.is_empty() {
                kept.push_back((numbered, compacted(&take_rows(&block.others, rows.clone())?)?));
                numbered += rows.len() as u64;
            }
            let mut numbers = Vec::new();
            for (at, &row) in rows.iter().enumerate() {
                matcher.push(&block.updates[row as usize]).map_err(|error| spec.explain(error))?;
                let before = numbers.len();
                while !matcher.resume(&mut numbers) {
                    exec.reserve(&memory, matcher.bytes() + 2 * size_of_val(&numbers[..]), LOWER_THE_WINDOW)?;
                    pause().await;
                }
                let mut sets: Vec<&[u64]> = numbers[before..].chunks(size).collect();
                sets.sort_unstable();
                let sorted = sets.concat();
                numbers[before..].copy_from_slice(&sorted);
                if numbers.len() >= BATCH_OCCURRENCES * size || at + 1 == rows.len() {
                    for numbers in std::mem::take(&mut numbers).chunks(BATCH_OCCURRENCES * size) {
                        output.send(self.batch(numbers, size, occurrences, &kept)?).await?;
                        occurrences += numbers.len() / size;
                    }
                }
                if at % 256 == 255 {
                    pause().await;
                }
            }
            while kept.pop_front_if(|(first, rows)| *first + rows.num_rows() as u64 <= matcher.oldest()).is_some() {}
            let bytes: usize = kept.iter().map(|(_, rows)| rows.get_array_memory_size()).sum();
            exec.reserve(&memory, bytes + matcher.bytes(), LOWER_THE_WINDOW)?;
            exec.monitor.advance(block.updates.len() as u64)?;
        }
        Ok(())
    }

    /// The rows with these `numbers`, each `size` of which make an occurrence. `before` occurrences have been given.
    fn batch(&self, numbers: &[u64], size: usize, before: usize, kept: &NumberedRows) -> Result<RecordBatch> {
        let place = |&number: &u64| {
            let batch = kept.partition_point(|(first, _)| *first <= number) - 1;
            (batch, (number - kept[batch].0) as usize)
        };
        let places: Vec<_> = numbers.iter().map(place).collect();
        let counted = |number: &dyn Fn(usize) -> usize| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values((0..numbers.len()).map(|row| number(row) as i64 + 1)))
        };
        let column = |column: &RowColumn| match *column {
            RowColumn::Occurrence => Ok(counted(&|row| before + row / size)),
            RowColumn::Position => Ok(counted(&|row| row % size)),
            RowColumn::Own(at) => {
                interleave(&kept.iter().map(|(_, rows)| rows.column(at).as_ref()).collect::<Vec<_>>(), &places)
            }
        };
        Ok(batch_of(&self.schema, self.columns.iter().map(column).collect::<Result<_, _>>()?, numbers.len())?)
    }
}
