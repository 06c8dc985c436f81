//! The one DataFusion plan node behind all our operators.
//!
//! An operator has at most one input. On one machine it has one output partition and spreads its own
//! work over the cores, because that work is cut by time or by key in ways that DataFusion cannot express.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning, PlanProperties,
    StatisticsArgs,
};
use futures::{TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::context::ExecContext;
use super::tasks::ResultStream;

/// How an operator's runs relate to its input's partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum InputDistribution {
    /// One run has all the input.
    Single,
    /// Each input partition has a run of its own.
    EachPartition,
    /// Each input partition has a run of its own, and rows that agree in the last column are in one partition.
    ByLastColumn,
}

/// Splits operators between machines.
#[async_trait]
pub trait Placement: Debug + Send + Sync {
    /// Returns a plan that does the work of `operator` over `input`, in parts that can run on different machines.
    async fn place(
        &self,
        session: &dyn Session,
        operator: Arc<dyn Operator>,
        input: Option<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>>;
}

/// The session extension that holds a [`Placement`]. Only the session of a cluster's client has one.
#[derive(Debug)]
pub struct Placer(pub Box<dyn Placement>);

/// The plan that runs `operator`: itself, or on a cluster its parts.
pub async fn placed(
    session: &dyn Session,
    operator: impl Operator,
    input: Option<Arc<dyn ExecutionPlan>>,
) -> Result<Arc<dyn ExecutionPlan>> {
    match session.config().get_extension::<Placer>() {
        Some(placer) => placer.0.place(session, Arc::new(operator), input).await,
        None => Ok(OperatorExec::plan(Arc::new(operator), input)),
    }
}

/// Unwraps the input of an operator that must have one. A missing input is an internal error.
pub fn required<T>(input: Option<T>) -> Result<T> {
    input.ok_or_else(|| internal_datafusion_err!("an operator lost its input"))
}

/// A step of a physical plan with at most one input. [`OperatorExec`] makes a DataFusion plan node of it.
pub trait Operator: Any + Debug + Send + Sync {
    /// The name that EXPLAIN shows for the operator.
    fn name(&self) -> &'static str;

    /// The details that EXPLAIN shows, each as `name=value`.
    fn details(&self) -> Vec<String>;

    /// The schema of the operator's output.
    fn schema(&self) -> SchemaRef;

    /// About how many rows the operator gives, if that is known.
    fn rows(&self) -> Option<u64> {
        None
    }

    /// How the input must be partitioned. By default one run reads all of it.
    fn distribution(&self) -> InputDistribution {
        InputDistribution::Single
    }

    /// Starts one run over `input`, and returns its output. The plan node cuts long batches to the batch size.
    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>>;
}

/// The DataFusion plan node that runs an [`Operator`].
#[derive(Debug)]
pub struct OperatorExec {
    pub operator: Arc<dyn Operator>,
    input: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl OperatorExec {
    /// The plan node that runs `operator` over `input`, without splitting it for a cluster.
    pub fn plan(operator: Arc<dyn Operator>, input: Option<Arc<dyn ExecutionPlan>>) -> Arc<dyn ExecutionPlan> {
        let spread_over = input.as_ref().filter(|_| operator.distribution() != InputDistribution::Single);
        let partitions = spread_over.map_or(1, |input| input.properties().partitioning.partition_count());
        let properties = PlanProperties::new(
            EquivalenceProperties::new(operator.schema()),
            Partitioning::UnknownPartitioning(partitions),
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
        let needed = |input: &Arc<dyn ExecutionPlan>| match (
            self.operator.distribution(),
            input.schema().fields().iter().enumerate().next_back(),
        ) {
            (InputDistribution::Single, _) => Distribution::SinglePartition,
            (InputDistribution::ByLastColumn, Some((at, last))) => {
                Distribution::KeyPartitioned(vec![Arc::new(Column::new(last.name(), at))])
            }
            _ => Distribution::UnspecifiedDistribution,
        };
        InputDistributionRequirements::new(self.input.iter().map(needed).collect())
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        // Or else the shuffle over an input of one partition is dropped.
        self.input.iter().map(|_| self.operator.distribution() == InputDistribution::ByLastColumn).collect()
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
        let exec = ExecContext::new(Arc::clone(&context), self.metrics.clone(), partition);
        let (batch_rows, metrics) = (exec.batch_rows(), BaselineMetrics::new(&self.metrics, partition));
        // No task starts until the first batch is asked for.
        let batches = stream::once(async move {
            let input = input.map(|input| match operator.distribution() {
                InputDistribution::Single => datafusion::physical_plan::execute_stream(input, context),
                _ => input.execute(partition, context),
            });
            let input = input.transpose()?;
            operator.run(input.map(|batches| batches as ResultStream<RecordBatch>), exec)
        });
        let resized = batches.try_flatten().map_ok(move |batch| {
            let rows = batch.num_rows();
            metrics.record_output(rows);
            stream::iter((0..rows).step_by(batch_rows).map(move |at| Ok(batch.slice(at, batch_rows.min(rows - at)))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), resized.try_flatten())))
    }
}
