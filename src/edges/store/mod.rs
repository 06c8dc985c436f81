//! The edge store: a folder of time-sorted Parquet files, each of which describes itself.

pub mod folder;
pub mod format;
pub mod taken;
