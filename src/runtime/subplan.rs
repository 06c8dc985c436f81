//! A plan that an operator reads, kept from being optimised a second time.
//!
//! A table provider can plan its input only as a whole query. A second pass of the physical optimizer over that plan
//! drops the sort under an offset, and fails on dynamic filters. So it poses as a leaf until the last rule has run.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::statistics::StatisticsContext;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs};

/// Plans `query` as a part of a larger plan.
pub async fn subplan(session: &dyn Session, query: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    Ok(sealed(session.create_physical_plan(query).await?))
}

/// Hides a finished plan from the optimizer.
pub fn sealed(plan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Arc::new(SubplanExec(plan))
}

/// `plan` with each hidden plan in its place.
pub fn unsealed(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let opened = plan.transform_up(|node| match node.downcast_ref() {
        Some(SubplanExec(inner)) => Ok(Transformed::yes(Arc::clone(inner))),
        None => Ok(Transformed::no(node)),
    });
    Ok(opened?.data)
}

/// The last physical rule, which lets `EXPLAIN` and a cluster see the whole plan.
#[derive(Debug)]
pub struct Unseal;

impl PhysicalOptimizerRule for Unseal {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        unsealed(plan)
    }

    fn name(&self) -> &str {
        "unseal_subplans"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// In a session without `Unseal`, it stays in the plan and runs what it hides.
#[derive(Debug)]
struct SubplanExec(Arc<dyn ExecutionPlan>);

impl DisplayAs for SubplanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.0.name())
    }
}

impl ExecutionPlan for SubplanExec {
    fn name(&self) -> &str {
        "SubplanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        datafusion::physical_plan::execution_plan::reset_plan_states(Arc::clone(&self.0)).map(sealed)
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        StatisticsContext::new().compute(self.0.as_ref(), args)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.0.execute(partition, context)
    }
}
