//! What a query tells its user while it runs.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use perennial_io::message::printable;

/// Rows done and expected, shared by a session's operators and its progress bar.
#[derive(Debug, Default)]
pub struct Progress {
    done: AtomicU64,
    expected: AtomicU64,
    said: parking_lot::Mutex<HashSet<String>>,
}

impl Progress {
    pub fn expect(&self, rows: u64) {
        self.expected.fetch_add(rows, Relaxed);
    }

    pub fn advance(&self, rows: u64) {
        self.done.fetch_add(rows, Relaxed);
    }

    /// For work that must be done again.
    pub fn take_back(&self, done: u64, expected: u64) {
        for (count, rows) in [(&self.done, done), (&self.expected, expected)] {
            count.fetch_sub(rows.min(count.load(Relaxed)), Relaxed);
        }
    }

    pub fn reset(&self) {
        self.done.store(0, Relaxed);
        self.expected.store(0, Relaxed);
    }

    pub fn forget_notices(&self) {
        self.said.lock().clear();
    }

    /// Gives a notice once a query, although its input may be read twice.
    pub fn notice(&self, message: String) {
        if self.said.lock().insert(message.clone()) {
            notice(message);
        }
    }

    pub fn done_and_expected(&self) -> (u64, u64) {
        (self.done.load(Relaxed), self.expected.load(Relaxed))
    }
}

/// Writes a line to stderr, over the progress bar if there is one.
pub fn notice(message: impl Display) {
    let mut stderr = std::io::stderr().lock();
    let wipe = if stderr.is_terminal() { "\r\x1b[2K" } else { "" };
    // A closed stderr is no reason to fail the query.
    let _ = writeln!(stderr, "{wipe}{}", printable(&message.to_string(), true));
}
