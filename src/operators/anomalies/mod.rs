//! The table function `anomalies(…)`.
pub mod operator;
pub mod provider;
pub mod rows;
