//! Mends a plan straight from DataFusion's SQL planner, where it does not mean what the SQL says.
//!
//! A view keeps its corrected plan and is seen again in each query, so no correction may act twice.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;

use super::in_lists;
use super::in_subqueries;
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
        LogicalPlan::Filter(filter) => in_subqueries::mind_nulls(filter)?.transform_data(|node| match node {
            LogicalPlan::Filter(filter) => sampling::pin_random_filter(filter),
            other => Ok(Transformed::no(other)),
        }),
        LogicalPlan::Sort(sort) => order_by_all::expand(sort),
        LogicalPlan::Limit(limit) => offsets::skip_by_number(limit),
        other => Ok(Transformed::no(other)),
    });
    Ok(corrected?.data.transform_up_with_subqueries(correct_expressions)?.data)
}

fn correct_expressions(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        let corrected = times::align_times(expr, &schema)?.transform_data(in_lists::keep_apart)?;
        Ok(if corrected.transformed { corrected.update_data(|expr| name.restore(expr)) } else { corrected })
    })
}
