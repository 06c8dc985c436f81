//! `ORDER BY ALL`, which DataFusion refuses for computed columns and ignores after a set operation.
//!
//! The columns are known only after planning. So the query is planned with a constant for its key, which then
//! makes way for them.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort};
use datafusion::sql::sqlparser::ast::{self, OrderByExpr, OrderByKind, Query, Value};
use perennial_udfs::argument::as_text;

const PLACEHOLDER: &str = "#all_columns";

/// Puts the constant in place of `ALL`.
pub fn mark(query: &mut Query) {
    if let Some(order_by) = &mut query.order_by
        && let OrderByKind::All(options) = order_by.kind
    {
        let expr = ast::Expr::value(Value::SingleQuotedString(PLACEHOLDER.into()));
        order_by.kind = OrderByKind::Expressions(vec![OrderByExpr { expr, options, with_fill: None }]);
    }
}

/// Puts the columns in place of the constant.
pub fn expand(mut sort: Sort) -> Result<Transformed<LogicalPlan>> {
    let all = sort.expr.pop_if(|key| key.expr.as_literal().and_then(as_text) == Some(PLACEHOLDER));
    if let Some(all) = &all {
        sort.expr =
            sort.input.schema().columns().into_iter().map(|column| all.with_expr(Expr::Column(column))).collect();
    }
    Ok(Transformed::new_transformed(LogicalPlan::Sort(sort), all.is_some()))
}
