//! Rows as a file holds them, before they are converted.

use arrow::array::ArrayRef;

use super::rejects::BadRow;

/// Some rows of a file, in its own types.
pub struct Raw {
    pub rows: usize,
    /// By the file's positions; only those that were asked for.
    pub columns: Vec<Option<ArrayRef>>,
    pub bad: Vec<BadRow>,
}
