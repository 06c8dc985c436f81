//! Where the reader's notes and warnings go.

use crate::error::{IoError, Result};

/// Receives the reader's notes and warnings on behalf of the caller, and can cancel the work.
pub trait Reporter: Send + Sync {
    /// Tells of a choice that was made for the user, such as which column is the time.
    fn note(&self, message: &str);

    /// Tells of something that may make a result wrong or incomplete.
    fn warn(&self, message: &str);

    /// Whether the work is no longer wanted.
    fn is_cancelled(&self) -> bool {
        false
    }

    /// Fails if the work is no longer wanted. Long loops call it every few milliseconds.
    fn check_cancelled(&self) -> Result<()> {
        if self.is_cancelled() { Err(IoError::Cancelled) } else { Ok(()) }
    }
}

/// A reporter that discards every message, for files that the user has already been told about.
#[derive(Debug)]
pub struct Silent;

impl Reporter for Silent {
    fn note(&self, _: &str) {}

    fn warn(&self, _: &str) {}
}
