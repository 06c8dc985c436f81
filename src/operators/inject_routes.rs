//! `inject_routes`: the paper's test of subtle anomalies. A stream, with rare and regular routes added.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, UInt64Array, new_null_array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType, lit};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::anomaly::rng::SeededRng;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::schema::{EdgeColumns, Role};

use super::snippets::ends::{collected, first_and_last, within};
use super::snippets::provider::SnippetsProvider;
use crate::runtime::subplan::subplan;
use crate::scan::encode::Encoder;
use crate::scan::table::scan;

/// The name of the column that tells injected rows from the stream's own.
const MARK: &str = "injected";
/// How many times a route may occur, as in the paper's test.
const OCCURRENCES: std::ops::RangeInclusive<usize> = 5..=100;
/// A route starts and ends within this many units of time of the stream's ends. For timestamps the unit is the second,
/// which gives the paper's 10 minutes.
const NEAR_THE_ENDS: f64 = 600.0;
/// Each occurrence is moved by up to this many units of time either way. For timestamps it is the paper's 20 minutes.
const JITTER: f64 = 1200.0;

/// The table behind `inject_routes(…)`: the edges, some random routes, and a column that marks the routes.
#[derive(Debug)]
pub struct InjectedRoutes {
    /// The stream to inject into. Only its edges and its interval are used.
    stream: SnippetsProvider,
    columns: EdgeColumns,
    routes: usize,
    seed: u64,
    schema: SchemaRef,
}

impl InjectedRoutes {
    /// The table that adds `routes` routes to `stream`, drawn with `seed`. It fails if the edges already have a column
    /// `injected`.
    pub fn new(stream: SnippetsProvider, routes: usize, seed: u64) -> Result<Self> {
        let edges = stream.edges.schema().as_arrow();
        if edges.field_with_name(MARK).is_ok() {
            return plan_err!("inject_routes: the edges already have a column {MARK}; rename it or leave it out");
        }
        let columns = EdgeColumns::find("inject_routes", edges, &Role::REQUIRED)?;
        let fields = edges.fields().iter().map(|field| Field::new(field.name(), field.data_type().clone(), true));
        let schema = Schema::new(fields.chain([Field::new(MARK, DataType::Boolean, false)]).collect::<Vec<_>>()).into();
        Ok(Self { stream, columns, routes, seed, schema })
    }

    async fn new_rows(&self, session: &dyn Session, edges: &LogicalPlan) -> Result<RecordBatch> {
        let spec = &self.stream.spec;
        let ends = collected(session, &first_and_last(edges, spec)?).await?;
        if ends.column(0).is_null(0) {
            return exec_err!("inject_routes: there are no edges to inject into; check since and until");
        }
        let (first, last) = (spec.clock.ticks(ends.column(0))?[0], spec.clock.ticks(ends.column(1))?[0]);
        let [src, dst] = [Role::Src, Role::Dst].map(|role| self.columns.required(role));
        let (src, dst) = (src?, dst?);
        let pairs = LogicalPlanBuilder::from(edges.clone()).select([src, dst])?.distinct()?.build()?;
        let pairs = collected(session, &pairs).await?;

        let mut rng = SeededRng::new(self.seed);
        let (mut ticks, mut sources, mut destinations) = (Vec::new(), Vec::new(), Vec::new());
        for (from, to) in self.absent_pairs(&pairs, &mut rng)? {
            ticks.extend(visits(spec.clock, first, last, &mut rng));
            sources.resize(ticks.len(), from);
            destinations.resize(ticks.len(), to);
        }
        let rows = ticks.len();
        let column = |(at, field): (usize, &Arc<Field>)| -> Result<ArrayRef> {
            let made = match field.name().as_str() {
                _ if at == src => take(pairs.column(0), &UInt64Array::from(sources.clone()), None)?,
                _ if at == dst => take(pairs.column(1), &UInt64Array::from(destinations.clone()), None)?,
                _ if Some(at) == self.columns.get(Role::Ts) => spec.clock.times(ticks.clone().into(), &spec.ts_type)?,
                MARK => Arc::new(BooleanArray::from(vec![true; rows])),
                name if Role::named(name) == Some(Role::Op) => Arc::new(Float64Array::from_value(1.0, rows)),
                _ => new_null_array(field.data_type(), rows),
            };
            Ok(cast(&made, field.data_type())?)
        };
        let columns = self.schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }

