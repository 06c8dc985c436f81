//! The one DataFusion plan node behind all our operators.
//!
//! An operator has at most one input and one output partition. It spreads its own work over the
//! cores, because that work is cut by time or by key in ways that DataFusion cannot express.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning, PlanProperties,
    StatisticsArgs,
};
use futures::{TryStreamExt, stream};

use super::Job;
use super::ordered::Results;

pub trait Operator: Any + Debug + Send + Sync {
    fn name(&self) -> &'static str;

    /// The details that EXPLAIN shows, each as `name=value`.
    fn details(&self) -> Vec<String>;

    fn schema(&self) -> SchemaRef;

    /// About how many rows it gives, if that is known.
    fn rows(&self) -> Option<u64> {
        None
    }

    fn run(self: Arc<Self>, input: Option<Results<RecordBatch>>, job: Job) -> Result<Results<RecordBatch>>;
}

#[derive(Debug)]
pub struct OperatorExec {
    pub operator: Arc<dyn Operator>,
    input: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl OperatorExec {
    pub fn plan(operator: Arc<dyn Operator>, input: Option<Arc<dyn ExecutionPlan>>) -> Arc<dyn ExecutionPlan> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(operator.schema()),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Arc::new(Self { operator, input, properties: properties.into(), metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "{}", self.operator.details().join("\n")),
            _ => write!(f, "{}: {}", self.operator.name(), self.operator.details().join(", ")),
        }
    }
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.input.iter().collect()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(self.input.iter().map(|_| Distribution::SinglePartition).collect())
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::plan(Arc::clone(&self.operator), children.pop()))
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let rows = self.operator.rows().map_or(Precision::Absent, |rows| Precision::Inexact(rows as usize));
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (operator, input) = (Arc::clone(&self.operator), self.input.clone());
        let job = Job::new(Arc::clone(&context), self.metrics.clone());
        let (batch_rows, metrics) = (job.batch_rows(), BaselineMetrics::new(&self.metrics, partition));
        // No task starts until the first batch is asked for.
        let batches = stream::once(async move {
            let input = input.map(|input| datafusion::physical_plan::execute_stream(input, context)).transpose()?;
            operator.run(input.map(|batches| batches as Results<RecordBatch>), job)
        });
        let resized = batches.try_flatten().map_ok(move |batch| {
            let rows = batch.num_rows();
            metrics.record_output(rows);
            stream::iter((0..rows).step_by(batch_rows).map(move |at| Ok(batch.slice(at, batch_rows.min(rows - at)))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), resized.try_flatten())))
    }
}
