//! The table behind `snippets(…)`.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::operator::{self, SnippetListing};
use crate::operators::mining::MiningPlan;
use crate::operators::options::{SnippetOptions, Spec};
use crate::operators::output::{OutputPlan, pushdown, useful_size};
use crate::runtime::operator::placed;
use crate::scan::materialized::with_final_types;
use crate::scan::table::ticks_passing;

/// A table with a row for each snippet occurrence in an edge stream: `snippet`, `ts`, `size` and `duration`.
///
/// Text is made only if `snippet` is projected, and only for rows that pass the filters on the other
/// columns. Filters on `size` and `ts` also spare the reading and mining of what they exclude. It
/// works in any DataFusion session; the fused plan and the stream's default interval need a
/// [`Session`](crate::Session).
///
/// ```
/// use std::sync::Arc;
/// use perennial::{Session, SnippetOptions, SnippetsProvider};
///
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// let session = Session::new()?;
/// let edges = session.sql("SELECT * FROM (VALUES (1, 'a', 'b'), (2, 'b', 'c')) AS t(ts, src, dst)").await?;
///
/// let mut options = SnippetOptions::default();
/// options.max_size = 2;
/// options.max_duration = 10.into();
/// let snippets = SnippetsProvider::try_new(edges.into_unoptimized_plan(), options)?;
///
/// assert_eq!(session.context().read_table(Arc::new(snippets))?.count().await?, 3);
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct SnippetsProvider {
    pub(crate) edges: LogicalPlan,
    pub(crate) spec: Spec,
}

impl SnippetsProvider {
    /// The snippets of `edges`, which has the columns `ts`, `src` and `dst`, in any order of rows.
    ///
    /// # Errors
    /// If a column is missing or has the wrong type, or an option does not suit the edges.
    pub fn try_new(edges: LogicalPlan, options: SnippetOptions) -> Result<Self> {
        Self::for_function("snippets", with_final_types(edges), options)
    }

    /// The snippets of `edges`, for the SQL function `function`, which errors name.
    pub(crate) fn for_function(function: &str, edges: LogicalPlan, options: SnippetOptions) -> Result<Self> {
        Ok(Self { spec: Spec::new(function, edges.schema().as_arrow(), options)?, edges })
    }

    /// The spec, without the sizes that cannot pass `filters`.
    pub(crate) fn spec_for(&self, filters: &[Expr]) -> Spec {
        let mut spec = self.spec.clone();
        spec.options.max_size = useful_size(spec.options.max_size, filters);
        spec
    }
}

#[async_trait]
impl TableProvider for SnippetsProvider {
    fn schema(&self) -> SchemaRef {
        operator::schema(&self.spec.ts_type).into()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(pushdown(filters))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = self.schema();
        let output = OutputPlan::new(session, &schema, projection, filters, None)?;
        let (mining, child) =
            MiningPlan::plan(session, &self.edges, self.spec_for(filters), ticks_passing(&schema, filters)).await?;
        placed(session, SnippetListing { mining, output }, child).await
    }
}
