//! Sorting whole rows by time, with ties left in the order that they came.
//!
//! Rows of one time that arrive together are sorted as one, and long runs that are in order already
//! are not copied. Past a share of the memory limit, DataFusion's sort takes over, as it can spill any column.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::compute::interleave_record_batch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use parking_lot::Mutex;
use perennial_core::time::clock::{Clock, Tick};

use crate::runtime::context::ExecContext;
use crate::runtime::operator::{Operator, OperatorExec};
use crate::runtime::spill::SpillManager;
use crate::runtime::tasks::{ResultStream, pause};

/// A batch of copied rows ends once it has this many, which is DataFusion's default batch size.
const BATCH_ROWS: usize = 8192;
/// A run of this many rows is passed on as a slice of its batch. It is a round value that avoids tiny batches.
const MIN_ROWS_UNCOPIED: u32 = 1024;
/// Past this many runs, DataFusion's sort takes over. One sort of so many cannot be cancelled for about a second.
const MAX_RUNS: usize = 16 << 20;

/// Neighbouring rows of one batch.
#[derive(Clone, Copy)]
struct RowRun {
    ts: Tick,
    batch: u32,
    start: u32,
    rows: u32,
}

/// Sorts `batches` by time, and leaves ties in the order that they came. The time must be in the first column, and
/// never NULL.
pub fn by_time(
    batches: ResultStream<RecordBatch>,
    schema: SchemaRef,
    clock: Clock,
    exec: ExecContext,
) -> ResultStream<RecordBatch> {
    let sorted = async move {
        let (spill_manager, mut batches) = (SpillManager::new(&exec, "the sort"), batches.fuse());
        let (mut held, mut memory, mut runs) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(batch) = batches.try_next().await? {
            let (before, mut start) = (runs.len(), 0);
            for tie in clock.ticks(batch.column(0))?.chunk_by(|a, b| a == b) {
                runs.push(RowRun { ts: tie[0], batch: held.len() as u32, start, rows: tie.len() as u32 });
                start += tie.len() as u32;
            }
            // The runs' vector doubles, and their sort needs room too.
            memory.extend(spill_manager.try_reserve(batch.get_array_memory_size() + 3 * size_of_val(&runs[before..])));
            held.push(batch);
            if memory.len() < held.len() || runs.len() > MAX_RUNS {
                // Each batch gives its memory back as the other sort takes it.
                let mut memory = memory.into_iter();
                let so_far = stream::iter(held).inspect(move |_| drop(memory.next())).map(Ok);
                return spilling(so_far.chain(batches).boxed(), schema, clock, &exec);
            }
        }
        runs.sort_by_key(|run| run.ts);
        runs.dedup_by(|next, run| {
            let goes_on = (next.batch, next.start) == (run.batch, run.start + run.rows);
            run.rows += if goes_on { next.rows } else { 0 };
            goes_on
        });
        let state = (runs.into_iter().peekable(), held, memory);
        let gathered = stream::unfold(state, |(mut runs, held, memory)| async move {
            pause().await;
            Some((next_batch(&mut runs, &held)?, (runs, held, memory)))
        });
        Ok::<_, DataFusionError>(gathered.boxed())
    };
    stream::once(sorted).try_flatten().boxed()
}

fn next_batch(
    runs: &mut std::iter::Peekable<impl Iterator<Item = RowRun>>,
    held: &[RecordBatch],
) -> Option<Result<RecordBatch>> {
    if runs.peek()?.rows >= MIN_ROWS_UNCOPIED {
        return runs.next().map(|run| Ok(held[run.batch as usize].slice(run.start as usize, run.rows as usize)));
    }
    let (mut sources, mut numbers, mut rows) = (Vec::new(), HashMap::new(), Vec::new());
    while let Some(run) = runs.next_if(|run| run.rows < MIN_ROWS_UNCOPIED && rows.len() < BATCH_ROWS) {
        let source = *numbers.entry(run.batch).or_insert_with(|| {
            sources.push(&held[run.batch as usize]);
            sources.len() - 1
        });
        rows.extend((run.start..run.start + run.rows).map(|row| (source, row as usize)));
    }
    Some(interleave_record_batch(&sources, &rows).map_err(Into::into))
}

/// Sorts by time and then by arrival with DataFusion's sort, which can spill.
fn spilling(
    batches: ResultStream<RecordBatch>,
    schema: SchemaRef,
    clock: Clock,
    exec: &ExecContext,
) -> Result<ResultStream<RecordBatch>> {
    let keys = ["tick", "arrival"].map(|name| Arc::new(Field::new(name, DataType::Int64, false)));
    let keyed: SchemaRef = Schema::new([&keys[..], schema.fields()].concat()).into();
    let (keyed_schema, mut arrived) = (Arc::clone(&keyed), 0);
    let batches = batches.map(move |batch| {
        let batch = batch?;
        let ticks = Int64Array::new(clock.ticks(batch.column(0))?, None);
        let arrivals = Int64Array::from_iter_values(arrived..arrived + ticks.len() as i64);
        arrived += ticks.len() as i64;
        let keys: [ArrayRef; 2] = [Arc::new(ticks), Arc::new(arrivals)];
        Ok(RecordBatch::try_new(Arc::clone(&keyed_schema), [&keys[..], batch.columns()].concat())?)
    });
    let key = |at: usize| PhysicalSortExpr::new_default(Arc::new(Column::new(keys[at].name(), at)));
    let unsorted =
        OperatorExec::plan(Arc::new(StreamInput { schema: keyed, batches: Some(batches.boxed()).into() }), None);
    let sorted = SortExec::new([key(0), key(1)].into(), unsorted).execute(0, Arc::clone(&exec.context))?;
    Ok(sorted.map(move |batch| Ok(RecordBatch::try_new(Arc::clone(&schema), batch?.columns()[2..].to_vec())?)).boxed())
}

/// Batches that are already on their way, as the input of a plan.
struct StreamInput {
    schema: SchemaRef,
    batches: Mutex<Option<ResultStream<RecordBatch>>>,
}

impl std::fmt::Debug for StreamInput {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl Operator for StreamInput {
    fn name(&self) -> &'static str {
        "UnsortedExec"
    }

    fn details(&self) -> Vec<String> {
        Vec::new()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn run(self: Arc<Self>, _: Option<ResultStream<RecordBatch>>, _: ExecContext) -> Result<ResultStream<RecordBatch>> {
        Ok(self.batches.lock().take().unwrap_or_else(|| stream::empty().boxed()))
    }
}
