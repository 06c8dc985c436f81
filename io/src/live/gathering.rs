//! Gathers the rows that files hold at one moment, so that they can be sorted together.

use std::sync::Arc;

use super::position::LivePosition;
use super::source::{LiveRows, SourceEvent};
use crate::error::Result;
use crate::format::rejects::RejectLog;

/// Rows that have been read and not yet sent, and the position after them.
pub struct Gathering<'a> {
    pub position: LivePosition,
    pub reject_log: Arc<RejectLog>,
    /// Rows are sent once they take this much memory.
    max_bytes: usize,
    send: &'a dyn Fn(SourceEvent) -> Result<()>,
    rows: Vec<LiveRows>,
    bytes: usize,
    change: LivePosition,
    /// How many of the reject log's rows have been reported.
    reported: u64,
}

impl<'a> Gathering<'a> {
    /// Starts at `position`, with no rows.
    pub fn new(
        position: LivePosition,
        reject_log: Arc<RejectLog>,
        max_bytes: usize,
        send: &'a dyn Fn(SourceEvent) -> Result<()>,
    ) -> Self {
        Self {
            position,
            reject_log,
            max_bytes,
            send,
            rows: Vec::new(),
            bytes: 0,
            change: LivePosition::default(),
            reported: 0,
        }
    }

    /// Adds some rows, if there are any, together with the change of position that goes with them.
    pub fn add(&mut self, rows: Option<LiveRows>, change: LivePosition) -> Result<()> {
        self.position.advance(change.clone());
        self.change.advance(change);
        if let Some(rows) = rows.filter(|rows| rows.rows.num_rows() > 0) {
            self.bytes += rows.rows.get_array_memory_size();
            self.rows.push(rows);
        }
        if self.bytes >= self.max_bytes { self.flush() } else { Ok(()) }
    }

    /// Reports rows that were skipped without passing through the reject log.
    pub fn skipped(&self, rows: u64) -> Result<()> {
        if rows > 0 { (self.send)(SourceEvent::Bad(rows, None)) } else { Ok(()) }
    }

    /// Sends what has been gathered.
    pub fn flush(&mut self) -> Result<()> {
        if self.change != LivePosition::default() {
            self.bytes = 0;
            (self.send)(SourceEvent::Stored(std::mem::take(&mut self.rows), std::mem::take(&mut self.change)))?;
        }
        let before = std::mem::replace(&mut self.reported, self.reject_log.skipped());
        if self.reported > before {
            (self.send)(SourceEvent::Bad(self.reported - before, self.reject_log.take_latest()))?;
        }
        Ok(())
    }
}
