//! The fused operator as EXPLAIN shows it.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::mining::extractor::ExtractionMode;

use super::rows::Scoring;
use super::strategy::aggregate;
use crate::operators::mining::MiningPlan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::ResultStream;

/// The operator that mines and aggregates in one step, and gives a row per snippet.
#[derive(Debug)]
pub struct FusedPersistence {
    pub mining: MiningPlan,
    pub scoring: Scoring,
}

impl Operator for FusedPersistence {
    fn name(&self) -> &'static str {
        "FusedPersistenceExec"
    }

    fn details(&self) -> Vec<String> {
        let counted = (ExtractionMode::for_counts(&self.mining.spec.params()) == ExtractionMode::Motifs)
            .then(|| "motifs=counted".to_owned());
        self.mining.details().into_iter().chain(counted).chain(self.scoring.output.details()).collect()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scoring.output.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let rows = async move {
            let partial = aggregate(&self.mining, input, &exec).await?;
            Ok::<_, DataFusionError>(self.scoring.rows(partial, &self.mining.spec, &exec))
        };
        Ok(stream::once(rows).try_flatten().boxed())
    }
}
