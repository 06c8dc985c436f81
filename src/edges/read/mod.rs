//! The one reader behind `read_edges`, quoted paths, `-t`, `ingest` and `watch`.
//!
//! Opening finds the files, works out each one's layout, columns and times, and unifies them into one
//! schema. Reading turns each file into raw columns, and those into the table's.

mod cells;
pub mod convert;
pub mod files;
mod json;
pub mod layout;
pub mod locate;
pub mod open;
pub mod options;
mod parquet;
pub mod problems;
pub mod records;
mod roles;
pub mod s3;
mod sniff;
pub mod storage;
mod survey;
pub mod text;
pub mod times;
pub mod unify;
pub mod unpack;

pub use files::Files;
pub use locate::locate;
pub use options::{Purpose, ReadOptions};
pub use parquet::{ParquetFile, panic_is_expected};
