//! Physical planning, with a second try for a sorted `UNION ALL`.
//!
//! DataFusion pushes a sort into a union's inputs, and then may fail to see that the union is in order, as when a
//! column is constant on one side only.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::fence::fenced;

/// DataFusion's planner. If it fails on a plan with a union, it is run again with nothing pushed into unions.
#[derive(Debug)]
pub struct RetryingPlanner;

#[async_trait]
impl QueryPlanner for RetryingPlanner {
    async fn create_physical_plan(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let planner = DefaultPhysicalPlanner::default();
        let planned = planner.create_physical_plan(plan, session).await;
        let is_union = |node: &LogicalPlan| {
            Ok(if matches!(node, LogicalPlan::Union(_)) {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        };
        match session.as_any().downcast_ref::<SessionState>() {
            Some(state) if planned.is_err() && plan.apply_with_subqueries(is_union)? == TreeNodeRecursion::Stop => {
                let mut rules = state.physical_optimizers().to_vec();
                rules.insert(0, Arc::new(FenceUnions));
                let fenced =
                    SessionStateBuilder::new_from_existing(state.clone()).with_physical_optimizer_rules(rules).build();
                planner.create_physical_plan(plan, &fenced).await.or(planned)
            }
            _ => planned,
        }
    }
}

#[derive(Debug)]
struct FenceUnions;

impl PhysicalOptimizerRule for FenceUnions {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_up(|node| {
            if !node.is::<UnionExec>() {
                return Ok(Transformed::no(node));
            }
            Ok(Transformed::yes(fenced(node)))
        });
        Ok(plan?.data)
    }

    fn name(&self) -> &str {
        "fence_unions"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
