//! Matching a call's positional and named arguments to its parameters.

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use datafusion::sql::sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr};
use perennial_core::time::text::written;

/// Matches a call's arguments to `parameters`. The result has an entry for each parameter, which is `None` where the
/// call leaves it out.
pub fn bind(function: &str, parameters: &[&str], arguments: &[FunctionArg]) -> Result<Vec<Option<Expr>>> {
    let mut bound = vec![None; parameters.len()];
    let mut after_named = false;
    for (position, argument) in arguments.iter().enumerate() {
        let (name, value) = match argument {
            FunctionArg::Named { name, arg, .. } | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
                (Some(name.value.to_lowercase()), arg)
            }
            FunctionArg::Unnamed(arg) => (None, arg),
            FunctionArg::ExprNamed { name, .. } => {
                return plan_err!("{function}: {name} is not the name of an argument");
            }
        };
        let FunctionArgExpr::Expr(value) = value else { return plan_err!("{function}: {value} is not a value") };
        if let (None, Expr::BinaryOp { left, op: BinaryOperator::Eq, right }) = (&name, value)
            && parameters[1..].contains(&left.to_string().to_lowercase().as_str())
        {
            return plan_err!("{function}: name an argument with =>, as in {left} => {right}");
        }
        let at = match &name {
            Some(name) => {
                parameters.iter().position(|known| known == name).ok_or_else(|| unknown(function, name, parameters))?
            }
            None if after_named => {
                return plan_err!("{function}: {value} follows a named argument, so it needs a name too");
            }
            None if position < parameters.len() => position,
            None => return plan_err!("{function} has too many arguments; it takes {}", parameters.join(", ")),
        };
        after_named |= name.is_some();
        if ["since", "until"].contains(&parameters[at])
            && let Some(date) = unquoted_date(value)
        {
            return plan_err!(
                "{function}: {0} is arithmetic, not a date; put it in quotes: {0} => '{date}'",
                parameters[at]
            );
        }
        if bound[at].replace(value.clone()).is_some() {
            return plan_err!("{function}: {} is given twice; keep one", parameters[at]);
        }
    }
    Ok(bound)
}

fn unknown(function: &str, name: &str, parameters: &[&str]) -> datafusion::error::DataFusionError {
    let likeness = |known: &&str| strsim::jaro_winkler(known, name);
    let closest = parameters
        .iter()
        .copied()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        .filter(|known| likeness(known) > 0.8);
    let guess = closest.map_or(String::new(), |known| format!(" (did you mean {known}?)"));
    plan_datafusion_err!("{function}: unknown argument {name}{guess}; it takes {}", parameters.join(", "))
}

/// The text of a date that was written without quotes, such as 2021-01-31 or 31/1/2021.
fn unquoted_date(value: &Expr) -> Option<String> {
    let Expr::BinaryOp { left, op: BinaryOperator::Minus | BinaryOperator::Divide, right } = value else { return None };
    let Expr::BinaryOp { left: first, right: second, .. } = left.as_ref() else { return None };
    if ![first, second, right].iter().all(|part| matches!(***part, Expr::Value(_))) {
        return None;
    }
    let text = value.to_string().replace(' ', "");
    [true, false].iter().any(|&day_first| written(&text, Some(day_first), &mut 0).is_some()).then_some(text)
}
