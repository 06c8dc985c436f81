//! The persistence measure, the regions of its plot, and rank statistics.

pub mod logarithm;
pub mod persistence;
pub mod ranks;
pub mod regions;
pub mod sliding;
