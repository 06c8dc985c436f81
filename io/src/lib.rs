//! Perennial's readers and its edge store: bytes into Arrow batches. Nothing here prints.
//!
//! This crate serves the `perennial` crates of the same version, and any of its items may change in any release.

pub mod batch;
pub mod error;
pub mod message;
pub mod reporter;
