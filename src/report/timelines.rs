//! Gathers the timelines of the snippets that a report shows.

use std::sync::Arc;

use arrow::array::AsArray;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err};
use datafusion::logical_expr::LogicalPlan;
use perennial_core::time::clock::{ALL_TIME, Tick};

use super::plot_data::PlotData;
use crate::operators::mining::MiningPlan;
use crate::operators::options::Spec;
use crate::operators::persistence::provider::PersistenceProvider;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::operators::timelines::{Timeline, Timelines};
use crate::runtime::operator::OperatorExec;
use crate::scan::table::{provider_of, whole_scan};
use crate::sql::query::Query;

/// What a report's last pass gives: the stream's count of nodes, and the timelines of the plotted snippets.
pub struct Gathered {
    pub spec: Spec,
    pub nodes: u64,
    /// The timeline of each of the plot data's points, in their order.
    pub timelines: Vec<Timeline>,
}

/// The table behind a query of `persistence_table(…)`.
pub fn persistence_table_of(plan: &LogicalPlan) -> Result<Arc<PersistenceProvider>> {
    whole_scan(plan)
        .and_then(provider_of)
        .ok_or_else(|| plan_datafusion_err!("a report needs a query of persistence_table"))
}

/// Mines the edges again, for the timeline of each point in `plot_data` and the count of nodes.
pub async fn gather(query: &Query, snippets: &SnippetsProvider, plot_data: &PlotData) -> Result<Gathered> {
    let chosen = plot_data.points.iter().map(|point| point.snippet.clone()).collect();
    gather_chosen(query, snippets, chosen, plot_data.extent.unwrap_or_default()).await
}

/// Mines the edges for the timelines of the `chosen` snippets over `extent`.
pub async fn gather_chosen(
    query: &Query,
    snippets: &SnippetsProvider,
    chosen: Vec<String>,
    extent: (Tick, Tick),
) -> Result<Gathered> {
    let (state, spec) = (query.state(), snippets.spec.clone());
    let (mining, child) = MiningPlan::plan(&state, &snippets.edges, spec.clone(), ALL_TIME).await?;
    let mut plan = OperatorExec::plan(Arc::new(Timelines { mining, chosen, extent }), child);
    // With a cluster, these rules send the plan there.
    for rule in state.physical_optimizers() {
        plan = rule.optimize(plan, state.config_options())?;
    }
    let result = datafusion::physical_plan::collect(plan, state.task_ctx()).await?;
    let bytes = result.iter().flat_map(|batch| batch.column(0).as_binary::<i32>()).flatten().next();
    let (nodes, timelines) =
        postcard::from_bytes(bytes.unwrap_or_default()).map_err(|error| DataFusionError::External(error.into()))?;
    Ok(Gathered { spec, nodes, timelines })
}

/// A time as people read it, to the second.
pub fn time(spec: &Spec, tick: Tick) -> Result<String> {
    let text = spec.time_text(tick)?;
    Ok(if spec.ts_type.is_temporal() { text.chars().take(19).collect::<String>().replace('T', " ") } else { text })
}
