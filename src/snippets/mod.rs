//! Finding snippet occurrences in an edge stream.

pub mod chunks;
pub mod ends;
pub mod extractor;
mod far_index;
pub mod found;
pub mod hubs;
mod lister;
pub mod listing;
pub mod mining;
mod motifs;
pub mod options;
pub mod output;
pub mod provider;
pub mod singles;
pub mod window;
