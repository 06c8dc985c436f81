//! The operator behind `anomalies(…)`. Each score depends on all before it, so one task keeps the states.
//! Decoding, the logarithms of the default method, the levels and the rows are left to other tasks.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::TryStreamExt;
use perennial_core::anomaly::levels::Levels;
use perennial_core::anomaly::scorer::{Observed, Scorer, ScorerSettings};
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
        let (this, mut levels) = (Arc::clone(&self), self.output.early.contains(&LEVEL).then(Levels::default));
        let scored = in_order(scored, parallelism, 1, move |(scores, others): (Scores, RecordBatch), output| {
            let this = Arc::clone(&this);
            async move { output.send((this.finished(scores), others)).await }
        });
        let scored = scored.map_ok(move |(mut rows, others)| {
            if let Some(levels) = &mut levels {
                rows.set_levels(levels);
            }
            (rows, others)
        });
        Ok(in_order(scored, parallelism, 1, move |(rows, others): (Rows, RecordBatch), output| {
            let (this, dictionary) = (Arc::clone(&self), Arc::clone(&dictionary));
            async move {
                let measure = (&this.mining.spec, this.settings.exponents);
                output.send(rows.batch(&this.output, &others, measure, &dictionary)?).await
            }
        }))
    }
}

/// What the task that keeps the states hands on.
enum Scores {
    Finished(Box<Rows>),
    /// Single updates that are yet to be scored, one for each row of the other columns.
    Unfinished(Vec<Observed>),
}

impl Anomalies {
    fn finished(&self, scores: Scores) -> Rows {
        match scores {
            Scores::Finished(rows) => *rows,
            Scores::Unfinished(observed) => {
                let mut rows = Rows::new(&self.output);
                for (row, observed) in observed.iter().enumerate() {
                    rows.push(row, &observed.scored(self.mining.spec.clock));
                }
                rows
            }
        }
    }

    async fn score(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        dictionary: Arc<Dictionary>,
        exec: ExecContext,
        output: Output<(Scores, RecordBatch)>,
    ) -> Result<()> {
        let spec = &self.mining.spec;
        let columns = EdgeColumns::find("anomalies", &self.mining.input.schema, &spec.options.roles_in_order())?;
        let mut scorer = Scorer::new(spec.params(), self.settings, Arc::clone(&dictionary));
        scorer.wants_levels = false;
        let mut blocks = self.mining.read_rows(input, (columns, &self.others), dictionary, &exec)?;
        let memory = exec.reservation("the state of the snippets");
        let reserve = |scorer: &Scorer| {
            let bytes = scorer.bytes() + scorer.dictionary.bytes();
            exec.reserve(&memory, bytes, "lower max_size or max_duration, use watch with --max-snippets")
        };
        while let Some(block) = blocks.try_next().await? {
            for (updates, start) in block.updates.chunks(BATCH_ROWS).zip((0..).step_by(BATCH_ROWS)) {
                let others = block.others.slice(start, updates.len());
                if let Some(observed) = scorer.observe(updates) {
                    reserve(&scorer)?;
                    output.send((Scores::Unfinished(observed), others)).await?;
                    pause().await;
                    continue;
                }
                let mut rows = Rows::new(&self.output);
                for (row, update) in updates.iter().enumerate() {
                    scorer.look_ahead(updates, row);
                    let update = &scorer.turned(*update);
                    rows.push(row, &scorer.score_single(update));
                    scorer
                        .score_larger(update, |scored| rows.push(row, &scored))
                        .map_err(|error| spec.explain(error))?;
                    if rows.len() >= BATCH_ROWS || row + 1 == updates.len() {
                        reserve(&scorer)?;
                        let full = std::mem::replace(&mut rows, Rows::new(&self.output));
                        output.send((Scores::Finished(full.into()), others.clone())).await?;
                    }
                    if row % UPDATES_BETWEEN_PAUSES == UPDATES_BETWEEN_PAUSES - 1
                        || (row % 16 == 0 && spec.options.max_size > 2)
                    {
                        pause().await;
                    }
                }
            }
            exec.monitor.advance(block.updates.len() as u64)?;
        }
        Ok(())
    }
}
