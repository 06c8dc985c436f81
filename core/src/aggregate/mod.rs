//! Turns occurrences into one persistence state per snippet, in two steps.
//!
//! The partial step writes records for one chunk of time, split into partitions by key. The merge step reads
//! one partition's records from all chunks. Records are plain words, and the caller decides where they are kept.

pub mod merge;
pub mod partial;
pub mod records;
mod sized;
pub mod times;
