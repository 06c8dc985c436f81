//! The rewrite that fuses extraction and aggregation.
//!
//! ```text
//! Aggregate by snippet: count(*), persistence(ts)        Projection snippet, frequency, p
//!   Filter size = 2                                 =>     Filter size = 2
//!     TableScan snippets                                     TableScan persistence_table
//! ```

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, ident, lit};
use datafusion::optimizer::AnalyzerRule;
use perennial_core::measure::persistence::Exponents;
use perennial_udfs::argument::constant;
use perennial_udfs::lineage::source_of;
use perennial_udfs::persistence::{PARAMETERS, Persistence, PersistenceArguments, stats_fields};

use crate::operators::persistence::provider::PersistenceProvider;
use crate::operators::persistence::rows::p_name;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::scan::table::{provider_of, scan};

/// The columns that are the same in all of a snippet's occurrences.
const PER_SNIPPET: [&str; 2] = ["snippet", "size"];

/// The analyzer rule that turns a GROUP BY snippet over `snippets(…)` into a scan of a persistence table.
#[derive(Debug)]
pub struct Fuse;

impl AnalyzerRule for Fuse {
    fn name(&self) -> &str {
        "fuse_persistence"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let fused = plan.transform_up_with_subqueries(|node| {
            let fused = if let LogicalPlan::Aggregate(aggregate) = &node { fused(aggregate) } else { None };
            fused.map_or(Ok(Transformed::no(node)), |plan| plan.map(Transformed::yes))
        });
        Ok(fused?.data)
    }
}

fn fused(aggregate: &Aggregate) -> Option<Result<LogicalPlan>> {
    let (input, mut filters) = (aggregate.input.as_ref(), Vec::new());
    let snippets = whole_snippets(input, &mut filters)?;
    let has_sets = aggregate.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_)));
    // The aggregation's schema has a key only once, however often it is given.
    let keys = grouping_set_to_exprlist(&aggregate.group_expr).ok().filter(|_| !has_sets)?;
    let keys: Vec<&str> = keys.into_iter().map(|key| Some(source_of(input, key)?.1)).collect::<Option<_>>()?;
    if !keys.contains(&"snippet") || !keys.iter().all(|key| PER_SNIPPET.contains(key)) {
        return None;
    }
    let mut exponents = Vec::new();
    let values = aggregate.aggr_expr.iter().map(|call| from_state(call, input, &snippets, &mut exponents));
    let columns: Vec<Expr> = keys.into_iter().map(|key| Some(ident(key))).chain(values).collect::<Option<_>>()?;
    if exponents.is_empty() {
        exponents.push(Exponents::ONES);
    }
    Some((|| {
        let mut plan =
            LogicalPlanBuilder::from(scan("__fused", PersistenceProvider { snippets, exponents, top: None })?);
        for filter in filters {
            plan = plan.filter(filter)?;
        }
        let named = |(column, old): (Expr, Column)| column.alias_qualified(old.relation, old.name);
        plan.project(columns.into_iter().zip(aggregate.schema.columns()).map(named))?.build()
    })())
}

/// The call under `plan`, if what lies between keeps or drops whole snippets. Collects those filters.
fn whole_snippets(plan: &LogicalPlan, filters: &mut Vec<Expr>) -> Option<Arc<SnippetsProvider>> {
    match plan {
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => provider_of(scan),
        LogicalPlan::Filter(filter) if !filter.predicate.is_volatile() => {
            let mut is_fusable = true;
            let renamed = filter.predicate.clone().transform_up(|expr| {
                let source =
                    source_of(&filter.input, &expr).map(|(_, name)| name).filter(|name| PER_SNIPPET.contains(name));
                is_fusable &= match &expr {
                    Expr::Column(_) => source.is_some(),
                    Expr::InSubquery(within) => within.subquery.outer_ref_columns.is_empty(),
                    Expr::ScalarSubquery(subquery) => subquery.outer_ref_columns.is_empty(),
                    Expr::Exists(_) | Expr::SetComparison(_) | Expr::OuterReferenceColumn(..) => false,
                    _ => true,
                };
                Ok(source.map_or(Transformed::no(expr), |name| Transformed::yes(ident(name))))
            });
            filters.push(renamed.ok().filter(|_| is_fusable)?.data);
            whole_snippets(&filter.input, filters)
        }
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => whole_snippets(plan.inputs()[0], filters),
        _ => None,
    }
}

/// An aggregate in terms of the persistence table's columns, if a persistence state is enough for it.
fn from_state(
    call: &Expr,
    input: &LogicalPlan,
    snippets: &SnippetsProvider,
    exponents: &mut Vec<Exponents>,
) -> Option<Expr> {
    let Expr::AggregateFunction(AggregateFunction { func, params }) = call.clone().unalias_nested().data else {
        return None;
    };
    if params.distinct || params.filter.is_some() {
        return None;
    }
    let first = params.args.first();
    let column = first.and_then(|first| source_of(input, first)).map(|(_, name)| name);
    let is_never_null = params.args.len() <= 1
        && (column.is_some() || first.is_none_or(|first| first.as_literal().is_some_and(|value| !value.is_null())));
    match (func.name(), column) {
        ("count", _) if is_never_null => return Some(ident("frequency")),
        ("min", Some("ts")) => return Some(ident("first_ts")),
        ("max", Some("ts")) => return Some(ident("last_ts")),
        ("min" | "max", Some("size")) => return Some(ident("size")),
        (_, Some("ts")) if params.args.len() <= PARAMETERS.len() => {}
        _ => return None,
    }
    let (function, ts_type) = (func.inner().downcast_ref::<Persistence>()?, &snippets.spec.ts_type);
    // A bad argument is left for the general plan to report.
    let value = |at: usize| constant(func.name(), PARAMETERS[at], &params.args[at]);
    let settings = PersistenceArguments::read(func.name(), ts_type, params.args.len(), value).ok()?;
    if settings.interval.or(snippets.spec.interval) != snippets.spec.interval {
        return None;
    }
    let measure = exponents.iter().position(|known| *known == settings.exponents).unwrap_or_else(|| {
        exponents.push(settings.exponents);
        exponents.len() - 1
    });
    let field = |name: &String| [lit(name), if name == "p" { ident(p_name(measure)) } else { ident(name) }];
    Some(if function.stats {
        named_struct(stats_fields(ts_type).iter().flat_map(|stat| field(stat.name())).collect())
    } else {
        ident(p_name(measure))
    })
}
