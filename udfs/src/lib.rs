//! The persistence of recurring events, as SQL functions for any DataFusion session.
//!
//! ```
//! use datafusion::arrow::{array::AsArray, datatypes::Float64Type};
//! use datafusion::prelude::SessionContext;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let context = SessionContext::new();
//! perennial_udfs::register_all(&context);
//!
//! let sql = "SELECT persistence(ts) FROM (VALUES (1), (2), (5)) AS visits(ts)";
//! let batches = context.sql(sql).await?.collect().await?;
//! let p = batches[0].column(0).as_primitive::<Float64Type>().value(0);
//! assert!((p - 1.090498).abs() < 1e-6);
//! # Ok(())
//! # }
//! ```
//!
//! Two forms need the full session of the `perennial` crate: the table functions, such as
//! `snippets(…)`, and named arguments that skip an earlier one. Here, write
//! `persistence(ts, 1, 1, gamma => 2)` for `persistence(ts, gamma => 2)`.

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF, WindowUDF};
use datafusion::prelude::SessionContext;

// Hidden modules serve the `perennial` crate of the same version, and may change in any release.
#[doc(hidden)]
pub mod active_periods;
mod arg_extreme;
#[doc(hidden)]
pub mod argument;
mod calendar;
#[doc(hidden)]
pub mod default_interval;
mod edge_snippet;
mod elapsed;
mod grouped_ticks;
#[doc(hidden)]
pub mod in_subnet;
#[doc(hidden)]
pub mod lineage;
mod period_counts;
#[doc(hidden)]
pub mod persistence;
mod pvf;
mod rank_aggregates;
mod rhythm;
mod snippet_parts;
#[doc(hidden)]
pub mod time_argument;

/// Adds every scalar, aggregate and window function to `context`, with the analyzer rule that gives
/// a grouped aggregate the interval of all its rows.
pub fn register_all(context: &SessionContext) {
    for stats in [false, true] {
        context.register_udaf(AggregateUDF::from(persistence::Persistence::new(stats)));
    }
    context.register_udaf(AggregateUDF::from(active_periods::ActivePeriods::new()));
    context.register_udaf(AggregateUDF::from(rhythm::Rhythm::new()));
    for part in [snippet_parts::Part::Nodes, snippet_parts::Part::Updates] {
        context.register_udf(ScalarUDF::from(snippet_parts::SnippetParts::new(part)));
    }
    context.register_udf(ScalarUDF::from(edge_snippet::EdgeSnippet::new()));
    context.register_udf(ScalarUDF::from(in_subnet::InSubnet::new()));
    context.register_udf(ScalarUDF::from(elapsed::Elapsed::new()));
    for statistic in rank_aggregates::Statistic::ALL {
        context.register_udaf(AggregateUDF::from(rank_aggregates::RankAggregate::new(statistic)));
    }
    for gives_region in [false, true] {
        context.register_udwf(WindowUDF::from(pvf::Pvf::new(gives_region)));
    }
    context.add_analyzer_rule(Arc::new(default_interval::DefaultInterval(|_, _| Ok(None))));
}

/// Adds the functions that have DuckDB's names. `register_all` leaves them out, as a session may have its own.
#[doc(hidden)]
pub fn register_duckdb_functions(context: &SessionContext) {
    for function in calendar::functions() {
        context.register_udf(function);
    }
    for function in arg_extreme::functions() {
        context.register_udaf(function);
    }
}
