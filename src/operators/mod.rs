//! The table functions that compute something, each with its provider, its operator and its rows.

pub mod anomalies;
pub mod persistence;
pub mod snippets;
