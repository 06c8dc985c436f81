//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.
pub mod checkpoint;
pub mod checkpoint_v1;
pub mod intake;
pub mod reorder;
pub mod run;
pub mod snapshot;
pub mod state;
pub mod watcher;
