//! Keeps DataFusion from merging `IN` lists wrongly.
//!
//! It intersects and subtracts two lists on one value as sets of distinct constants. That is wrong for a list that
//! holds a column or NULL, and an empty result is false where it should be NULL. It first makes a list of
//! `x = 1 OR x = 2`, so that counts as one too.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, lit};

/// Only neighbouring lists are merged, so a few disguises used in turn are enough.
const DISGUISES: usize = 8;

/// Rewrites the lists in one expression.
pub fn keep_apart(expr: Expr) -> Result<Transformed<Expr>> {
    let mut tested: Vec<Expr> = Vec::new();
    let mut count_earlier = |value: &Expr| {
        let earlier = tested.iter().filter(|other| *other == value).count() % DISGUISES;
        tested.push(value.clone());
        earlier
    };
    expr.transform_up(|mut expr| {
        if let Some(column) = column_of_alternatives(&mut expr) {
            let is_repeated = count_earlier(column) > 0;
            if is_repeated {
                *column = disguised(column.clone());
            }
            return Ok(Transformed::new_transformed(expr, is_repeated));
        }
        let Expr::InList(InList { expr: mut value, list, negated }) = expr else { return Ok(Transformed::no(expr)) };
        let (constants, others): (Vec<Expr>, Vec<Expr>) =
            list.into_iter().partition(|item| is_constant(item) || value.is_volatile());
        let earlier = count_earlier(&value);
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

/// The second `x` of `x = 1 OR x = 2`. With that one disguised, no list is made.
fn column_of_alternatives(expr: &mut Expr) -> Option<&mut Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) = expr else { return None };
    let (first, second) = (compared_column(left)?, compared_column(right)?);
    (first == second).then_some(second)
}

/// The `x` of `x = 1` or `1 = x`.
fn compared_column(expr: &mut Expr) -> Option<&mut Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = expr else { return None };
    match (&mut **left, &mut **right) {
        (column @ Expr::Column(_), other) | (other, column @ Expr::Column(_)) if !other.any_column_refs() => {
            Some(column)
        }
        _ => None,
    }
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
