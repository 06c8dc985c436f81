//! The table that stands for a fused GROUP BY of plain columns.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::time::clock::ALL_TIME;

use super::operator::FusedGroups;
use crate::operators::mining::MiningPlan;
use crate::operators::options::Spec;
use crate::operators::output::{OutputPlan, Top, pushdown};
use crate::operators::persistence::rows::StateColumn;
use crate::runtime::operator::OperatorExec;
use crate::runtime::subplan::subplan;

/// A table with a row for each group: its keys, and then its aggregates.
#[derive(Debug, Clone)]
pub struct GroupsProvider {
    /// The rows as edges, and how to read them.
    pub edges: LogicalPlan,
    pub spec: Spec,
    pub values: Vec<StateColumn>,
    /// The same table on the general plan.
    pub general: LogicalPlan,
    pub top: Option<Top>,
}

impl GroupsProvider {
    /// How many keys a group has.
    pub fn keys(&self) -> usize {
        self.general.schema().fields().len() - self.values.len()
    }
}

#[async_trait]
impl TableProvider for GroupsProvider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.general.schema().inner())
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
        let table = self.schema();
        let output = OutputPlan::with_late_columns(session, (&table, self.keys()), projection, filters, self.top)?;
        let mut general = LogicalPlanBuilder::from(self.general.clone());
        for filter in filters {
            general = general.filter(filter.clone())?;
        }
        let general = general.select(output.projection.clone())?.build()?;
        let Some(state) = session.as_any().downcast_ref::<SessionState>() else {
            return subplan(session, &general).await;
        };
        let (mining, child) = MiningPlan::plan(session, &self.edges, self.spec.clone(), ALL_TIME).await?;
        let (values, general) = (self.values.clone(), Box::new((state.clone(), general)));
        Ok(OperatorExec::plan(Arc::new(FusedGroups { mining, table, values, output, general }), child))
    }
}
