//! The edge store: a folder of time-sorted Parquet files, each of which describes itself.

pub mod ingested;
pub mod part;
pub mod remembered;
pub mod writer;
