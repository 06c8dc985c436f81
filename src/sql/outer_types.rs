//! Keeps a subquery's idea of an outer column's type true.
//!
//! DataFusion notes that type before coercion, which may then change it, as for a `CASE` whose branches differ.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ExprSchema, Result};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

/// The analyzer rule, which must run after coercion. If it changes a type, it coerces again.
#[derive(Debug)]
pub struct RetypeOuterColumns;

impl AnalyzerRule for RetypeOuterColumns {
    fn name(&self) -> &str {
        "retype_outer_columns"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let plan = plan.transform_up_with_subqueries(|node| {
            let outer = merge_schema(&node.inputs());
            node.map_subqueries(|subquery| {
                subquery.transform_up(|inner| inner.map_expressions(|expr| retyped(expr, &outer)))
            })
        })?;
        if plan.transformed { TypeCoercion::new().analyze(plan.data, options) } else { Ok(plan.data) }
    }
}

fn retyped(expr: Expr, outer: &DFSchema) -> Result<Transformed<Expr>> {
    expr.transform_up(|expr| {
        if let Expr::OuterReferenceColumn(noted, column) = &expr
            && let Ok(field) = outer.field_from_column(column)
            && field.data_type() != noted.data_type()
        {
            return Ok(Transformed::yes(Expr::OuterReferenceColumn(field.clone(), column.clone())));
        }
        Ok(Transformed::no(expr))
    })
}
