//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.

pub mod checkpoint;
mod intake;
mod reorder;
mod snapshot;
pub mod watcher;
