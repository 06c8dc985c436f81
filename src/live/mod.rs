//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.

pub mod checkpoint;
pub mod event;
pub mod folder;
mod intake;
pub mod pipe;
mod reorder;
mod snapshot;
pub mod watcher;
