//! The table function `anomalies(…)`.

pub mod inject;
pub mod operator;
pub mod provider;
pub mod rows;
