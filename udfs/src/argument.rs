//! Arguments that must be constants: evaluating them, and saying what is wrong with them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{ColumnarValue, Expr};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::collect_columns;

/// The value of an expression that mentions no column.
pub fn constant(function: &str, name: &str, expr: &Expr) -> Result<ScalarValue> {
    if let Expr::Literal(value, _) = expr {
        return Ok(value.clone());
    }
    if !expr.any_column_refs() {
        let simplifier = ExprSimplifier::new(SimplifyContext::builder().with_current_time().build());
        let simple = simplifier.simplify(simplifier.coerce(expr.clone(), &DFSchema::empty())?)?;
        if let Expr::Literal(value, _) = simple {
            return Ok(value);
        }
    }
    plan_err!("{function}: {name} must be a constant, not {}", expr.human_display())
}

/// The value of a physical expression that mentions no column.
pub(crate) fn planned_constant(function: &str, name: &str, expr: &Arc<dyn PhysicalExpr>) -> Result<ScalarValue> {
    if collect_columns(expr).is_empty()
        && let ColumnarValue::Scalar(value) = expr.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty())))?
    {
        return Ok(value);
    }
    plan_err!("{function}: {name} must be a constant, not {expr}")
}

/// The text in `value`, if it is a string that is not NULL.
pub fn as_text(value: &ScalarValue) -> Option<&str> {
    value.try_as_str().flatten()
}

/// `value` as a float, if it is a number that is not NULL.
pub fn as_number(value: &ScalarValue) -> Option<f64> {
    match value.data_type().is_numeric().then(|| value.cast_to(&DataType::Float64)) {
        Some(Ok(ScalarValue::Float64(number))) => number,
        _ => None,
    }
}

/// A value as an error message should show it.
pub fn described(value: &ScalarValue) -> String {
    match as_text(value) {
        Some(text) => format!("'{text}'"),
        None if value.is_null() => "NULL".into(),
        None => value.cast_to(&DataType::Utf8).unwrap_or_else(|_| value.clone()).to_string(),
    }
}

/// Reads the argument `name` of `function` as an exponent, which must be finite and above 0.
pub fn exponent(function: &str, name: &str, value: &ScalarValue) -> Result<f64> {
    match as_number(value) {
        Some(number) if number.is_finite() && number > 0.0 => Ok(number),
        _ => plan_err!("{function}: {name} must be a finite number above 0, not {}", described(value)),
    }
}

/// Reads the argument `name` of `function` as a whole number from `least` to `most`.
pub fn whole_number(function: &str, name: &str, value: &ScalarValue, least: u64, most: u64) -> Result<u64> {
    let whole = as_number(value).filter(|number| number.fract() == 0.0).map(|_| value.cast_to(&DataType::UInt64));
    match whole {
        Some(Ok(ScalarValue::UInt64(Some(number)))) if (least..=most).contains(&number) => Ok(number),
        _ if most >= i64::MAX as u64 => {
            plan_err!("{function}: {name} must be a whole number of at least {least}, not {}", described(value))
        }
        _ => plan_err!("{function}: {name} must be a whole number from {least} to {most}, not {}", described(value)),
    }
}
