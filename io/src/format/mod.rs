//! The formats of files, and what their columns and values mean.

pub mod arrow_ipc;
pub mod column_inference;
pub mod companion;
pub mod detect;
pub mod evidence;
pub mod file_format;
pub mod footer;
pub mod grouping;
pub mod known;
pub mod logs;
pub mod memory;
pub mod missing;
pub mod names;
pub mod parquet;
pub mod parquet_output;
pub mod partitioned;
pub mod positions;
pub mod raw;
pub mod rejects;
pub mod roles;
pub mod text;
pub mod time_format;
pub mod time_inference;
pub mod times;
pub mod typed;
pub mod usual_times;
