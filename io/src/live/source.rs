//! The contract of an input that may never end.

use arrow::array::RecordBatch;

use super::position::LivePosition;
use crate::error::Result;
use crate::reporter::Reporter;

/// The key of field metadata that flags a column that is read in case it appears, and is not shown.
pub const UNSHOWN: &str = "perennial.unshown";

/// Some rows of an edge table, from one file or from stdin.
pub struct LiveRows {
    pub rows: RecordBatch,
    /// The name of the input, for messages.
    pub origin: String,
    /// By how many seconds the program that writes this format usually puts rows out of order.
    pub usual_lateness: u32,
}

/// An event that a live source sends to its consumer.
pub enum SourceEvent {
    /// Rows of a source that cannot resume, and so may repeat those of an earlier run.
    Piped(LiveRows),
    /// Rows that were all there at once, in any order, and the parts of the position that they change.
    Stored(Vec<LiveRows>, LivePosition),
    /// How many rows could not be read, and what was wrong with one.
    Bad(u64, Option<String>),
}

/// An input that may never end, such as stdin or a folder in which files appear.
pub trait LiveSource: Send + Sync {
    /// Sends what comes after `from`, in order, until the input ends or the reporter cancels. It blocks, so it
    /// needs a thread of its own.
    fn read(&self, from: LivePosition, send: &dyn Fn(SourceEvent) -> Result<()>, reporter: &dyn Reporter)
    -> Result<()>;

    /// Tells the source that everything up to `position` is in a checkpoint, and will not be asked for again.
    fn saved(&self, _position: &LivePosition) {}

    /// Gives the source's last warnings, once the watch has ended without an error.
    fn finish(&self, _reporter: &dyn Reporter) -> Result<()> {
        Ok(())
    }
}
