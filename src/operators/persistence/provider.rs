//! The table behind `persistence_table(…)`, and behind a fused GROUP BY.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::ALL_TIME;

use super::operator::FusedPersistence;
use super::rows::{self, Scoring};
use crate::operators::mining::MiningPlan;
use crate::operators::output::{OutputPlan, Top, pushdown};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::placed;

/// A table with a row for each snippet of an edge stream, which holds its counts and its persistence.
#[derive(Debug, Clone)]
pub struct PersistenceProvider {
    pub snippets: Arc<SnippetsProvider>,
    /// The sets of exponents, each of which gives a column of P. There is at least one.
    pub exponents: Vec<Exponents>,
    pub top: Option<Top>,
}

#[async_trait]
impl TableProvider for PersistenceProvider {
    fn schema(&self) -> SchemaRef {
        rows::schema(&self.snippets.spec.ts_type, self.exponents.len()).into()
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
        let output = OutputPlan::new(session, &self.schema(), projection, filters, self.top)?;
        let scoring = Scoring { exponents: self.exponents.clone(), output };
        let (mining, child) =
            MiningPlan::plan(session, &self.snippets.edges, self.snippets.spec_for(filters), ALL_TIME).await?;
        placed(session, FusedPersistence { mining, scoring }, child).await
    }
}
