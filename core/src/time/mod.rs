//! Times as 64-bit ticks, and intervals and durations on them.

#[cfg(feature = "arrow")]
pub mod arrays;
pub mod clock;
pub mod interval;
pub mod sort;
#[cfg(feature = "arrow")]
pub mod text;
pub mod windows;
pub mod zones;
