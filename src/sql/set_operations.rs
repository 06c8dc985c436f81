//! `EXCEPT ALL` and `INTERSECT ALL`, which count the copies of each row.
//!
//! DataFusion plans them as plain anti and semi joins, where one row on the right matches every copy on the left.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, ident};

const COPY_NUMBERS: [&str; 2] = ["#left_copy", "#right_copy"];

/// If `join` stands for such an operation, numbers the copies on each side and joins on that number too.
pub fn count_copies(join: Join) -> Result<Transformed<LogicalPlan>> {
    // Until it is optimised, a plan has such joins only for set operations.
    let is_set_operation = matches!(join.join_type, JoinType::LeftAnti | JoinType::LeftSemi)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.filter.is_none();
    let is_numbered = join.schema.has_column_with_unqualified_name(COPY_NUMBERS[0]);
    if !is_set_operation || is_numbered || matches!(*join.left, LogicalPlan::Distinct(_)) {
        return Ok(Transformed::no(LogicalPlan::Join(join)));
    }
    let numbered = |side: &LogicalPlan, name: &str| {
        let columns = side.schema().columns().into_iter().map(Expr::Column).collect();
        let number = row_number().partition_by(columns).build()?.alias(name);
        LogicalPlanBuilder::from(side.clone()).window([number])?.build()
    };
    let (left, right) = (numbered(&join.left, COPY_NUMBERS[0])?, numbered(&join.right, COPY_NUMBERS[1])?);
    let Join { mut on, join_type, join_constraint, null_equality, schema, .. } = join;
    on.push((ident(COPY_NUMBERS[0]), ident(COPY_NUMBERS[1])));
    let join = Join::try_new(left.into(), right.into(), on, None, join_type, join_constraint, null_equality, false)?;
    let columns = schema.columns().into_iter().map(Expr::Column);
    LogicalPlanBuilder::from(LogicalPlan::Join(join)).project(columns)?.build().map(Transformed::yes)
}
