//! Finding snippet occurrences in an edge stream.

pub mod ends;
pub mod listing;
pub mod mining;
pub mod options;
pub mod output;
pub mod provider;
pub mod singles;
