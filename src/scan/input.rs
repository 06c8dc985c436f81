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
use crate::runtime::subplan::subplan;
use crate::runtime::tasks::ResultStream;

/// A child plan's batches are handed to tasks this many at a time. It is a round value that spreads the cost of
/// starting a task.
const BATCHES_PER_SPLIT: usize = 16;

/// Where an operator gets its edges: straight from a source, or from a child plan.
#[derive(Debug, Clone)]
pub struct EdgeInput {
    pub schema: SchemaRef,
    /// The source and its columns, when the edges are simply those. Otherwise they come from a child plan.
    pub direct: Option<(Arc<dyn Source>, Vec<usize>)>,
}

/// An edge input that is being read, as a stream of splits.
pub struct Reading {
    pub splits: ResultStream<Split>,
    /// Whether each split fits in memory, and starts no earlier than the one before ends.
    pub in_time_order: bool,
    /// How many rows to expect, if that is known.
    pub rows: Option<u64>,
    /// The function to call once every split has been read.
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
        let child = subplan(session, &LogicalPlanBuilder::from(edges.clone()).project(wanted)?.build()?).await?;
        Ok((Self { schema, direct: None }, Some(child)))
    }

    /// The source as EXPLAIN shows it, if the edges come straight from one.
    pub fn details(&self) -> Option<String> {
        self.direct.as_ref().map(|(source, _)| format!("source={}", source.label()))
    }

    /// Starts reading the source, or else `child`. A source may skip rows outside `ticks`, but the caller must still
    /// filter.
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

/// The source behind `edges` and the positions of `columns` in it, if nothing but projections lies between.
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

/// The place of `column` among the columns that are `read`, to which it is added if need be.
pub fn place_of(column: usize, read: &mut Vec<usize>) -> usize {
    read.iter().position(|&known| known == column).unwrap_or_else(|| {
        read.push(column);
        read.len() - 1
    })
}
