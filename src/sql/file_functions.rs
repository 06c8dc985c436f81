//! `read_csv`, `read_parquet` and `read_json` as DuckDB's users write them. Each is a quoted path with a format.

use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, FunctionArg, FunctionArgExpr};
use perennial_io::options::{FormatName, ReadMode, ReadOptions};
use perennial_udfs::argument::{as_text, constant};

use super::read_arguments::set_option;

/// The format that a function of this name reads.
pub fn format_of(function: &str) -> Option<FormatName> {
    match function.trim_end_matches("_auto") {
        "read_csv" => Some(FormatName::Csv),
        "read_parquet" => Some(FormatName::Parquet),
        "read_json" | "read_ndjson" => Some(FormatName::Json),
        _ => None,
    }
}

/// How to read the files of one call.
pub fn read_options(
    function: &str,
    format: FormatName,
    arguments: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
) -> Result<ReadOptions> {
    let no_path = || plan_datafusion_err!("{function} needs a path or a list of paths, as in {function}('data/*')");
    let Some((FunctionArg::Unnamed(FunctionArgExpr::Expr(paths)), named)) = arguments.split_first() else {
        return Err(no_path());
    };
    let mut value_of =
        |name: &str, expr: &Expr| constant(function, name, &context.sql_to_expr(expr.clone(), &DFSchema::empty())?);
    let mut options = ReadOptions { mode: ReadMode::Table, file_format: Some(format), ..ReadOptions::default() };
    for path in if let Expr::Array(list) = paths { &list.elem[..] } else { std::slice::from_ref(paths) } {
        options.paths.push(as_text(&value_of("the path", path)?).ok_or_else(no_path)?.into());
    }
    if options.paths.is_empty() {
        return Err(no_path());
    }
    for argument in named {
        let (name, value) = match argument {
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. } => (name.value.to_lowercase(), value),
            FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp { left, op: BinaryOperator::Eq, right })) => {
                (left.to_string().to_lowercase(), &**right)
            }
            _ => return plan_err!("{function}: {argument} needs a name, as in header = true"),
        };
        let option = match name.as_str() {
            "header" | "encoding" | "delimiter" => &name,
            "delim" | "sep" => "delimiter",
            "skip" => "skip_lines",
            "nullstr" => "nulls",
            "ignore_errors" => "skip_bad_rows",
            // Columns are always matched by name.
            "union_by_name" => continue,
            _ => {
                return plan_err!(
                    "{function} does not take {name}; it takes header, delim, skip, nullstr, encoding and ignore_errors, and \
                     read_edges takes more"
                );
            }
        };
        set_option(function, &mut options, option, &value_of(&name, value)?)?;
    }
    Ok(options)
}
