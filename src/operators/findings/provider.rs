//! The table behind `findings(…)`.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::ALL_TIME;

use super::operator::Findings;
use super::rows;
use crate::operators::ignore::IgnoreList;
use crate::operators::mining::MiningPlan;
use crate::operators::output::{OutputPlan, pushdown};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::OperatorExec;

/// The share of false findings that is allowed unless another is given.
pub const DEFAULT_FDR: f64 = 0.05;

/// A table with a row for each snippet and kind that chance does not explain.
#[derive(Debug)]
pub struct FindingsProvider {
    pub snippets: SnippetsProvider,
    pub exponents: Exponents,
    pub fdr: f64,
    pub ignored: Option<IgnoreList>,
}

#[async_trait]
impl TableProvider for FindingsProvider {
    fn schema(&self) -> SchemaRef {
        rows::schema(&self.snippets.spec.ts_type).into()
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
        let output = OutputPlan::new(session, &self.schema(), projection, filters, None)?;
        // No filter may spare any mining, since the correction and the ranks depend on all the snippets.
        let SnippetsProvider { edges, spec } = &self.snippets;
        let (mining, child) = MiningPlan::plan(session, edges, spec.clone(), ALL_TIME).await?;
        Ok(OperatorExec::plan(
            Arc::new(Findings {
                mining,
                exponents: self.exponents,
                fdr: self.fdr,
                ignored: self.ignored.clone(),
                output,
            }),
            child,
        ))
    }
}
