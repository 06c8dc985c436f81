//! The rewrite that gives an aggregate the interval of the whole stream, which no group can see.
//!
//! ```text
//! Aggregate persistence(ts)            Aggregate persistence(ts, 1, 1, 1, NULL, NULL, since, until)
//!   rows                         =>      CrossJoin
//!                                          Aggregate min(ts) AS since, max(ts) AS until over rows
//!                                          rows
//! ```

use datafusion::common::config::ConfigOptions;
use datafusion::common::plan_err;
use datafusion::common::tree_node::Transformed;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::min_max::{max, max_udaf, min, min_udaf};
use datafusion::logical_expr::Distinct;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TableScan, WindowFunctionDefinition,
    ident, lit,
};
use datafusion::optimizer::AnalyzerRule;
use perennial_core::anomaly::detector::DEFAULT_PERIODS;

use crate::active_periods::{self, ActivePeriods};
use crate::argument::constant;
use crate::lineage::{is_correlated, source_of};
use crate::persistence::{PARAMETERS, Persistence, PersistenceArguments};

/// A hook that gives a one-row plan with the two ends of a scanned column's own interval, or `None` if it has none.
pub type OwnInterval = fn(&TableScan, &str) -> Result<Option<LogicalPlan>>;

/// The analyzer rule that passes the ends of the whole stream to the aggregates that need them.
#[derive(Debug)]
pub struct DefaultInterval(pub OwnInterval);

impl AnalyzerRule for DefaultInterval {
    fn name(&self) -> &str {
        "default_interval"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        // Columns are numbered through the whole plan, so that nested rewrites cannot clash.
        let mut added = 0;
        Ok(plan.transform_up_with_subqueries(|node| self.rewrite(node, &mut added))?.data)
    }
}

impl DefaultInterval {
    fn rewrite(&self, node: LogicalPlan, added: &mut usize) -> Result<Transformed<LogicalPlan>> {
        let (input, calls, one_group) = match &node {
            LogicalPlan::Aggregate(node) => (&node.input, &node.aggr_expr, node.group_expr.is_empty()),
            LogicalPlan::Window(node) => (&node.input, &node.window_expr, false),
            _ => return Ok(Transformed::no(node)),
        };
        let mut widened = input.as_ref().clone();
        let mut known: Vec<(Expr, [String; 2])> = Vec::new();
        let mut rewritten = Vec::new();
        for original in calls {
            let mut call = original.clone().unalias();
            let Some(OpenCall { args, has_filter, keeps_times }) = incomplete_arguments(&mut call, input)? else {
                rewritten.push(original.clone());
                continue;
            };
            let ts = args[0].clone();
            let own = source_of(input, &ts).map_or(Ok(None), |(scan, column)| self.0(scan, column))?;
            let is_correlated = is_correlated(input);
            if own.is_none() && one_group && !has_filter && (is_correlated || keeps_times) {
                // The group's own ends serve. Saying so keeps a later analysis from adding others.
                args.extend([lit(ScalarValue::Null), lit(ScalarValue::Null)]);
                let (relation, name) = original.qualified_name();
                rewritten.push(call.alias_qualified(relation, name));
                continue;
            }
            if own.is_none() && is_correlated {
                return plan_err!(
                    "in a correlated subquery, the default interval cannot go with GROUP BY, FILTER or OVER; give \
                     since and until, or use a join"
                );
            }
            if !known.iter().any(|(other, _)| *other == ts) {
                *added += 1;
                let names = [format!("__since_{added}"), format!("__until_{added}")];
                widened = with_ends(widened, input, &ts, own, &names)?;
                known.push((ts.clone(), names));
            }
            args.extend(known.iter().filter(|(other, _)| *other == ts).flat_map(|(_, names)| names).map(ident));
            let (relation, name) = original.qualified_name();
            rewritten.push(call.alias_qualified(relation, name));
        }
        if rewritten == *calls {
            return Ok(Transformed::no(node));
        }
        Ok(Transformed::yes(match &node {
            LogicalPlan::Aggregate(old) => {
                LogicalPlan::Aggregate(Aggregate::try_new(widened.into(), old.group_expr.clone(), rewritten)?)
            }
            _ => {
                let columns = node.schema().columns().into_iter().map(Expr::Column);
                LogicalPlanBuilder::from(widened).window(rewritten)?.project(columns)?.build()?
            }
        }))
    }
}

