//! Submitting a plan, and fetching its rows.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, JoinType, Result, exec_datafusion_err};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, displayable};
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::TryStreamExt;
use perennial_io::batch::batch_of;

use super::address::{Address, CONNECT_TIME};
use super::codec::{Codec, Planned, encoded};
use super::config::MAX_MESSAGE_BYTES;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{Operator, OperatorExec};
use crate::runtime::tasks::{Output, ResultStream, spawn};
use crate::scan::table::scan;

/// The most times that a query is run, if the executor that holds its result is lost before any of it has come. It is a
/// round value that bounds the retries.
const TRIES: usize = 3;

/// Whether the cluster can run `plan`: it has no join that needs shared memory, and it encodes in under half of
/// `MAX_MESSAGE_BYTES`.
pub fn is_distributable(plan: &Arc<dyn ExecutionPlan>) -> bool {
    !plan.exists(|node| Ok(is_local_join(node))).unwrap_or(true)
        && encoded(plan).is_ok_and(|bytes| bytes.len() < MAX_MESSAGE_BYTES / 2)
}

/// Whether a join's partitions tell each other, through memory, which rows have matched.
fn is_local_join(node: &Arc<dyn ExecutionPlan>) -> bool {
    let is_shared = node.output_partitioning().partition_count() > 1;
    if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        return join.null_aware || (is_shared && *join.partition_mode() == PartitionMode::CollectLeft);
    }
    let ends_with_left_rows = |join: &NestedLoopJoinExec| {
        matches!(
            join.join_type(),
            JoinType::Left | JoinType::Full | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark
        )
    };
    is_shared && node.downcast_ref().is_some_and(ends_with_left_rows)
}

/// The last rule of planning, which sends the plan to the cluster. What cannot be distributed, such as a recursive
/// query or the writing of a file, stays with the client, and the largest parts under it are sent.
#[derive(Debug)]
pub struct Submit(pub Address);

impl Submit {
    /// Wraps all of `plan` in an operator that runs it on the cluster and gives its rows as one partition.
    pub fn whole(&self, mut plan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        let inner = Arc::clone(&plan);
        if plan.output_partitioning().partition_count() > 1 {
            plan = Arc::new(CoalescePartitionsExec::new(plan));
        }
        OperatorExec::plan(Arc::new(Remote { scheduler: self.0.clone(), plan, inner, stages: OnceLock::new() }), None)
    }

    fn parts(&self, plan: Arc<dyn ExecutionPlan>, is_top: bool) -> Result<Arc<dyn ExecutionPlan>> {
        if !plan.exists(|node| Ok(node.is::<OperatorExec>()))? {
            return Ok(plan);
        }
        let is_sink = plan.is::<datafusion::datasource::sink::DataSinkExec>();
        if !is_sink && (is_top || plan.output_partitioning().partition_count() == 1) && is_distributable(&plan) {
            return Ok(self.whole(plan));
        }
        Ok(plan.map_children(|child| self.parts(child, false).map(Transformed::yes))?.data)
    }
}

