//! Mends a plan straight from DataFusion's SQL planner, where it does not mean what the SQL says.
//!
//! A view keeps its corrected plan and is seen again in each query, so no correction may act twice.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;

use super::offsets;
use super::order_by_all;
use super::sampling;
use super::set_operations;
use super::times;
use super::using_joins;

/// `plan` with every correction made, in its subqueries too.
pub fn corrected(plan: LogicalPlan) -> Result<LogicalPlan> {
    let corrected = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Join(join) if using_joins::is_declaration(&join) => {
            Ok(Transformed::yes(Arc::unwrap_or_clone(join.left)))
        }
        LogicalPlan::Join(join) => set_operations::count_copies(join),
        LogicalPlan::Filter(filter) => sampling::pin_random_filter(filter),
        LogicalPlan::Sort(sort) => order_by_all::expand(sort),
        LogicalPlan::Limit(limit) => offsets::skip_by_number(limit),
        other => Ok(Transformed::no(other)),
    });
    Ok(corrected?.data.transform_up_with_subqueries(times::align_times)?.data)
}
