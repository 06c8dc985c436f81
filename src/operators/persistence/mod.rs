//! The fused plan: extraction and aggregation in one operator, with a persistence state per snippet.
//!
//! Each chunk of the stream leaves *segments*: its partial states, or its bare occurrences where snippets
//! seldom repeat, written to partitions by key. Segments stay in time order, so one partition at a
//! time can be merged in cache. Merging also happens along the way whenever it saves memory.
pub mod aggregation;
pub mod merge;
pub mod operator;
pub mod provider;
pub mod rows;
pub mod segment;
pub mod single_edges;
pub mod strategy;
