//! Rows as a file holds them, before they are converted.

use arrow::array::ArrayRef;

use super::rejects::{BadRow, RowLocation};
use crate::error::Result;

/// Some rows of a file, in the file's own column types.
pub struct RawBatch {
    pub rows: usize,
    /// The columns that were asked for, each at its position in the file.
    pub columns: Vec<Option<ArrayRef>>,
    /// The rows that could not be split into columns.
    pub bad: Vec<BadRow>,
    /// The rows of another kind than the one that is read.
    pub left_out: Vec<usize>,
    /// Says where in the file one of these rows is.
    pub locate: Box<dyn Fn(usize) -> RowLocation + Send>,
}

/// A part of a file that any thread can decode without the rest.
pub struct RawSplit {
    pub rows: u64,
    /// Nothing is decoded until a batch is asked for.
    pub batches: Box<dyn Iterator<Item = Result<RawBatch>> + Send>,
}

/// All the splits of a file, in the file's order.
pub type RawSplits = Box<dyn Iterator<Item = Result<RawSplit>> + Send>;
