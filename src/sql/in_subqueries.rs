//! Gives `IN (SELECT …)` its NULL where that differs from false, as in `x NOT IN (…) OR y`.
//!
//! DataFusion minds NULL only for a `NOT IN` that is a whole condition. Elsewhere it takes "no match" for false.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, Operator, Subquery, lit, when};

/// Where an expression stands in a filter.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    /// It is the condition, or joined to it only by AND.
    Conjunct,
    /// Only whether it is true matters.
    Condition,
    Value,
}

/// Rewrites the subqueries in a filter's condition.
pub fn mind_nulls(filter: Filter) -> Result<Transformed<LogicalPlan>> {
    let Filter { predicate, input, .. } = &filter;
    if !predicate.exists(|expr| Ok(matches!(expr, Expr::InSubquery(_))))? {
        return Ok(Transformed::no(LogicalPlan::Filter(filter)));
    }
    let predicate = rewritten(predicate.clone(), Standing::Conjunct, input.schema())?;
    Ok(Transformed::yes(LogicalPlan::Filter(Filter::try_new(predicate, Arc::clone(input))?)))
}

fn rewritten(expr: Expr, standing: Standing, schema: &DFSchema) -> Result<Expr> {
    let inner = match expr {
        Expr::InSubquery(test) if standing == Standing::Value || (test.negated && standing == Standing::Condition) => {
            return three_valued(test, schema);
        }
        Expr::Case(mut case) if case.expr.is_none() => {
            for (condition, value) in &mut case.when_then_expr {
                **condition = rewritten(std::mem::take(condition), Standing::Condition, schema)?;
                **value = rewritten(std::mem::take(value), Standing::Value, schema)?;
            }
            case.else_expr =
                case.else_expr.map(|value| rewritten(*value, Standing::Value, schema).map(Box::new)).transpose()?;
            return Ok(Expr::Case(case));
        }
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) => standing,
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) if standing != Standing::Value => Standing::Condition,
        _ => Standing::Value,
    };
    Ok(expr.map_children(|child| rewritten(child, inner, schema).map(Transformed::yes))?.data)
}

fn three_valued(test: InSubquery, schema: &DFSchema) -> Result<Expr> {
    let rows = &test.subquery.subquery;
    let [column] = &rows.schema().columns()[..] else { return Ok(Expr::InSubquery(test)) };
    let exists = |rows| Expr::Exists(Exists::new(Subquery { subquery: rows, ..test.subquery.clone() }, false));
    let mut unknown = Vec::new();
    if rows.schema().field(0).is_nullable() {
        let nulls = Filter::try_new(Expr::Column(column.clone()).is_null(), Arc::clone(rows))?;
        unknown.push(exists(Arc::new(LogicalPlan::Filter(nulls))));
    }
    if test.expr.nullable(schema).unwrap_or(true) {
        unknown.push(test.expr.clone().is_null().and(exists(Arc::clone(rows))));
    }
    let Some(unknown) = unknown.into_iter().reduce(Expr::or) else { return Ok(Expr::InSubquery(test)) };
    let negated = test.negated;
    let is_found = Expr::InSubquery(InSubquery { negated: false, ..test });
    when(is_found, lit(!negated)).when(unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(negated))
}
