//! Streaming anomaly scores: the detectors, the state that they share, and `anomalies(…)`.

pub mod detector;
mod dice;
mod forest;
pub mod inject;
mod ledger;
mod levels;
mod midas;
pub mod operator;
pub mod provider;
pub mod rows;
pub mod scorer;
mod sedanspot;
mod surprise;
mod tree;
