//! The operator behind `alerts(…)`. Each alert depends on all the rows before it, so one task raises them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::TryStreamExt;
use perennial_core::anomaly::scorer::Scorer;
use perennial_core::graph::update::Update;
use perennial_io::batch::batch_of;
use perennial_io::schema::{EdgeColumns, Role};

use super::rows::AlertRows;
use crate::operators::ignore::IgnoreList;
use crate::operators::mining::MiningPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, ResultStream, pause, spawn};

/// The work pauses after this many updates of single edges, which take about a millisecond. Larger snippets pause sooner.
const UPDATES_BETWEEN_PAUSES: usize = 4096;

/// The operator that gives a row for each episode, in stream order.
#[derive(Debug)]
pub struct Alerts {
    pub mining: MiningPlan,
    pub ignored: IgnoreList,
    /// The positions in the input of the update's own columns that are wanted.
    pub carried: Vec<usize>,
    /// The places of the wanted columns, among the alert's own and then those that are carried.
    pub projection: Vec<usize>,
    pub schema: SchemaRef,
}

impl Operator for Alerts {
    fn name(&self) -> &'static str {
        "AlertsExec"
    }

    fn details(&self) -> Vec<String> {
        self.mining.details()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        Ok(spawn(2, |output| self.raise(input, exec, output)))
    }
}

impl Alerts {
    async fn raise(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
        output: Output<RecordBatch>,
    ) -> Result<()> {
        let (spec, dictionary) = (&self.mining.spec, self.mining.spec.dictionary());
        let columns = EdgeColumns::find("alerts", &self.mining.input.schema, &spec.options.roles_in_order())?;
        let mut scorer = Scorer::for_alerts(spec.params(), Arc::clone(&dictionary));
        let mut blocks = self.mining.read_rows(input, (columns, &self.carried), Arc::clone(&dictionary), &exec)?;
        let memory = exec.reservation("the state of the snippets");
        let between_pauses = if spec.options.max_size > 1 { 16 } else { UPDATES_BETWEEN_PAUSES };
        let is_order_made_up = spec.options.max_size == 1 && columns.get(Role::Seq).is_none();
        while let Some(block) = blocks.try_next().await? {
            let mut rows = AlertRows::default();
            let order = if is_order_made_up { interleaved(&block.updates) } else { (0..block.updates.len()).collect() };
            for (turn, row) in order.into_iter().enumerate() {
                scorer.look_ahead(&block.updates, turn);
                let update = &scorer.turned(block.updates[row]);
                rows.push((row, update), &scorer.score_single(update), &dictionary, &self.ignored);
                let larger =
                    scorer.score_larger(update, |scored| rows.push((row, update), &scored, &dictionary, &self.ignored));
                larger.map_err(|error| spec.explain(error))?;
                if row % between_pauses == 0 {
                    exec.reserve(
                        &memory,
                        scorer.bytes() + dictionary.bytes(),
                        "lower max_size or max_duration, use watch --alerts",
                    )?;
                    pause().await;
                }
            }
            let alerts = rows.batch(&block.others, spec)?;
            let columns = self.projection.iter().map(|&at| Arc::clone(alerts.column(at))).collect();
            output.send(batch_of(&self.schema, columns, alerts.num_rows())?).await?;
            exec.monitor.advance(block.updates.len() as u64)?;
        }
        Ok(())
    }
}

/// The places of `updates`, with the equal ones of each time spread evenly among the rest. Without `seq`, stream order puts
/// them side by side, which on a coarse clock would make a burst of every busy edge.
fn interleaved(updates: &[Update]) -> Vec<usize> {
    let mut shares = Vec::with_capacity(updates.len());
    for equal in updates.chunk_by(|a, b| a == b) {
        shares.extend((0..equal.len()).map(|at| (at as f64 + 0.5) / equal.len() as f64));
    }
    let mut order: Vec<usize> = (0..updates.len()).collect();
    order.sort_by(|&a, &b| updates[a].ts.cmp(&updates[b].ts).then(shares[a].total_cmp(&shares[b])));
    order
}
