//! Random samples: `TABLESAMPLE`, which DataFusion ignores, and filters on `random()`, which it moves.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, LogicalPlanBuilder, ident, lit};
use datafusion::sql::sqlparser::ast::{TableFactor, TableSample, TableSampleKind, TableSampleUnit};
use perennial_udfs::argument::{as_number, constant, described, whole_number};

const NAME: &str = "TABLESAMPLE";
const IS_KEPT: &str = "#is_kept";

/// Takes the sampling clause off a relation.
pub fn take_sample(relation: &mut TableFactor) -> Option<Box<TableSample>> {
    let (TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. }) = relation else { return None };
    sample.take().map(|(TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample))| sample)
}

/// A sample of `rows`. Every method draws each row by itself.
pub fn sampled(
    rows: LogicalPlan,
    sample: TableSample,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let TableSample { name: method, quantity: Some(quantity), seed: None, bucket: None, offset: None, .. } = sample
    else {
        return plan_err!(
            "{NAME} takes only a size, such as (10 PERCENT) or (100 ROWS), and no seed; for a sample that repeats, \
             filter on a column, as in WHERE seq % 10 = 0"
        );
    };
    let size = constant(NAME, "the size", &context.sql_to_expr(quantity.value, &DFSchema::empty())?)?;
    let rows = LogicalPlanBuilder::from(rows);
    match (quantity.unit, method) {
        (Some(TableSampleUnit::Rows), _) => {
            let count = whole_number(NAME, "the number of rows", &size, 0, u32::MAX.into())?;
            rows.sort_by([random()])?.limit(0, Some(count as usize))?.build()
        }
        // Engines disagree on whether a bare number counts rows.
        (None, None) => plan_err!("{NAME} needs a unit, as in (10 PERCENT) or (10 ROWS)"),
        _ => match as_number(&size).filter(|percent| (0.0..=100.0).contains(percent)) {
            Some(percent) => rows.filter(random().lt(lit(percent / 100.0)))?.build(),
            None => plan_err!("{NAME}: the percentage must be from 0 to 100, not {}", described(&size)),
        },
    }
}

/// Makes a random condition a column, and filters on that.
///
/// DataFusion would push the condition below a join or an aggregation, where it draws other rows than it was
/// written for. It pushes no filter through a random column.
pub fn pin_random_filter(filter: Filter) -> Result<Transformed<LogicalPlan>> {
    if !filter.predicate.is_volatile() {
        return Ok(Transformed::no(LogicalPlan::Filter(filter)));
    }
    let (random, fixed): (Vec<_>, Vec<_>) =
        split_conjunction_owned(filter.predicate).into_iter().partition(Expr::is_volatile);
    let columns: Vec<Expr> = filter.input.schema().columns().into_iter().map(Expr::Column).collect();
    let mut rows = LogicalPlanBuilder::from(filter.input);
    if let Some(fixed) = conjunction(fixed) {
        rows = rows.filter(fixed)?;
    }
    let is_kept = conjunction(random).map(|random| random.alias(IS_KEPT));
    let drawn = rows.project(columns.iter().cloned().chain(is_kept))?;
    drawn.filter(ident(IS_KEPT))?.project(columns)?.build().map(Transformed::yes)
}
