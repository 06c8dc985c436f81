//! `perennial watch`: scoring a stream as it arrives, and surviving a restart.

pub mod checkpoint;
pub mod folder;
mod intake;
pub mod pipe;
mod reorder;
mod snapshot;
pub mod watcher;

use arrow::array::RecordBatch;

/// What a pipe or a folder hands to the watcher.
pub enum Arrival {
    /// An edge table's rows, with the name of their file if there is one.
    Rows(RecordBatch, Option<String>),
    /// A file is about to be read, or has been.
    File(String, folder::Mark),
    /// How many rows could not be read, and what was wrong with one.
    Bad(u64, Option<String>),
}
