//! What can go wrong in reading or storing.

use arrow::error::ArrowError;
use parquet::errors::ParquetError;
use perennial_core::error::CoreError;

/// A result whose error is this crate's.
pub type Result<T, E = IoError> = std::result::Result<T, E>;

/// Why reading or storing stopped. Each message names the file and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum IoError {
    /// The files cannot be opened as asked: a path, an option, a column or a layout is wrong or in doubt.
    #[error("{0}")]
    Invalid(String),
    /// A file holds something other than edges. Among others in a folder, it can be left out.
    #[error("{0}")]
    NoEdges(String),
    /// A file is damaged, or could not be read or written.
    #[error("{0}")]
    Failed(String),
    /// A row cannot be read, and such rows are not being skipped.
    #[error("{0}. Correct it, or skip such rows with skip_bad_rows => true to read_edges (--skip-bad-rows)")]
    BadRow(String),
    /// Whoever asked for the work no longer wants it.
    #[error("the query was cancelled")]
    Cancelled,
    /// This crate has a bug.
    #[error("{0}")]
    Internal(String),
    #[error(transparent)]
    Core(#[from] CoreError),
    #[error(transparent)]
    Arrow(#[from] ArrowError),
    #[error(transparent)]
    Parquet(#[from] ParquetError),
    #[error(transparent)]
    System(#[from] std::io::Error),
}

#[cfg(feature = "datafusion")]
impl From<IoError> for datafusion_common::DataFusionError {
    fn from(error: IoError) -> Self {
        match error {
            IoError::Invalid(message) | IoError::NoEdges(message) => Self::Plan(message),
            IoError::Failed(_) | IoError::BadRow(_) | IoError::Cancelled => Self::Execution(error.to_string()),
            IoError::Internal(message) => Self::Internal(message),
            IoError::Core(error) => error.into(),
            IoError::Arrow(error) => error.into(),
            IoError::Parquet(error) => error.into(),
            IoError::System(error) => error.into(),
        }
    }
}
