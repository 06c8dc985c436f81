//! `findings(…)`: the snippets whose times chance does not explain.
//!
//! One pass writes every occurrence to a partition by its key, and samples the stream's times. Then the snippets of one
//! partition after another are tested. What passes is corrected for the number of tests, ranked and worded.

mod occurrences;
mod operator;
pub mod provider;
mod rows;
mod testing;
mod wording;
