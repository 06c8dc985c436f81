//! Keeps DataFusion's physical optimizer from two faults at joins, and lets a long join be cancelled.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::fence::fenced;

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// DataFusion's physical rules, with those faults avoided.
pub fn physical_rules() -> Vec<Rule> {
    let confined =
        |rule: Rule| if rule.name().starts_with("FilterPushdown") { Arc::new(BelowJoins(rule)) } else { rule };
    [Arc::new(HidePaddedConstants) as Rule]
        .into_iter()
        .chain(PhysicalOptimizer::new().rules.into_iter().map(confined))
        .chain([Arc::new(YieldingJoins) as Rule])
        .collect()
}

fn join_type(plan: &dyn ExecutionPlan) -> Option<JoinType> {
    (plan.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| plan.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| plan.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type))
}

/// Runs a rule only on the parts of a plan that have no join.
///
/// Pushing a filter through a join finds its columns by name, and may take those of the other side. The logical
/// optimizer has already pushed down what can be.
#[derive(Debug)]
struct BelowJoins(Rule);

impl PhysicalOptimizerRule for BelowJoins {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, options: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_down(|node| {
            if node.exists(|inner| Ok(join_type(inner.as_ref()).is_some()))? {
                return Ok(Transformed::no(node));
            }
            Ok(Transformed::new(self.0.optimize(node, options)?, true, TreeNodeRecursion::Jump))
        });
        Ok(plan?.data)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Hides the constant columns of each side that an outer join pads with NULL.
///
/// DataFusion takes such a column to be constant after the join too, and leaves it out of sorts.
#[derive(Debug)]
struct HidePaddedConstants;

impl PhysicalOptimizerRule for HidePaddedConstants {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_up(|node| {
            let are_padded = match join_type(node.as_ref()) {
                Some(JoinType::Left) => [false, true],
                Some(JoinType::Right) => [true, false],
                Some(JoinType::Full) => [true, true],
                _ => return Ok(Transformed::no(node)),
            };
            let mut sides = are_padded.into_iter();
            node.map_children(|side| {
                let hides = sides.next() == Some(true) && !side.equivalence_properties().constants().is_empty();
                Ok(if hides { Transformed::yes(fenced(side)) } else { Transformed::no(side) })
            })
        });
        Ok(plan?.data)
    }

    fn name(&self) -> &str {
        "hide_padded_constants"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Makes each join pause now and then as it gives rows, which is when a query can be cancelled.
///
/// DataFusion pauses only as it reads, and a join can make a billion rows of one batch.
#[derive(Debug)]
struct YieldingJoins;

impl PhysicalOptimizerRule for YieldingJoins {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_up(|node| {
            let is_join = join_type(node.as_ref()).is_some() || node.is::<CrossJoinExec>();
            Ok(if is_join {
                Transformed::yes(Arc::new(CooperativeExec::new(node)) as _)
            } else {
                Transformed::no(node)
            })
        });
        Ok(plan?.data)
    }

    fn name(&self) -> &str {
        "yielding_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
