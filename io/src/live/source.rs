//! The contract of an input that may never end.

use std::collections::BTreeMap;
use std::time::SystemTime;

use arrow::array::RecordBatch;

use crate::error::Result;
use crate::reporter::Reporter;

/// The key of field metadata that flags a column that is read in case it appears, and is not shown.
pub const UNSHOWN: &str = "perennial.unshown";

/// An event that a live source sends to its consumer.
pub enum SourceEvent {
    /// An edge table's rows, with the name of their file if there is one.
    Rows(RecordBatch, Option<String>),
    /// The name and offset of a file that is about to be read, or has been.
    File(String, FileOffset),
    /// How many rows could not be read, and what was wrong with one.
    Bad(u64, Option<String>),
}

/// A file's size and time of last change, which together show whether it has changed.
pub type FileVersion = (u64, Option<SystemTime>);

/// How far a file has been read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct FileOffset {
    /// The length and digest of the file's first bytes, which tell a file that has grown from another of the same name.
    pub head: (u64, [u8; 32]),
    /// The number of rows that have been sent.
    pub rows: u64,
    /// The number of bad or incomplete rows that have been reported.
    pub skipped: u64,
    /// The file's version when it was read to its end, if it has been.
    pub finished: Option<FileVersion>,
}

/// How far each of a source's files has been read, by the file's name.
pub type LivePosition = BTreeMap<String, FileOffset>;

/// An input that may never end, such as stdin or a folder in which files appear.
pub trait LiveSource: Send + Sync {
    /// Sends what comes after `from`, in order, until the input ends or the reporter cancels. It blocks, so it
    /// needs a thread of its own.
    ///
    /// A source that can resume names the file of every batch, and sends that file's offset before its first
    /// batch and after its last. One that cannot resume names no file and ignores `from`.
    fn read(&self, from: LivePosition, send: &dyn Fn(SourceEvent) -> Result<()>, reporter: &dyn Reporter)
    -> Result<()>;

    /// Tells the source that everything up to `position` is in a checkpoint, and will not be asked for again.
    fn saved(&self, _position: &LivePosition) {}

    /// Gives the source's last warnings, once the watch has ended without an error.
    fn finish(&self, _reporter: &dyn Reporter) -> Result<()> {
        Ok(())
    }
}
