//! The fused plan: extraction and aggregation in one operator, with a tally per snippet.
//!
//! Each chunk of the stream leaves *segments*: its tallies, or its bare occurrences where snippets
//! seldom repeat, scattered into key partitions. Segments stay in time order, so one partition at a
//! time can be folded in cache. Folding happens along the way whenever it saves memory.
pub mod aggregation;
pub mod merge;
pub mod operator;
pub mod provider;
pub mod rows;
pub mod segment;
pub mod single_edges;
