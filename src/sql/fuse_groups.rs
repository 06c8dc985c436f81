//! The rewrite that puts `persistence` grouped by plain columns on the fused plan, which reads the rows once.
//!
//! ```text
//! Aggregate by a, b: count(*), persistence(t)        Projection key1, key2, value1, value2
//!   rows                                       =>      TableScan of groups, with t, a and b as ts, src and dst
//! ```

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TableType, ident};
use datafusion::optimizer::AnalyzerRule;
use perennial_core::time::interval::Interval;
use perennial_udfs::argument::constant;
use perennial_udfs::default_interval::DefaultInterval;
use perennial_udfs::persistence::{PARAMETERS, Persistence, PersistenceArguments};

use crate::operators::groups::provider::GroupsProvider;
use crate::operators::options::{SnippetOptions, Spec};
use crate::operators::persistence::rows::StateColumn;
use crate::operators::snippets::ends::own_interval;
use crate::scan::table::scan;

/// The analyzer rule. It must run before the default interval is added.
#[derive(Debug)]
pub struct FuseGroups;

impl AnalyzerRule for FuseGroups {
    fn name(&self) -> &str {
        "fuse_groups"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let fused = plan.transform_up_with_subqueries(|node| {
            // Whatever is wrong with the aggregation is left for the general plan to report.
            let fused = if let LogicalPlan::Aggregate(aggregate) = &node { fused(aggregate, options) } else { None };
            Ok(fused.map_or(Transformed::no(node), Transformed::yes))
        });
        Ok(fused?.data)
    }
}

fn fused(aggregate: &Aggregate, options: &ConfigOptions) -> Option<LogicalPlan> {
    let calls: Vec<AggregateFunction> = aggregate.aggr_expr.iter().map(plain_call).collect::<Option<_>>()?;
    let ts =
        calls.iter().find(|call| call.func.inner().downcast_ref::<Persistence>().is_some())?.params.args.first()?;
    let (input, whole) = (aggregate.input.as_ref(), LogicalPlan::Aggregate(aggregate.clone()));
    if !whole.expressions().iter().all(is_self_contained) || !is_one_table(input) {
        return None;
    }
    let (ts_type, keys) = (ts.get_type(input.schema()).ok()?, grouping_set_to_exprlist(&aggregate.group_expr).ok()?);
    let values = calls.iter().map(|call| state_column(call, ts, &ts_type)).collect::<Option<Vec<_>>>()?;
    let is_name = |key: &&Expr| key.get_type(input.schema()).is_ok_and(|own| is_name_type(&own));
    let roles = match keys[..] {
        _ if !keys.iter().all(is_name) => return None,
        [only] => vec![ts, only, only],
        [_, _] | [_, _, _] => [&[ts], &keys[..]].concat(),
        _ => return None,
    };
    let roles =
        roles.into_iter().zip(["ts", "src", "dst", "rel"]).map(|(expr, role)| expr.clone().unalias().alias(role));
    let edges = LogicalPlanBuilder::from(input.clone()).project(roles).ok()?.build().ok()?;
    let spec = Spec::new("persistence", edges.schema().as_arrow(), SnippetOptions::default()).ok();
    let spec = Spec { groups_rows: true, ..spec.filter(|spec| spec.ts_type == ts_type)? };

    let numbered = |kind: &'static str, count: usize| (1..=count).map(move |number| format!("{kind}{number}"));
    let names = numbered("key", keys.len()).chain(numbered("value", values.len()));
    let columns: Vec<(Column, String)> = aggregate.schema.columns().into_iter().zip(names).collect();
    // With its interval in place, this rule leaves the general plan alone.
    let general = LogicalPlanBuilder::from(DefaultInterval(own_interval).analyze(whole, options).ok()?);
    let general =
        general.project(columns.iter().map(|(old, name)| Expr::Column(old.clone()).alias(name))).ok()?.build().ok()?;
    let table = scan("__groups", GroupsProvider { edges, spec, values, general, top: None }).ok()?;
    let restored = columns.into_iter().map(|(old, name)| ident(name).alias_qualified(old.relation, old.name));
    LogicalPlanBuilder::from(table).project(restored).ok()?.build().ok()
}

fn is_name_type(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_string(),
        other => other.is_integer() || other.is_string(),
    }
}

/// Whether `expr` is a value that depends on its row alone, and so can be hidden from the rest of the query.
fn is_self_contained(expr: &Expr) -> bool {
    let is_open = |expr: &Expr| {
        Ok(matches!(
            expr,
            Expr::Placeholder(_)
                | Expr::OuterReferenceColumn(..)
                | Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::Exists(_)
                | Expr::SetComparison(_)
                | Expr::GroupingSet(_)
        ))
    };
    !expr.is_volatile() && !expr.exists(is_open).unwrap_or(true)
}

/// Whether `plan` only filters and computes on the rows of a stored table.
fn is_one_table(plan: &LogicalPlan) -> bool {
    plan.expressions().iter().all(is_self_contained)
        && match plan {
            LogicalPlan::TableScan(scan) => scan.source.table_type() == TableType::Base && scan.fetch.is_none(),
            LogicalPlan::Filter(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                is_one_table(plan.inputs()[0])
            }
            _ => false,
        }
}

fn plain_call(call: &Expr) -> Option<AggregateFunction> {
    let Expr::AggregateFunction(call) = call.clone().unalias_nested().data else { return None };
    (!call.params.distinct && call.params.filter.is_none()).then_some(call)
}

/// An aggregate as a column of the persistence state of `ts`, if it is one.
fn state_column(
    AggregateFunction { func, params }: &AggregateFunction,
    ts: &Expr,
    ts_type: &DataType,
) -> Option<StateColumn> {
    let is_constant = |value: &Expr| value.as_literal().is_some_and(|value| !value.is_null());
    match (func.name(), &params.args[..]) {
        ("count", [counted]) if counted == ts || is_constant(counted) => Some(StateColumn::Frequency),
        ("min", [time]) if time == ts => Some(StateColumn::FirstTs),
        ("max", [time]) if time == ts => Some(StateColumn::LastTs),
        (name, arguments @ [time, ..]) if time == ts && arguments.len() <= PARAMETERS.len() => {
            let function = func.inner().downcast_ref::<Persistence>()?;
            let value = |at: usize| constant(name, PARAMETERS[at], &arguments[at]);
            let PersistenceArguments { exponents, interval } =
                PersistenceArguments::read(name, ts_type, arguments.len(), value).ok()?;
            let column = if function.stats { StateColumn::Stats(exponents) } else { StateColumn::P(exponents) };
            (interval == Interval::default()).then_some(column)
        }
        _ => None,
    }
}
