//! What a live input hands to its reader.

use std::time::SystemTime;

use arrow::array::RecordBatch;
use serde::{Deserialize, Serialize};

/// Marks a column that is read in case it appears, and is not shown.
pub const UNSHOWN: &str = "perennial.unshown";

/// What a pipe or a folder hands to the watcher.
pub enum Arrival {
    /// An edge table's rows, with the name of their file if there is one.
    Rows(RecordBatch, Option<String>),
    /// A file is about to be read, or has been.
    File(String, Mark),
    /// How many rows could not be read, and what was wrong with one.
    Bad(u64, Option<String>),
}

pub type Version = (u64, Option<SystemTime>);

/// How far a file has been read.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    /// The length and digest of its first bytes, which tell a file that has grown from another of the same name.
    pub head: (u64, [u8; 32]),
    pub rows: u64,
    pub skipped: u64,
    /// Its size and time when it was read to its end.
    pub finished: Option<Version>,
}
