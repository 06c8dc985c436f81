//! `persistence_windows(…)`: a persistence table for each window of time, from one reading of the stream.

mod cutting;
mod operator;
pub mod provider;
