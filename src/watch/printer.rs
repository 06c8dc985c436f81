//! Hands alerts to their reader on a thread of its own, so that a reader that stalls cannot keep a watch from stopping.

use std::collections::VecDeque;

use arrow::array::RecordBatch;
use tokio::sync::mpsc;

/// Alerts are written this many at a time. It is a round value that bounds how many a restart repeats after a stall.
const WRITTEN_ROWS: usize = 512;

/// The alerts that have not yet reached their reader, and the thread that writes them.
pub struct Printer<E> {
    pub unprinted: VecDeque<RecordBatch>,
    batches: std::sync::mpsc::Sender<RecordBatch>,
    outcomes: mpsc::UnboundedReceiver<Result<(), E>>,
    /// Whether the first of `unprinted` is being written.
    is_writing: bool,
    has_begun: bool,
}

impl<E: Send + 'static> Printer<E> {
    /// Starts a thread that gives each batch to `emit`.
    pub fn new(mut emit: impl FnMut(RecordBatch) -> Result<(), E> + Send + 'static) -> Self {
        let ((batches, to_write), (written, outcomes)) = (std::sync::mpsc::channel(), mpsc::unbounded_channel());
        std::thread::spawn(move || to_write.into_iter().try_for_each(|batch| written.send(emit(batch))));
        Self { unprinted: VecDeque::new(), batches, outcomes, is_writing: false, has_begun: false }
    }

    /// Adds a batch to be written. The first is kept even if it is empty, for the sake of a header.
    pub fn push(&mut self, alerts: RecordBatch) {
        let rows = alerts.num_rows();
        if !std::mem::replace(&mut self.has_begun, true) && rows == 0 {
            return self.unprinted.push_back(alerts);
        }
        self.unprinted.extend((0..rows).step_by(WRITTEN_ROWS).map(|at| alerts.slice(at, WRITTEN_ROWS.min(rows - at))));
    }

    /// Writes all that is unprinted. It may be dropped at any point, and called again.
    pub async fn drain(&mut self) -> Result<(), E> {
        while let Some(next) = self.unprinted.front() {
            if !std::mem::replace(&mut self.is_writing, true) {
                // The thread lives as long as the sender does.
                self.batches.send(next.clone()).ok();
            }
            let outcome = self.outcomes.recv().await;
            self.is_writing = false;
            outcome.unwrap_or(Ok(()))?;
            self.unprinted.pop_front();
        }
        Ok(())
    }
}
