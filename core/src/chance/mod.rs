//! Tests of whether chance explains the times of a snippet.
//!
//! Chance is the same rows with their times shuffled among them. Every p-value here is a bound, and is kept as its
//! natural logarithm, since strong evidence is beyond the range of a float.

pub mod beat;
mod gap_model;
pub mod kinds;
pub mod ranking;
pub mod rhythm;
pub mod stream_times;
pub mod tails;
