//! Following a column down a plan to the table that it comes from.

use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan};

/// The scan and column name behind `expr`, if `plan` passes that column on unchanged.
pub fn source_of<'a>(plan: &'a LogicalPlan, expr: &Expr) -> Option<(&'a TableScan, &'a str)> {
    match expr {
        Expr::Alias(alias) => source_of(plan, &alias.expr),
        Expr::Column(column) => source_at(plan, plan.schema().maybe_index_of_column(column)?),
        _ => None,
    }
}

fn source_at(plan: &LogicalPlan, index: usize) -> Option<(&TableScan, &str)> {
    match plan {
        LogicalPlan::TableScan(scan) => Some((scan, scan.projected_schema.field(index).name())),
        LogicalPlan::Projection(projection) => source_of(&projection.input, &projection.expr[index]),
        LogicalPlan::Distinct(Distinct::On(distinct)) => source_of(&distinct.input, &distinct.select_expr[index]),
        LogicalPlan::Unnest(unnest) => source_at(&unnest.input, unnest.dependency_indices[index]),
        LogicalPlan::Aggregate(_) | LogicalPlan::Join(_) | LogicalPlan::Window(_) => {
            // These keep the qualified names of the columns that they pass on.
            let column = Expr::Column(plan.schema().qualified_field(index).into());
            plan.inputs().into_iter().find_map(|input| source_of(input, &column))
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Repartition(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => source_at(plan.inputs()[0], index),
        _ => None,
    }
}
