//! Keeps DataFusion from merging `IN` lists wrongly.
//!
//! It intersects and subtracts two lists on one value as sets of distinct constants. That is wrong for a list that
//! holds a column or NULL, and an empty result is false where it should be NULL.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{Expr, lit};

/// Only neighbouring lists are merged, so a few disguises used in turn are enough.
const DISGUISES: usize = 8;

/// Rewrites the lists in one expression.
pub fn keep_apart(expr: Expr) -> Result<Transformed<Expr>> {
    let mut tested: Vec<Expr> = Vec::new();
    expr.transform_up(|expr| {
        let Expr::InList(InList { expr: mut value, list, negated }) = expr else { return Ok(Transformed::no(expr)) };
        let (constants, others): (Vec<Expr>, Vec<Expr>) =
            list.into_iter().partition(|item| is_constant(item) || value.is_volatile());
        let earlier = tested.iter().filter(|other| **other == *value).count() % DISGUISES;
        tested.push(*value.clone());
        let is_changed = earlier > 0 || !others.is_empty();
        let equalities: Vec<Expr> = others.into_iter().map(|item| Expr::clone(&value).eq(item)).collect();
        for _ in 0..earlier {
            *value = disguised(*value);
        }
        if equalities.is_empty() {
            return Ok(Transformed::new_transformed(value.in_list(constants, negated), is_changed));
        }
        let listed = (!constants.is_empty()).then(|| value.in_list(constants, false));
        let is_among = listed.into_iter().chain(equalities).reduce(Expr::or).unwrap_or_default();
        Ok(Transformed::yes(if negated { !is_among } else { is_among }))
    })
}

/// Whether `item` is a value other than NULL, or a parameter for one.
fn is_constant(item: &Expr) -> bool {
    match item {
        Expr::Literal(value, _) => !value.is_null(),
        Expr::Cast(cast) => is_constant(&cast.expr),
        Expr::Negative(inner) => is_constant(inner),
        Expr::ScalarFunction(call) => call.name() == "struct",
        other => matches!(other, Expr::Placeholder(_)),
    }
}

/// The same value, in a form that the optimizer takes for another.
fn disguised(value: Expr) -> Expr {
    nullif(value, lit(ScalarValue::Null))
}