    /// For each route, a row of `pairs` that has its source and one that has its destination.
    fn absent_pairs(&self, pairs: &RecordBatch, rng: &mut SeededRng) -> Result<Vec<(u64, u64)>> {
        let times = Arc::new(Int64Array::from_value(0, pairs.num_rows())) as ArrayRef;
        let named = [("ts", times), ("src", Arc::clone(pairs.column(0))), ("dst", Arc::clone(pairs.column(1)))];
        let (batch, dictionary) = (RecordBatch::try_from_iter(named)?, Arc::<Dictionary>::default());
        let columns = EdgeColumns::find("inject_routes", &batch.schema(), &Role::REQUIRED)?;
        let encoded = Encoder::new(columns, Clock::WHOLE_NUMBERS, Arc::clone(&dictionary)).encode(&batch)?;
        let rows = (0..batch.num_rows()).filter(|&row| encoded.present.as_ref().is_none_or(|all| all.is_valid(row)));
        let edges: Vec<_> = rows.map(|row| (encoded.update(row), row as u64)).collect();
        // By name, since the order of the rows differs from run to run.
        let [sources, destinations] = [true, false].map(|is_source| {
            let mut seen = BTreeSet::new();
            let ends = edges.iter().map(|(edge, row)| (if is_source { edge.src } else { edge.dst }, *row));
            let mut nodes: Vec<_> = ends.filter(|(node, _)| seen.insert(*node)).collect();
            nodes.sort_by_cached_key(|(node, _)| dictionary.names.read().text(*node));
            nodes
        });
        let mut taken: HashSet<_> = edges.iter().map(|(edge, _)| (edge.src, edge.dst)).collect();
        let tries = 0..1_000_000 + 1000 * self.routes;
        let tried = tries.map(|_| (sources[rng.below(sources.len())], destinations[rng.below(destinations.len())]));
        let absent = tried.filter(|(src, dst)| src.0 != dst.0 && taken.insert((src.0, dst.0)));
        let routes: Vec<_> = absent.take(self.routes).map(|(src, dst)| (src.1, dst.1)).collect();
        if routes.len() < self.routes {
            return exec_err!(
                "inject_routes: found only {} node pairs that the stream lacks; lower routes",
                routes.len()
            );
        }
        Ok(routes)
    }
}

fn visits(clock: Clock, first: Tick, last: Tick, rng: &mut SeededRng) -> Vec<Tick> {
    let mut chance = rng.share() * OCCURRENCES.map(|count| 1.0 / count as f64).sum::<f64>();
    let is_chosen = |count: &usize| {
        chance -= 1.0 / *count as f64;
        chance < 0.0
    };
    let count = OCCURRENCES.into_iter().find(is_chosen).unwrap_or(*OCCURRENCES.end());
    let length = clock.units_between(first, last);
    let (start, end) = (rng.share() * NEAR_THE_ENDS, length - rng.share() * NEAR_THE_ENDS);
    let visit = |at: usize| {
        let planned = start + (end - start) * at as f64 / (count - 1) as f64;
        // Kept inside the stream, so that its interval stays as it was.
        clock.after(first, (planned + JITTER * (2.0 * rng.share() - 1.0)).max(0.0)).min(last)
    };
    (0..count).map(visit).collect()
}

#[async_trait]
impl TableProvider for InjectedRoutes {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        let SnippetsProvider { edges, spec } = &self.stream;
        let edges = within(edges, spec, &spec.interval.ticks())?;
        let routes = MemTable::try_new(self.schema(), vec![vec![self.new_rows(session, &edges).await?]])?;
        let own = edges.schema().columns().into_iter().map(Expr::Column).chain([lit(false).alias(MARK)]);
        let all = LogicalPlanBuilder::from(edges.clone()).project(own)?.union(scan("routes", routes)?)?;
        let columns = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        subplan(session, &all.select(columns)?.build()?).await
    }
}