impl PhysicalOptimizerRule for Submit {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        self.parts(plan, true)
    }

    fn name(&self) -> &str {
        "submit_to_cluster"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// The rule before `Submit`. A table function plans its input as a query of its own, which would go to the cluster
/// apart. This makes it a part of the larger plan again.
#[derive(Debug)]
pub struct Recall;

/// Undoes `Submit`: each part of `plan` that would be sent to the cluster is replaced by the plan inside it.
pub fn recalled(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let inner = |node: &Arc<dyn ExecutionPlan>| {
        let operator: &dyn Any = node.downcast_ref::<OperatorExec>()?.operator.as_ref();
        operator.downcast_ref::<Remote>().map(|remote| Arc::clone(&remote.inner))
    };
    Ok(plan.transform_up(|node| Ok(inner(&node).map_or(Transformed::no(node), Transformed::yes)))?.data)
}

impl PhysicalOptimizerRule for Recall {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        recalled(plan)
    }

    fn name(&self) -> &str {
        "recall_from_cluster"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct Remote {
    scheduler: Address,
    /// The plan to submit, which has one partition.
    plan: Arc<dyn ExecutionPlan>,
    /// The plan as it was before its partitions were coalesced, which `recalled` restores.
    inner: Arc<dyn ExecutionPlan>,
    /// The stages as they ran, with their metrics.
    stages: OnceLock<String>,
}

impl Operator for Remote {
    fn name(&self) -> &'static str {
        "ClusterExec"
    }

    fn details(&self) -> Vec<String> {
        let plan =
            self.stages.get().cloned().unwrap_or_else(|| displayable(self.plan.as_ref()).indent(false).to_string());
        vec![format!("scheduler={}\n  {}", self.scheduler, plan.trim_end().replace('\n', "\n  "))]
    }

    fn schema(&self) -> SchemaRef {
        self.plan.schema()
    }

    fn run(
        self: Arc<Self>,
        _: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        Ok(spawn(2, |output| async move {
            let mut tries = 1;
            loop {
                let query = Arc::new(self.query(&exec)?);
                let mut has_rows = false;
                match self.fetch(&query, &exec, &output, &mut has_rows).await {
                    Err(_) if !has_rows && tries < TRIES && has_succeeded(&query) => tries += 1,
                    outcome => return outcome.map_err(|error| self.explained(&error)),
                }
            }
        }))
    }
}

type ClusterQuery = DistributedQueryExec<LogicalPlanNode>;

/// Whether the job ran to its end, so that an error can only be the loss of its result. Ballista records this
/// metric when it hears of the success.
fn has_succeeded(query: &ClusterQuery) -> bool {
    query.metrics().is_some_and(|metrics| metrics.sum_by_name("job_execution_time_ms").is_some())
}

/// Cancels its job if it is dropped before the job has ended.
struct Running(Option<Arc<ClusterQuery>>, String);

impl Drop for Running {
    fn drop(&mut self) {
        let Some(job) = self.0.take().and_then(|query| query.job_id()) else { return };
        let url = self.1.clone();
        let cancel = async move {
            SchedulerGrpcClient::connect(url).await.ok()?.cancel_job(CancelJobParams { job_id: job.into() }).await.ok()
        };
        // Waited for, since the process may be about to exit.
        let wait = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
            runtime.block_on(async { tokio::time::timeout(CONNECT_TIME / 10, cancel).await.ok()? })
        };
        std::thread::spawn(wait).join().ok();
    }
}

impl Remote {
    fn query(&self, exec: &ExecContext) -> Result<ClusterQuery> {
        Ok(ClusterQuery::with_extension(
            self.scheduler.url(),
            exec.context.session_config().ballista_config(),
            scan("plan", Planned(Arc::clone(&self.plan)))?,
            Arc::new(Codec::default()),
            exec.context.session_id(),
        ))
    }

    async fn fetch(
        &self,
        query: &Arc<ClusterQuery>,
        exec: &ExecContext,
        output: &Output<RecordBatch>,
        has_rows: &mut bool,
    ) -> Result<()> {
        let config = exec.context.session_config();
        let mut running = Running(Some(Arc::clone(query)), self.scheduler.url());
        let mut batches = query.execute(0, Arc::clone(&exec.context))?;
        while let Some(batch) = batches.try_next().await? {
            *has_rows = true;
            running.0 = None;
            output.send(batch_of(&self.schema(), batch.columns().to_vec(), batch.num_rows())?).await?;
        }
        running.0 = None;
        // For EXPLAIN ANALYZE, which wraps the plan after every rule has run. The rows stand without it.
        if let Ok(stages) = query.explain_executed_plan(config, true).await {
            self.stages.set(stages).ok();
        }
        Ok(())
    }

    /// The error as the user should see it. Ballista wraps an executor's message in several layers of debug output.
    fn explained(&self, error: &DataFusionError) -> DataFusionError {
        if let Err(unreachable) = self.scheduler.check() {
            return unreachable;
        }
        let text =
            error.to_string().replace("\\\\", "\\").replace("\\\"", "\"").replace("\\'", "'").replace("\\\"", "\"");
        let starts = ["Execution(\"", "ResourcesExhausted(\"", "Plan(\"", "Execution error: ", "Resources exhausted: "];
        let start = starts.iter().filter_map(|start| text.rfind(start).map(|at| at + start.len())).max();
        let message = &text[start.unwrap_or(0)..];
        let message =
            ["\")", "\", details"].iter().fold(message, |message, end| message.split(end).next().unwrap_or(message));
        exec_datafusion_err!("on the cluster at {}: {}", self.scheduler, message.trim())
    }
}
