//! Makes a time that is compared with a column mean what it would in that column's file.
//!
//! DataFusion reads fewer forms of text than the reader does. Beside a date, it takes a zoned time in UTC.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, ExprSchemable, Operator, TryCast, cast, lit};
use perennial_udfs::time_argument::time_of;

/// The functions whose arguments are times of one kind.
const MIXING_FUNCTIONS: [&str; 8] =
    ["coalesce", "date_diff", "datediff", "elapsed", "greatest", "least", "nullif", "nvl"];
const NANOSECONDS: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * NANOSECONDS;

/// Rewrites the times in one expression.
pub fn align_times(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    expr.transform_up(|expr| rewrite(expr, schema))
}

fn rewrite(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    use Operator::*;
    let operands: Vec<&mut Expr> = match &mut expr {
        Expr::Cast(Cast { expr: text, field }) | Expr::TryCast(TryCast { expr: text, field }) => {
            let time = text.as_literal().and_then(|text| beyond_arrow(text, field.data_type()));
            return Ok(time.map_or(Transformed::no(expr), |time| Transformed::yes(lit(time))));
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom | Minus,
            right,
        }) => vec![left, right],
        Expr::Between(between) => vec![&mut between.expr, &mut between.low, &mut between.high],
        Expr::InList(within) => std::iter::once(&mut *within.expr).chain(&mut within.list).collect(),
        Expr::ScalarFunction(call) if MIXING_FUNCTIONS.contains(&call.name()) => {
            let skipped = usize::from(call.name().ends_with("diff"));
            call.args.iter_mut().skip(skipped).collect()
        }
        _ => Vec::new(),
    };
    let is_changed = align(operands, schema)?;
    Ok(Transformed::new_transformed(expr, is_changed))
}

fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
}

fn zone_of(data_type: &DataType) -> Option<Arc<str>> {
    if let DataType::Timestamp(_, zone) = data_type { zone.clone() } else { None }
}

/// The value of a literal, or of `DATE '…'` and the like. The value of `now()` must not be fixed in a view.
fn written_value(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value.clone()),
        Expr::Cast(Cast { expr, field }) => expr.as_literal()?.cast_to(field.data_type()).ok(),
        _ => None,
    }
}

/// The nanoseconds since 1970 that `value` stands for beside a column of `column_type`.
fn nanoseconds(value: &ScalarValue, column_type: &DataType) -> Result<Option<i128>> {
    let time = time_of(value, column_type).map_err(|problem| plan_datafusion_err!("a time {problem}"))?;
    Ok(time.and_then(|time| time.digits.checked_mul(10_i128.checked_pow(u32::try_from(9 - time.places).ok()?)?)))
}

/// A time as a value of `data_type`, if that loses nothing.
fn exactly(nanoseconds: i128, data_type: &DataType) -> Option<ScalarValue> {
    let whole = |unit: i128| i64::try_from(nanoseconds / unit).ok().filter(|_| nanoseconds % unit == 0);
    let zone = zone_of(data_type);
    Some(match data_type {
        DataType::Timestamp(TimeUnit::Second, _) => ScalarValue::TimestampSecond(Some(whole(NANOSECONDS)?), zone),
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            ScalarValue::TimestampMillisecond(Some(whole(1_000_000)?), zone)
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => ScalarValue::TimestampMicrosecond(Some(whole(1000)?), zone),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => ScalarValue::TimestampNanosecond(Some(whole(1)?), zone),
        _ => ScalarValue::Date32(Some(whole(DAY)?.try_into().ok()?)),
    })
}

/// Text as a time of type `to`, if the reader takes it and Arrow does not.
fn beyond_arrow(text: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    if !is_time(to) || !text.data_type().is_string() || text.cast_to(to).is_ok() {
        return None;
    }
    exactly(nanoseconds(text, to).ok()??, &DataType::Timestamp(TimeUnit::Nanosecond, zone_of(to)))?.cast_to(to).ok()
}

/// Puts the written times and the dates among some operands on the clock of the others. Returns whether any changed.
fn align(mut operands: Vec<&mut Expr>, schema: &DFSchema) -> Result<bool> {
    // Most operands are no times, and the type of a long chain of them is costly to find.
    if operands.iter().any(|operand| is_plain_number(operand)) {
        return Ok(false);
    }
    let types: Vec<DataType> =
        operands.iter().map(|operand| operand.get_type(schema).unwrap_or(DataType::Null)).collect();
    let times = (0..operands.len()).filter(|&at| is_time(&types[at]));
    let merit =
        |&at: &usize| (zone_of(&types[at]).is_some(), written_value(operands[at]).is_none(), std::cmp::Reverse(at));
    let Some(column) = times.max_by_key(merit) else { return Ok(false) };
    let (column_type, zone) = (&types[column], zone_of(&types[column]));
    let finest = DataType::Timestamp(TimeUnit::Nanosecond, zone.clone());

    let (mut is_changed, mut needs_finer) = (false, false);
    for (at, operand) in operands.iter_mut().enumerate().filter(|(at, _)| types[*at] != *column_type) {
        let is_local = is_time(&types[at]) && zone.is_some() && zone_of(&types[at]).is_none();
        let written = written_value(operand).filter(|_| is_time(&types[at]) || types[at].is_string());
        if let Some(time) = written.map(|value| nanoseconds(&value, column_type)).transpose()?.flatten() {
            let fitting = exactly(time, column_type);
            let Some(value) = fitting.clone().or_else(|| exactly(time, &finest)) else { continue };
            needs_finer |= fitting.is_none();
            **operand = lit(value);
        } else if is_local && !matches!(types[at], DataType::Timestamp(..)) {
            // A timestamp without a zone becomes local time when it is cast to a zone, which a date does not.
            let midnight = cast(std::mem::take(*operand), DataType::Timestamp(TimeUnit::Millisecond, None));
            **operand = cast(midnight, column_type.clone());
        } else {
            continue;
        }
        is_changed = true;
    }
    if needs_finer {
        // Without the sum, the optimizer would undo the cast by rounding the written time.
        *operands[column] =
            cast(std::mem::take(operands[column]), finest) + lit(ScalarValue::DurationNanosecond(Some(0)));
    }
    Ok(is_changed)
}

fn is_plain_number(expr: &Expr) -> bool {
    expr.as_literal().is_some_and(|value| value.data_type().is_numeric())
}
