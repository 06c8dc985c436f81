//! The interval of a `snippets(…)` call as a table of one row, for aggregates on the general plan.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::min_max::{max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableType, cast, ident, lit};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::time::clock::Tick;
use perennial_io::schema::{EdgeColumns, Role};

use super::provider::SnippetsProvider;
use crate::operators::options::Spec;
use crate::runtime::subplan::subplan;
use crate::scan::table::{provider_of, scan};

/// The interval of a `snippets(…)` scan, as a plan with one row of `first_ts` and `last_ts`. It is `None` for any other
/// table, and for any column but `ts`. The default-interval rewrite calls it.
pub fn own_interval(table: &TableScan, column: &str) -> Result<Option<LogicalPlan>> {
    let Some(snippets) = provider_of::<SnippetsProvider>(table).filter(|_| column == "ts") else { return Ok(None) };
    let options = &snippets.spec.options;
    let rows = if snippets.spec.interval.is_closed() {
        LogicalPlanBuilder::empty(true)
    } else {
        scan("stream_ends", StreamEnds(Arc::clone(&snippets)))?.into()
    };
    let ends = [(&options.since, "first_ts"), (&options.until, "last_ts")]
        .map(|(given, found)| if given.is_null() { ident(found) } else { lit(given.clone()).alias(found) });
    rows.project(ends)?.build().map(Some)
}

/// A table with the first and last update's time. It hides its plan, which the analyzer has yet to see.
#[derive(Debug)]
struct StreamEnds(Arc<SnippetsProvider>);

#[async_trait]
impl TableProvider for StreamEnds {
    fn schema(&self) -> SchemaRef {
        Schema::new(["first_ts", "last_ts"].map(|name| Field::new(name, self.0.spec.ts_type.clone(), true)).to_vec())
            .into()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let ends = LogicalPlanBuilder::from(first_and_last(&self.0.edges, &self.0.spec)?);
        subplan(session, &ends.select(projection.cloned().unwrap_or(vec![0, 1]))?.build()?).await
    }
}

/// Runs a query in the course of planning another.
pub async fn collected(session: &dyn Session, plan: &LogicalPlan) -> Result<RecordBatch> {
    let plan = session.create_physical_plan(plan).await?;
    Ok(arrow::compute::concat_batches(
        &plan.schema(),
        &datafusion::physical_plan::collect(plan, session.task_ctx()).await?,
    )?)
}

/// `spec` with the stream's first and last time for the ends that it leaves open.
pub async fn with_both_ends(session: &dyn Session, edges: &LogicalPlan, spec: &Spec) -> Result<Spec> {
    let mut options = spec.options.clone();
    if !spec.interval.is_closed() {
        let ends = collected(session, &first_and_last(edges, spec)?).await?;
        for (end, found) in [&mut options.since, &mut options.until].into_iter().zip(ends.columns()) {
            *end = if end.is_null() { ScalarValue::try_from_array(found, 0)? } else { end.clone() };
        }
    }
    Spec::on_clock("anomalies", &spec.ts_type, options)
}

/// A plan with one row, `first_ts` and `last_ts`: the times of the first and last update in the interval of `spec`.
pub fn first_and_last(edges: &LogicalPlan, spec: &Spec) -> Result<LogicalPlan> {
    let updates = within(edges, spec, &spec.interval.ticks())?;
    let [ts, src, dst] = required_columns(edges, spec)?;
    LogicalPlanBuilder::from(updates)
        .filter(src.is_not_null().and(dst.is_not_null()))?
        .aggregate(Vec::<Expr>::new(), [min(ts.clone()).alias("first_ts"), max(ts).alias("last_ts")])?
        .build()
}

/// The rows of `edges` whose time may be within `ticks`.
pub fn within(edges: &LogicalPlan, spec: &Spec, ticks: &std::ops::RangeInclusive<Tick>) -> Result<LogicalPlan> {
    let [ts, ..] = required_columns(edges, spec)?;
    let mut rows = LogicalPlanBuilder::from(edges.clone());
    for (tick, open, is_start) in [(*ticks.start(), Tick::MIN, true), (*ticks.end(), Tick::MAX, false)] {
        // A bound that the column's type cannot hold is beyond all its values.
        let Ok(time) = spec.clock.times(Int64Array::from(vec![tick]), &spec.ts_type) else { continue };
        // Dates and narrow floats round, which may put the bound's own value on either side.
        let rounded = spec.clock.ticks(&time).map_or(tick, |ticks| ticks[0]);
        let (ts, time) = (ts.clone(), lit(ScalarValue::try_from_array(&time, 0)?));
        rows = match (tick == open, is_start) {
            (true, _) => rows,
            (_, true) => rows.filter(if rounded < tick { ts.gt(time) } else { ts.gt_eq(time) })?,
            (_, false) => rows.filter(if rounded > tick { ts.lt(time) } else { ts.lt_eq(time) })?,
        };
    }
    rows.build()
}

fn required_columns(edges: &LogicalPlan, spec: &Spec) -> Result<[Expr; 3]> {
    let columns = EdgeColumns::find("snippets", edges.schema().as_arrow(), &Role::REQUIRED)?;
    let column = |role| columns.required(role).map(|at| Expr::Column(edges.schema().qualified_field(at).into()));
    Ok([cast(column(Role::Ts)?, spec.ts_type.clone()), column(Role::Src)?, column(Role::Dst)?])
}