/// The time argument of each aggregate in `node` that needs the default interval.
pub fn times_without_interval(node: &LogicalPlan) -> Result<Vec<Expr>> {
    let (input, calls) = match node {
        LogicalPlan::Aggregate(node) => (&node.input, &node.aggr_expr),
        LogicalPlan::Window(node) => (&node.input, &node.window_expr),
        _ => return Ok(Vec::new()),
    };
    let mut times = Vec::new();
    for call in calls {
        times.extend(incomplete_arguments(&mut call.clone().unalias(), input)?.map(|open| open.args[0].clone()));
    }
    Ok(times)
}

/// A call that needs the default interval.
struct OpenCall<'a> {
    /// Its arguments, with all filled in but the two ends.
    args: &'a mut Vec<Expr>,
    has_filter: bool,
    /// Whether it keeps every time anyway, and so knows a group's ends at no cost.
    keeps_times: bool,
}

fn incomplete_arguments<'a>(call: &'a mut Expr, input: &LogicalPlan) -> Result<Option<OpenCall<'a>>> {
    let (function, args, has_filter): (&AggregateUDF, _, _) = match call {
        Expr::AggregateFunction(call) => (&call.func, &mut call.params.args, call.params.filter.is_some()),
        Expr::WindowFunction(call) => match call.as_mut() {
            WindowFunction { fun: WindowFunctionDefinition::AggregateUDF(function), params } => {
                (function, &mut params.args, params.filter.is_some())
            }
            _ => return Ok(None),
        },
        _ => return Ok(None),
    };
    if function.inner().downcast_ref::<ActivePeriods>().is_some() && args.len() <= active_periods::PARAMETERS.len() {
        args.resize(active_periods::PARAMETERS.len(), lit(DEFAULT_PERIODS));
        return Ok(Some(OpenCall { args, has_filter, keeps_times: false }));
    }
    if function.inner().downcast_ref::<Persistence>().is_none() || args.len() > PARAMETERS.len() {
        return Ok(None);
    }
    let value = |at: usize| constant(function.name(), PARAMETERS[at], &args[at]);
    if PersistenceArguments::read(function.name(), &args[0].get_type(input.schema())?, args.len(), value)?
        .interval
        .is_closed()
    {
        return Ok(None);
    }
    args.resize(args.len().max(4), lit(1));
    args.resize(PARAMETERS.len(), lit(ScalarValue::Null));
    Ok(Some(OpenCall { args, has_filter, keeps_times: true }))
}

/// `rows` with two more columns, the ends of the interval of `ts`.
fn with_ends(
    rows: LogicalPlan,
    input: &LogicalPlan,
    ts: &Expr,
    own: Option<LogicalPlan>,
    names: &[String; 2],
) -> Result<LogicalPlan> {
    let ends = match own {
        Some(ends) => ends,
        None if ts.is_volatile() || may_differ_between_runs(input)? => {
            let over_all = [min_udaf(), max_udaf()].map(|end| Expr::from(WindowFunction::new(end, vec![ts.clone()])));
            let named = over_all.into_iter().zip(names).map(|(end, name)| end.alias(name));
            return LogicalPlanBuilder::from(rows).window(named)?.build();
        }
        None => LogicalPlanBuilder::from(input.clone())
            .aggregate(Vec::<Expr>::new(), [min(ts.clone()), max(ts.clone())])?
            .build()?,
    };
    let named = ends.schema().columns().into_iter().zip(names).map(|(end, name)| Expr::Column(end).alias(name));
    let named: Vec<_> = named.collect();
    LogicalPlanBuilder::from(ends).project(named)?.cross_join(rows)?.build()
}

/// A sample or a LIMIT read twice need not give the same rows.
fn may_differ_between_runs(plan: &LogicalPlan) -> Result<bool> {
    let mut may_differ = false;
    plan.apply_with_subqueries(|node| {
        may_differ |=
            matches!(node, LogicalPlan::Limit(_) | LogicalPlan::Window(_) | LogicalPlan::Distinct(Distinct::On(_)))
                || node.expressions().iter().any(Expr::is_volatile);
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(may_differ)
}
