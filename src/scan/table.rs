//! A [`Source`] as a table that any query can scan.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::TableReference;
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::TableSource;
use datafusion::logical_expr::{
    BinaryExpr, Expr, LogicalPlan, LogicalPlanBuilder, Operator as Comparison, TableProviderFilterPushDown, TableScan,
    TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use futures::stream;
use perennial_core::time::clock::{ALL_TIME, Tick, overlap};
use perennial_io::source::{ReadRequest, Source, Split, current};
use perennial_udfs::time_argument;

use super::outliers::TimeOutliers;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{Operator, placed};
use crate::runtime::tasks::{ResultStream, in_order, pause, then_call};

/// A split's decoding may get this many batches ahead of its reader. It is a round value that lets splits be decoded
/// side by side in bounded memory.
const BACKLOG: usize = 64;

/// A [`Source`] as a DataFusion table.
#[derive(Debug)]
pub struct SourceTable(pub Arc<dyn Source>);

/// A scan of `provider` that a query knows as `name`.
pub fn scan(name: &str, provider: impl TableProvider) -> Result<LogicalPlan> {
    scan_source(name, provider_as_source(Arc::new(provider)))
}

/// A scan of `source` that a query knows as `name`.
///
/// DataFusion compares scans by name and ignores what they read. Each gets a name of its own under the alias, so
/// that two are never taken for one.
pub fn scan_source(name: &str, source: Arc<dyn TableSource>) -> Result<LogicalPlan> {
    static SCANS: AtomicU64 = AtomicU64::new(1);
    let own_name = TableReference::bare(format!("{name}#{}", SCANS.fetch_add(1, Relaxed)));
    LogicalPlanBuilder::scan(own_name, source, None)?.alias(TableReference::bare(name))?.build()
}

/// The provider behind a scan, if it is a `T`.
pub fn provider_of<T: TableProvider>(scan: &TableScan) -> Option<Arc<T>> {
    let provider: Arc<dyn std::any::Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
    provider.downcast().ok()
}

/// The scan that `plan` reads all rows of, with nothing but projections between.
pub fn whole_scan(plan: &LogicalPlan) -> Option<&TableScan> {
    match plan {
        LogicalPlan::TableScan(scan) => Some(scan),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => whole_scan(plan.inputs()[0]),
        _ => None,
    }
}

/// `filter` as a comparison of `column` with a constant.
pub fn comparison<'a>(filter: &'a Expr, column: &str) -> Option<(Comparison, &'a ScalarValue)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = filter else { return None };
    match (left.as_ref(), right.as_ref()) {
        (Expr::Column(named), Expr::Literal(value, _)) if named.name == column => Some((*op, value)),
        (Expr::Literal(value, _), Expr::Column(named)) if named.name == column => Some((op.swap()?, value)),
        _ => None,
    }
}

/// Ticks that hold every `ts` that can pass `filters`.
pub fn ticks_passing(schema: &Schema, filters: &[Expr]) -> RangeInclusive<Tick> {
    let Ok(ts) = schema.field_with_name("ts") else { return ALL_TIME };
    let open = &ScalarValue::Null;
    let allowed = filters.iter().filter_map(|filter| {
        let (since, until) = match comparison(filter, "ts")? {
            (Comparison::Gt | Comparison::GtEq, time) => (time, open),
            (Comparison::Lt | Comparison::LtEq, time) => (open, time),
            (Comparison::Eq, time) => (time, time),
            _ => return None,
        };
        time_argument::interval("WHERE", ts.data_type(), since, until).ok()
    });
    allowed.fold(ALL_TIME, |ticks, interval| overlap(&ticks, &interval.ticks()))
}

#[async_trait]
impl TableProvider for SourceTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let use_of = |filter: &&Expr| match comparison(filter, "ts") {
            Some(_) => TableProviderFilterPushDown::Inexact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(use_of).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = self.schema();
        let columns = projection.cloned().unwrap_or_else(|| (0..schema.fields().len()).collect());
        placed(session, Scan::new(current(&self.0)?, columns, ticks_passing(&schema, filters))?, None).await
    }
}

/// The operator that reads some columns of a source. EXPLAIN shows it as `ReadExec`.
#[derive(Debug, Clone)]
pub struct Scan {
    pub source: Arc<dyn Source>,
    pub request: ReadRequest,
    schema: SchemaRef,
}

impl Scan {
    /// Creates a scan of `columns`. The source may skip rows outside `ticks`, but need not.
    pub fn new(source: Arc<dyn Source>, columns: Vec<usize>, ticks: RangeInclusive<Tick>) -> Result<Self> {
        let schema = source.schema().project(&columns)?.into();
        Ok(Self { source, request: ReadRequest { columns, ticks, dictionaries: false, by_time: false }, schema })
    }

    /// Reads every `shares`th split, from number `share` on.
    pub fn read_share(&self, share: usize, shares: usize, exec: ExecContext) -> Result<ResultStream<RecordBatch>> {
        let reading = Arc::clone(&self.source).read(self.request.clone())?;
        exec.monitor.expect(reading.rows.unwrap_or(0));
        let (monitor, splits) =
            (Arc::clone(&exec.monitor), stream::iter(reading.splits.skip(share).step_by(shares)).err_into());
        let batches = in_order(splits, exec.parallelism(), BACKLOG, move |split: Split, output| {
            let monitor = Arc::clone(&monitor);
            async move {
                for batch in split {
                    let batch = batch?;
                    monitor.advance(batch.num_rows() as u64)?;
                    output.send(batch).await?;
                    pause().await;
                }
                Ok(())
            }
        });
        let reporter = Arc::clone(&exec.monitor);
        let batches = then_call(batches, move || Ok((reading.finish)(reporter.as_ref())?));
        match self.schema.index_of("ts") {
            Ok(ts) if self.source.is_edges() && self.request.ticks == ALL_TIME && shares == 1 => {
                let outliers = TimeOutliers::new(self.schema.field(ts).data_type())?;
                Ok(outliers.watch(batches, exec.monitor, move |outliers, batch| outliers.see_column(batch.column(ts))))
            }
            _ => Ok(batches),
        }
    }
}

impl Operator for Scan {
    fn name(&self) -> &'static str {
        "ReadExec"
    }

    fn details(&self) -> Vec<String> {
        let columns: Vec<_> = self.schema.fields().iter().map(|field| field.name().as_str()).collect();
        vec![format!("source={}", self.source.label()), format!("columns=[{}]", columns.join(", "))]
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn rows(&self) -> Option<u64> {
        self.source.rows()
    }

    fn run(
        self: Arc<Self>,
        _: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        self.read_share(0, 1, exec)
    }
}
