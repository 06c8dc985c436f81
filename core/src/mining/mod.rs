//! The window of recent updates, and the listing and counting of the occurrences in it.

mod adjacency;
mod classes;
pub mod enumerator;
pub mod estimate;
pub mod extractor;
pub mod hubs;
pub mod matcher;
pub mod motifs;
pub mod occurrences;
pub mod params;
pub mod prefix_counts;
pub mod undirected;
pub mod window;
