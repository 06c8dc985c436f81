//! The operator behind `anomalies(…)`. Each score depends on all before it, so one task does the scoring.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::TryStreamExt;
use perennial_core::anomaly::scorer::{Scorer, ScorerSettings};
use perennial_core::graph::dictionary::Dictionary;
use perennial_io::schema::EdgeColumns;

use super::rows::{LEVEL, Rows};
use crate::operators::mining::MiningPlan;
use crate::operators::output::OutputPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{Output, ResultStream, in_order, pause, spawn};

/// Scored rows are sent on once there are this many, which is DataFusion's default batch size.
const BATCH_ROWS: usize = 8192;
/// Scoring pauses after this many updates, which take the slowest method a few milliseconds.
const UPDATES_BETWEEN_PAUSES: usize = 2048;

/// The operator that scores each occurrence of a stream, in stream order.
#[derive(Debug)]
pub struct Anomalies {
    pub mining: MiningPlan,
    pub settings: ScorerSettings,
    /// The positions in the input of the update's own columns that `output` needs.
    pub others: Vec<usize>,
    pub output: OutputPlan,
}

impl Operator for Anomalies {
    fn name(&self) -> &'static str {
        "AnomaliesExec"
    }

    fn details(&self) -> Vec<String> {
        let own = vec![format!("method={}", self.settings.method.name()), "runs=in one task".into()];
        [own, self.mining.details(), self.output.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let dictionary = self.mining.spec.dictionary();
        let parallelism = exec.parallelism();
        let scored = spawn(4, |output| Arc::clone(&self).score(input, Arc::clone(&dictionary), exec, output));
        Ok(in_order(scored, parallelism, 1, move |(rows, others): (Rows, RecordBatch), output| {
            let (this, dictionary) = (Arc::clone(&self), Arc::clone(&dictionary));
            async move {
                let measure = (&this.mining.spec, this.settings.exponents);
                output.send(rows.batch(&this.output, &others, measure, &dictionary)?).await
            }
        }))
    }
}

impl Anomalies {
    async fn score(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        dictionary: Arc<Dictionary>,
        exec: ExecContext,
        output: Output<(Rows, RecordBatch)>,
    ) -> Result<()> {
        let spec = &self.mining.spec;
        let columns = EdgeColumns::find("anomalies", &self.mining.input.schema, &spec.options.roles_in_order())?;
        let mut scorer = Scorer::new(spec.params(), self.settings, Arc::clone(&dictionary));
        scorer.wants_levels = self.output.early.contains(&LEVEL);
        let mut blocks = self.mining.read_rows(input, (columns, &self.others), dictionary, &exec)?;
        let memory = exec.reservation("the state of the snippets");
        while let Some(block) = blocks.try_next().await? {
            let mut rows = Rows::new(&self.output);
            for (row, update) in block.updates.iter().enumerate() {
                scorer.look_ahead(&block.updates, row);
                let update = &scorer.turned(*update);
                rows.push(row, &scorer.score_single(update));
                scorer.score_larger(update, |scored| rows.push(row, &scored)).map_err(|error| spec.explain(error))?;
                if rows.len() >= BATCH_ROWS || row + 1 == block.updates.len() {
                    let bytes = scorer.bytes() + scorer.dictionary.bytes();
                    exec.reserve(&memory, bytes, "lower max_size or max_duration, use watch with --max-snippets")?;
                    output.send((std::mem::replace(&mut rows, Rows::new(&self.output)), block.others.clone())).await?;
                }
                if row % UPDATES_BETWEEN_PAUSES == UPDATES_BETWEEN_PAUSES - 1
                    || (row % 16 == 0 && spec.options.max_size > 2)
                {
                    pause().await;
                }
            }
            exec.monitor.advance(block.updates.len() as u64)?;
        }
        Ok(())
    }
}
