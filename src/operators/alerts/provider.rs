//! The table behind `alerts(…)`.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::time::clock::ALL_TIME;
use perennial_io::schema::{EdgeColumns, Role};

use super::operator::Alerts;
use super::rows::{self, OWN_COLUMNS};
use crate::operators::ignore::IgnoreList;
use crate::operators::mining::MiningPlan;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::OperatorExec;
use crate::scan::input::{EdgeInput, place_of};

/// A table with a row for each episode, which also has the columns of the update that raised it.
#[derive(Debug)]
pub struct AlertsProvider {
    snippets: SnippetsProvider,
    ignored: IgnoreList,
    columns: EdgeColumns,
    /// Every column of the edges but `ts`.
    others: Vec<usize>,
    schema: SchemaRef,
}

impl AlertsProvider {
    /// The alerts of `snippets`, without those that are `ignored`.
    pub fn new(snippets: SnippetsProvider, ignored: IgnoreList) -> Result<Self> {
        let edges = snippets.edges.schema().as_arrow();
        let columns = EdgeColumns::find("alerts", edges, &snippets.spec.options.roles_in_order())?;
        let others: Vec<usize> = (0..edges.fields().len()).filter(|&at| Some(at) != columns.get(Role::Ts)).collect();
        let schema = rows::schema(&snippets.spec.ts_type, &edges.project(&others)?).into();
        Ok(Self { snippets, ignored, columns, others, schema })
    }
}

#[async_trait]
impl TableProvider for AlertsProvider {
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
        let SnippetsProvider { edges, spec } = &self.snippets;
        let mut projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let schema = self.schema.project(&projection)?.into();
        let (mut read, mut carried): (Vec<usize>, _) = (self.columns.present().map(|(_, at)| at).collect(), Vec::new());
        for at in projection.iter_mut().filter(|at| **at >= OWN_COLUMNS) {
            carried.push(place_of(self.others[*at - OWN_COLUMNS], &mut read));
            *at = OWN_COLUMNS + carried.len() - 1;
        }
        let (input, child) = EdgeInput::plan(session, edges, &read).await?;
        let mining = MiningPlan { spec: spec.clone(), input, ticks: ALL_TIME };
        Ok(OperatorExec::plan(
            Arc::new(Alerts { mining, ignored: self.ignored.clone(), carried, projection, schema }),
            child,
        ))
    }
}
