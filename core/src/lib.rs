//! The algorithms behind Perennial. They use no files, threads, flags or printing.
//!
//! This crate serves the `perennial` crates of the same version, and any of its items may change in any release.

pub mod aggregate;
pub mod anomaly;
pub mod chance;
pub mod error;
pub mod graph;
pub mod hash;
pub mod measure;
pub mod mining;
pub mod prefetch;
pub mod simd;
pub mod time;
