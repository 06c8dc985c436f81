//! A relation that may give other rows each time, such as a random sample, computed once for each query.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableType};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_io::batch::{batch_of, compacted};
use perennial_udfs::lineage::is_correlated;
use tokio::sync::OnceCell;

use super::table::scan;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{Operator, OperatorExec, required};
use crate::runtime::spill::{SpillManager, SpillableVec};
use crate::runtime::subplan::subplan;
use crate::runtime::tasks::ResultStream;

/// The aggregates whose value does not depend on the order of their rows, rounding aside.
const ORDER_FREE: [&str; 8] = ["count", "min", "max", "sum", "avg", "median", "bool_and", "bool_or"];

/// `plan`, or a table of its rows if two readings of it could differ.
pub fn repeatable(plan: LogicalPlan) -> Result<LogicalPlan> {
    let plan = with_final_types(plan);
    let mut may_differ = false;
    plan.apply_with_subqueries(|node| {
        may_differ |= match node {
            // Each of these chooses among ties as the rows happen to come.
            LogicalPlan::Limit(_) | LogicalPlan::Window(_) | LogicalPlan::Distinct(Distinct::On(_)) => true,
            _ => node.expressions().iter().any(|expr| expr.is_volatile() || depends_on_order(expr)),
        };
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !may_differ || is_correlated(&plan) {
        return Ok(plan);
    }
    scan("materialized", Materialized(plan.into()))
}

fn depends_on_order(expr: &Expr) -> bool {
    let depends =
        |expr: &Expr| Ok(matches!(expr, Expr::AggregateFunction(call) if !ORDER_FREE.contains(&call.func.name())));
    expr.exists(depends).unwrap_or(true)
}

#[derive(Debug)]
struct Materialized(Arc<LogicalPlan>);

#[async_trait]
impl TableProvider for Materialized {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.0.schema().inner())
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
        let columns = projection.cloned().unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        let replay = Replay {
            schema: self.schema().project(&columns)?.into(),
            columns,
            key: Arc::as_ptr(&self.0).addr(),
            _plan: Arc::clone(&self.0),
        };
        Ok(OperatorExec::plan(Arc::new(replay), Some(subplan(session, &self.0).await?)))
    }
}

/// One reading of the table. The first to run in a query computes the rows, and the others wait for them.
#[derive(Debug)]
struct Replay {
    schema: SchemaRef,
    columns: Vec<usize>,
    key: usize,
    /// Keeps the address in `key` from being given to another plan.
    _plan: Arc<LogicalPlan>,
}

/// Each batch as an Arrow stream, with its length in bytes.
type StoredRows = OnceCell<Arc<Vec<(SpillableVec<u8>, usize)>>>;

impl Operator for Replay {
    fn name(&self) -> &'static str {
        "MaterializedExec"
    }

    fn details(&self) -> Vec<String> {
        Vec::new()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let input = required(input)?;
        let batches = async move {
            let cell = exec.monitor.shared::<StoredRows>(self.key);
            let stored = Arc::clone(cell.get_or_try_init(|| store(input, &exec)).await?);
            Ok::<_, DataFusionError>(stream::iter(0..stored.len()).map(move |at| self.load(&stored[at])))
        };
        Ok(stream::once(batches).try_flatten().boxed())
    }
}

impl Replay {
    fn load(&self, (bytes, length): &(SpillableVec<u8>, usize)) -> Result<RecordBatch> {
        let bytes = bytes.read(0..*length)?;
        let batch = StreamReader::try_new(&bytes[..], Some(self.columns.clone()))?.next();
        let batch = batch.ok_or_else(|| internal_datafusion_err!("a stored batch is empty"))??;
        Ok(batch_of(&self.schema, batch.columns().to_vec(), batch.num_rows())?)
    }
}

async fn store(
    mut batches: ResultStream<RecordBatch>,
    exec: &ExecContext,
) -> Result<Arc<Vec<(SpillableVec<u8>, usize)>>> {
    let (spill_manager, mut stored) = (SpillManager::new(exec, "the rows that are read twice"), Vec::new());
    while let Some(batch) = batches.try_next().await? {
        let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
        writer.write(&compacted(&batch)?)?;
        let mut bytes = writer.into_inner()?;
        bytes.shrink_to_fit();
        let length = bytes.len();
        stored.push((spill_manager.store(bytes)?, length));
    }
    Ok(stored.into())
}

/// `plan`, coerced if that changes its columns. Until then, a union claims the types of its first branch.
pub fn with_final_types(plan: LogicalPlan) -> LogicalPlan {
    let types =
        |plan: &LogicalPlan| plan.schema().fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>();
    // A plan that cannot be coerced fails later, with the rest of its query.
    let coerced = TypeCoercion::new().analyze(plan.clone(), &ConfigOptions::default()).ok();
    coerced.filter(|coerced| types(coerced) != types(&plan)).unwrap_or(plan)
}
