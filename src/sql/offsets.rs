//! `ORDER BY … OFFSET` without `LIMIT`. Under a join, DataFusion drops or changes the sort, and skips other rows.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, Limit, LogicalPlan, LogicalPlanBuilder, Sort, ident};

const ROW_NUMBER: &str = "#row_number";

/// Skips the rows by their number in the order.
pub fn skip_by_number(limit: Limit) -> Result<Transformed<LogicalPlan>> {
    // A projection lies between the two where the order is by columns that are not selected.
    let (sorted, selected) = match limit.input.as_ref() {
        LogicalPlan::Projection(projection) => (&projection.input, projection.expr.clone()),
        other => (&limit.input, other.schema().columns().into_iter().map(Expr::Column).collect()),
    };
    let has_no_end = limit.fetch.as_deref().is_none_or(|fetch| fetch.as_literal().is_some_and(|rows| rows.is_null()));
    let skip = limit.skip.as_deref().filter(|skip| has_no_end && skip.as_literal().is_none_or(|rows| !rows.is_null()));
    let (LogicalPlan::Sort(Sort { expr: order, input, fetch: None }), Some(skip)) = (sorted.as_ref(), skip) else {
        return Ok(Transformed::no(LogicalPlan::Limit(limit)));
    };
    let number = row_number().order_by(order.clone()).build()?.alias(ROW_NUMBER);
    let rest =
        LogicalPlanBuilder::from(Arc::clone(input)).window([number])?.filter(ident(ROW_NUMBER).gt(skip.clone()))?;
    rest.sort_by([ident(ROW_NUMBER)])?.project(selected)?.build().map(Transformed::yes)
}
