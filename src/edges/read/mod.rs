//! The one reader behind `read_edges`, quoted paths, `-t`, `ingest` and `watch`.
//!
//! Opening finds the files, works out each one's layout, columns and times, and unifies them into one
//! schema. Reading turns each file into raw columns, and those into the table's.

pub mod cells;
pub mod convert;
pub mod files;
pub mod json;
pub mod layout;
pub mod locate;
pub mod open;
pub mod options;
pub mod parquet;
pub mod parquet_output;
pub mod plan;
pub mod problems;
pub mod raw;
pub mod records;
pub mod roles;
pub mod s3;
pub mod sniff;
pub mod storage;
pub mod survey;
pub mod text;
pub mod times;
pub mod unify;
pub mod unpack;
