//! Where a query's notes, warnings and progress go.

use std::io::{IsTerminal, Write};

use perennial_io::message::printable;

/// Receives a query's notes, warnings and progress, and can cancel it. See
/// [`Session::with_handler`](crate::Session::with_handler).
///
/// Its methods are called from any thread, and should return quickly.
pub trait QueryHandler: Send + Sync {
    /// Tells of a choice that was made for the user, such as which column is the time. By default it goes to stderr.
    fn note(&self, message: &str) {
        write_to_stderr(&format!("note: {message}"));
    }

    /// Tells of something that may make a result wrong or incomplete. By default it goes to stderr.
    fn warning(&self, message: &str) {
        write_to_stderr(&format!("warning: {message}"));
    }

    /// Tells how many rows are done, and how many are expected. Where a file's length in rows is not known,
    /// `done` passes `expected`.
    fn progress(&self, done: u64, expected: u64) {
        let _ = (done, expected);
    }

    /// Once this returns true, the reading and mining of edges stop with an error. Any query also stops when
    /// its future or its stream is dropped.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// The handler of a session that was given no other.
pub struct StderrHandler;

impl QueryHandler for StderrHandler {}

/// Writes a line to stderr, over the progress bar if there is one.
pub fn write_to_stderr(line: &str) {
    let mut stderr = std::io::stderr().lock();
    let wipe = if stderr.is_terminal() { "\r\x1b[2K" } else { "" };
    // A closed stderr is no reason to fail the query.
    let _ = writeln!(stderr, "{wipe}{}", printable(line, true));
}
