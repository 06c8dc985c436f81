//! The `edges` argument of a table function, planned for an operator to read.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::time::clock::Tick;
use perennial_io::source::{Finish, ReadRequest, Source, Split, current};
use perennial_udfs::lineage::source_of;

use super::table::{SourceTable, provider_of, whole_scan};
use crate::runtime::operator::required;
use crate::runtime::tasks::ResultStream;

/// Batches from a plan are handed to tasks this many at a time.
const BATCHES_PER_SPLIT: usize = 16;

#[derive(Debug, Clone)]
pub struct EdgeInput {
    pub schema: SchemaRef,
    /// The source and its columns, when the edges are simply those. Otherwise they come from a child plan.
    pub direct: Option<(Arc<dyn Source>, Vec<usize>)>,
}

/// An input being read.
pub struct Reading {
    pub splits: ResultStream<Split>,
    pub in_time_order: bool,
    pub rows: Option<u64>,
    pub finish: Finish,
}

impl EdgeInput {
    /// Plans the given columns of `edges`, of which the first is `ts`. Returns the child plan if one is needed.
    pub async fn plan(
        session: &dyn Session,
        edges: &LogicalPlan,
        columns: &[usize],
    ) -> Result<(Self, Option<Arc<dyn ExecutionPlan>>)> {
        let schema: SchemaRef = edges.schema().as_arrow().project(columns)?.into();
        if let Some((source, columns)) = direct(edges, columns) {
            return Ok((Self { schema, direct: Some((current(&source)?, columns)) }, None));
        }
        let wanted = columns.iter().map(|&at| Expr::Column(edges.schema().qualified_field(at).into()));
        let child =
            session.create_physical_plan(&LogicalPlanBuilder::from(edges.clone()).project(wanted)?.build()?).await?;
        Ok((Self { schema, direct: None }, Some(child)))
    }

    pub fn details(&self) -> Option<String> {
        self.direct.as_ref().map(|(source, _)| format!("source={}", source.label()))
    }

    pub fn read(&self, child: Option<ResultStream<RecordBatch>>, ticks: RangeInclusive<Tick>) -> Result<Reading> {
        let Some((source, columns)) = &self.direct else {
            let splits = (required(child)?.try_chunks(BATCHES_PER_SPLIT))
                .map(|batches| Ok(Box::new(batches.map_err(|error| error.1)?.into_iter().map(Ok)) as Split));
            return Ok(Reading {
                splits: splits.boxed(),
                in_time_order: false,
                rows: None,
                finish: Box::new(|_| Ok(())),
            });
        };
        let read = Arc::clone(source).read(ReadRequest {
            columns: columns.clone(),
            ticks,
            dictionaries: true,
            by_time: true,
        })?;
        let splits = stream::iter(read.splits).err_into().boxed();
        Ok(Reading { splits, in_time_order: read.in_time_order, rows: read.rows, finish: read.finish })
    }
}

fn direct(edges: &LogicalPlan, columns: &[usize]) -> Option<(Arc<dyn Source>, Vec<usize>)> {
    let scan = whole_scan(edges).filter(|scan| scan.filters.is_empty() && scan.fetch.is_none())?;
    let source = Arc::clone(&provider_of::<SourceTable>(scan)?.0);
    let schema = source.schema();
    let in_source = columns.iter().map(|&at| {
        let (_, name) = source_of(edges, &Expr::Column(edges.schema().qualified_field(at).into()))?;
        schema.index_of(name).ok()
    });
    let columns: Vec<usize> = in_source.collect::<Option<_>>()?;
    // A source's pruning and order concern the column that it calls ts.
    schema.field(columns[0]).name().eq_ignore_ascii_case("ts").then_some((source, columns))
}
