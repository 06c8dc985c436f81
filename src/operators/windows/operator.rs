//! The operator behind `persistence_windows(…)`. Each window is aggregated as a stream of its own.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err};
use futures::TryStreamExt;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::time::interval::{Bound, Duration, Interval};
use perennial_core::time::windows::TimeWindows;
use perennial_io::batch::batch_of;

use super::cutting::{WindowStream, cut};
use crate::operators::mining::MiningPlan;
use crate::operators::persistence::aggregation::PartialAggregation;
use crate::operators::persistence::rows::Scoring;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, ResultStream, in_order};

/// The columns that come before those of the persistence table.
pub const BOUNDS: [&str; 2] = ["window_start", "window_end"];
/// A window may get this many batches ahead while it waits for those before. It is a round value that bounds memory.
const BACKLOG: usize = 16;

/// The operator that gives a row for each window and snippet, in the order of the windows.
#[derive(Debug)]
pub struct WindowedPersistence {
    pub mining: MiningPlan,
    pub width: Duration,
    pub step: Duration,
    /// It gives the projected columns of the persistence table, in their order.
    pub scoring: Scoring,
    pub projection: Vec<usize>,
    pub schema: SchemaRef,
}

impl Operator for WindowedPersistence {
    fn name(&self) -> &'static str {
        "PersistenceWindowsExec"
    }

    fn details(&self) -> Vec<String> {
        let units = |duration: Duration| self.mining.spec.clock.in_units(duration.ticks());
        let own = vec![format!("width={}", units(self.width)), format!("step={}", units(self.step))];
        [own, self.mining.details(), self.scoring.output.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let (spec, dictionary) = (&self.mining.spec, self.mining.spec.dictionary());
        let since = (!spec.options.since.is_null()).then(|| *spec.interval.ticks().start());
        let (width, step, is_narrow) = (self.width, self.step, spec.ts_type == DataType::Float32);
        let windows = move |first| TimeWindows { origin: since.unwrap_or(first), width, step, is_narrow };
        let slices = self.mining.read(input, Arc::clone(&dictionary), &exec)?;
        let (windows, aggregation) = (cut(slices, windows, exec.clone()), PartialAggregation::new(&self.mining, &exec));
        Ok(in_order(windows, exec.parallelism(), BACKLOG, move |window, output| {
            Arc::clone(&self).aggregate(window, Arc::clone(&aggregation), Arc::clone(&dictionary), exec.clone(), output)
        }))
    }
}

impl WindowedPersistence {
    async fn aggregate(
        self: Arc<Self>,
        WindowStream { start, end, slices }: WindowStream,
        aggregation: Arc<PartialAggregation>,
        dictionary: Arc<Dictionary>,
        exec: ExecContext,
        output: Output<RecordBatch>,
    ) -> Result<()> {
        let mut mining = self.mining.clone();
        mining.spec.interval = Interval::new(Some(Bound::at(start)), Some(Bound::at(end)));
        let partial = aggregation.aggregate(&mining, slices, dictionary, &exec).await?;
        let (spec, mut batches) = (&mining.spec, self.scoring.rows_with_progress(partial, &mining.spec, 0, &exec));
        while let Some(batch) = batches.try_next().await? {
            let (rows, mut scored) = (batch.num_rows(), batch.columns().iter());
            let mut columns: Vec<ArrayRef> = Vec::new();
            for &at in &self.projection {
                match [start, end].get(at) {
                    Some(&time) => {
                        let times = spec.clock.times(Int64Array::from_value(time, rows), &spec.ts_type);
                        columns.push(times.map_err(|_| {
                            exec_datafusion_err!(
                                "persistence_windows: a window's end does not fit ts, a {}; CAST ts to a wider type",
                                spec.ts_type
                            )
                        })?);
                    }
                    None => columns.extend(scored.next().cloned()),
                }
            }
            output.send(batch_of(&self.schema, columns, rows)?).await?;
        }
        Ok(())
    }
}
