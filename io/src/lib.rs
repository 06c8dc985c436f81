//! Perennial's readers and its edge store: bytes into Arrow batches. Nothing here prints.
//!
//! This crate serves the `perennial` crates of the same version, and any of its items may change in any release.

pub mod batch;
pub mod error;
pub mod format;
pub mod live;
pub mod message;
pub mod options;
pub mod reporter;
pub mod schema;
pub mod source;
pub mod storage;
pub mod store;
pub mod table;
