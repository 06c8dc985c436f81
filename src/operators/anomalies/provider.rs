//! The table behind `anomalies(…)`.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::anomaly::detector::Method;
use perennial_core::anomaly::scorer::ScorerSettings;
use perennial_core::time::clock::ALL_TIME;
use perennial_io::schema::{EdgeColumns, Role};

use super::operator::Anomalies;
use super::rows::{self, FIRST_OTHER};
use crate::operators::mining::MiningPlan;
use crate::operators::output::{OutputPlan, pushdown};
use crate::operators::snippets::ends::with_both_ends;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::OperatorExec;
use crate::scan::input::{EdgeInput, place_of};

/// A table with a row for each scored occurrence, which also has the columns of the update that completed it.
#[derive(Debug)]
pub struct AnomaliesProvider {
    snippets: SnippetsProvider,
    settings: ScorerSettings,
    columns: EdgeColumns,
    /// Every column of the edges but `ts`.
    others: Vec<usize>,
    schema: SchemaRef,
}

impl AnomaliesProvider {
    /// The table that scores `snippets`. It fails if the method takes single edges only and `max_size` is above 1.
    pub fn new(snippets: SnippetsProvider, settings: ScorerSettings) -> Result<Self> {
        if settings.method.takes_single_edges_only() && snippets.spec.options.max_size > 1 {
            let method = settings.method.name();
            return plan_err!("anomalies: method '{method}' scores single edges only; leave max_size at 1");
        }
        let edges = snippets.edges.schema().as_arrow();
        let columns = EdgeColumns::find("anomalies", edges, &snippets.spec.options.roles_in_order())?;
        let others: Vec<usize> = (0..edges.fields().len()).filter(|&at| Some(at) != columns.get(Role::Ts)).collect();
        let schema = rows::schema(&snippets.spec.ts_type, &edges.project(&others)?).into();
        Ok(Self { snippets, settings, columns, others, schema })
    }
}

#[async_trait]
impl TableProvider for AnomaliesProvider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        let SnippetsProvider { edges, spec } = &self.snippets;
        let output = OutputPlan::new(session, &self.schema, projection, filters, None)?;
        let mut read: Vec<usize> = self.columns.present().map(|(_, at)| at).collect();

        let others = output.early.iter().filter_map(|at| at.checked_sub(FIRST_OTHER));
        let others = others.map(|other| place_of(self.others[other], &mut read)).collect();
        let spec = match self.settings.method {
            Method::Ds => with_both_ends(session, edges, spec).await?,
            _ => spec.clone(),
        };
        let (input, child) = EdgeInput::plan(session, edges, &read).await?;
        let mining = MiningPlan { spec, input, ticks: ALL_TIME };
        Ok(OperatorExec::plan(Arc::new(Anomalies { mining, settings: self.settings, others, output }), child))
    }
}
