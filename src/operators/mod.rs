//! The table functions that compute something, each with its provider, its operator and its rows.

pub mod alerts;
pub mod anomalies;
pub mod findings;
pub mod forecast;
pub mod groups;
pub mod ignore;
pub mod inject_routes;
pub mod mining;
pub mod options;
pub mod output;
pub mod persistence;
pub mod snippet_rows;
pub mod snippets;
pub mod timelines;
pub mod windows;
