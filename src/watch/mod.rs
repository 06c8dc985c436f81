//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.
mod arrivals;
mod checkpoint;
mod checkpoint_v1;
mod checkpoint_v2;
pub mod ignore_file;
mod intake;
mod lock;
pub mod options;
mod printer;
mod reorder;
mod replay;
pub mod run;
pub mod snapshot;
mod state;
mod stream;
mod watcher;
