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

/// Every scan and column that `expr` is computed from, row by row.
pub fn origins_of<'a>(plan: &'a LogicalPlan, expr: &Expr) -> Vec<(&'a TableScan, &'a str)> {
    let columns = expr.column_refs().into_iter().filter_map(|column| plan.schema().maybe_index_of_column(column));
    columns.flat_map(|index| origins_at(plan, index)).collect()
}

fn origins_at(plan: &LogicalPlan, index: usize) -> Vec<(&TableScan, &str)> {
    match plan {
        LogicalPlan::Projection(projection) => origins_of(&projection.input, &projection.expr[index]),
        LogicalPlan::Aggregate(aggregate) if index < aggregate.group_expr.len() => {
            origins_of(&aggregate.input, &aggregate.group_expr[index])
        }
        LogicalPlan::Join(_) | LogicalPlan::Window(_) => {
            let column = Expr::Column(plan.schema().qualified_field(index).into());
            plan.inputs().into_iter().flat_map(|input| origins_of(input, &column)).collect()
        }
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => {
            plan.inputs().into_iter().flat_map(|input| origins_at(input, index)).collect()
        }
        _ => source_at(plan, index).into_iter().collect(),
    }
}

/// Whether `plan` uses a column of a query around it. Its own subqueries may use its columns freely.
pub fn is_correlated(plan: &LogicalPlan) -> bool {
    let is_subquery = |input: &&LogicalPlan| matches!(input, LogicalPlan::Subquery(_));
    plan.contains_outer_reference() || plan.inputs().into_iter().filter(|input| !is_subquery(input)).any(is_correlated)
}
