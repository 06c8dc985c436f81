//! The loop of a watch: events from the source, timers for its files, and the signal to stop.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use perennial_io::error::IoError;
use perennial_io::live::position::LivePosition;
use perennial_io::live::source::{LiveSource, SourceEvent};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::lock::CheckpointLock;
use super::options::WatchOptions;
use super::printer::Printer;
use super::watcher::Watcher;
use crate::runtime::monitor::QueryMonitor;

/// The source may get this many events ahead. One is enough to parse and score side by side.
const BACKLOG: usize = 1;
/// After a signal, the reader of the alerts gets this long to take the last ones. It is a round value.
const LAST_WRITE: Duration = Duration::from_secs(2);

/// A file that is written at intervals, whenever there is anything new for it.
pub struct PeriodicFile {
    path: Option<PathBuf>,
    every: Duration,
    due: Option<Instant>,
}

impl PeriodicFile {
    /// Makes a timer for the file at `path`, which is due `every` after a change. Without a path, nothing is written.
    pub fn new(path: Option<PathBuf>, every: Duration) -> Self {
        Self { path, every, due: None }
    }

    fn schedule(&mut self) {
        self.due.get_or_insert(Instant::now() + self.every);
    }
}

/// A watch that is ready to run.
pub struct WatchRun {
    pub source: Arc<dyn LiveSource>,
    pub options: WatchOptions,
    pub checkpoint: PeriodicFile,
    pub snapshot: PeriodicFile,
    pub monitor: Arc<QueryMonitor>,
}

impl WatchRun {
    /// Scores the source until it ends, `stop` is ready or `emit` fails, and gives each batch of alerts to `emit`.
    /// Returns a summary for the user.
    pub async fn run<E: From<DataFusionError> + Send + 'static>(
        self,
        stop: impl Future<Output = ()>,
        emit: impl FnMut(RecordBatch) -> Result<(), E> + Send + 'static,
    ) -> Result<String, E> {
        let Self { source, options, mut checkpoint, mut snapshot, monitor } = self;
        let _lock = checkpoint.path.as_deref().map(CheckpointLock::take).transpose()?;
        let (mut watcher, unprinted) = Watcher::new(options, checkpoint.path.as_deref(), Arc::clone(&monitor) as _)?;
        let _stops_the_source = monitor.cancel_on_drop();
        let mut events = listen(Arc::clone(&source), watcher.record.files.clone(), Arc::clone(&monitor));
        let (mut printer, mut stop) = (Printer::new(emit), std::pin::pin!(stop));
        for alerts in unprinted {
            printer.push(alerts);
        }
        let (mut printed, mut has_ended) = (Ok(()), false);
        'events: loop {
            // Alerts are out before any checkpoint has their rows, so a crash can repeat but not lose them.
            loop {
                tokio::select! {
                    biased;
                    () = &mut stop => break 'events,
                    outcome = printer.drain() => printed = outcome,
                }
                if printed.is_err() {
                    break 'events;
                }
                let Some(alerts) = watcher.next_alerts()? else { break };
                printer.push(alerts);
            }
            if has_ended {
                break;
            }
            tokio::select! {
                biased;
                () = &mut stop => break,
                () = at(checkpoint.due) => save_checkpoint(&mut checkpoint, &watcher, &printer, source.as_ref())?,
                () = at(snapshot.due) => save_snapshot(&mut snapshot, &watcher)?,
                event = events.recv() => {
                    has_ended = event.is_none();
                    match event {
                        Some(event) => watcher.take(event?)?,
                        None => watcher.finish()?,
                    }
                    checkpoint.schedule();
                    snapshot.schedule();
                }
            }
        }
        // The position has moved past the rows of the last event, so they must be scored before it is saved.
        let mut score_the_rest = |watcher: &mut Watcher| -> Result<()> {
            while let Some(alerts) = watcher.next_alerts()? {
                printer.push(alerts);
            }
            Ok(())
        };
        score_the_rest(&mut watcher)?;
        // Without a checkpoint, the rows that wait for stragglers have no later chance.
        if checkpoint.path.is_none() && !has_ended {
            watcher.finish()?;
            score_the_rest(&mut watcher)?;
        }
        if printed.is_ok() {
            printed = tokio::time::timeout(LAST_WRITE, printer.drain()).await.unwrap_or(Ok(()));
        }
        save_checkpoint(&mut checkpoint, &watcher, &printer, source.as_ref())?;
        save_snapshot(&mut snapshot, &watcher)?;
        printed?;
        let unprinted: usize = printer.unprinted.iter().map(RecordBatch::num_rows).sum();
        if unprinted > 0 {
            let fate = if checkpoint.path.is_some() {
                "the next run prints them"
            } else {
                "they are lost without --checkpoint"
            };
            monitor.warn(&format!(
                "the reader of the output did not take the last {}; {fate}",
                counted(unprinted as u64, "alert")
            ));
        }
        source.finish(monitor.as_ref()).map_err(DataFusionError::from)?;
        Ok(watcher.summary())
    }
}

/// Waits until `time`, or for ever if there is none.
async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}

fn save_checkpoint<E>(
    file: &mut PeriodicFile,
    watcher: &Watcher,
    printer: &Printer<E>,
    source: &dyn LiveSource,
) -> Result<()> {
    file.due = None;
    if let Some(path) = &file.path
        && watcher.write_checkpoint(path, printer.unprinted.iter())?
    {
        source.saved(&watcher.record.files);
    }
    Ok(())
}

fn save_snapshot(file: &mut PeriodicFile, watcher: &Watcher) -> Result<()> {
    file.due = None;
    file.path.as_ref().map_or(Ok(()), |path| watcher.write_snapshot(path))
}

/// Reads the source on a thread of its own. An error is its last event.
fn listen(
    source: Arc<dyn LiveSource>,
    from: LivePosition,
    monitor: Arc<QueryMonitor>,
) -> mpsc::Receiver<Result<SourceEvent>> {
    let (sender, receiver) = mpsc::channel(BACKLOG);
    std::thread::spawn(move || {
        let send = |event| sender.blocking_send(Ok(event)).map_err(|_| IoError::Cancelled);
        if let Err(error) = source.read(from, &send, monitor.as_ref()) {
            // If nobody listens, the watch has already ended.
            let _ = sender.blocking_send(Err(error.into()));
        }
    });
    receiver
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Int64Array};
    use parking_lot::Mutex;
    use perennial_core::anomaly::detector::{DEFAULT_EXPONENTS, Method};
    use perennial_core::anomaly::scorer::ScorerSettings;
    use perennial_io::live::position::RowOffset;
    use perennial_io::live::source::LiveRows;

    use super::*;
    use crate::operators::options::SnippetOptions;
    use crate::runtime::handler::StderrHandler;
    use crate::watch::options::WatchOutput;

    /// A queue of `length` rows that resumes by their number.
    struct Queue {
        length: i64,
        saved: Mutex<Vec<u64>>,
    }

    impl LiveSource for Queue {
        fn read(
            &self,
            from: LivePosition,
            send: &dyn Fn(SourceEvent) -> Result<(), IoError>,
            _: &dyn Reporter,
        ) -> Result<(), IoError> {
            let start = from.others.get(&0).map_or(0, |offset| offset.rows as i64);
            let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(start..self.length));
            let rows = RecordBatch::try_from_iter(["ts", "src", "dst"].map(|name| (name, Arc::clone(&numbers))))?;
            let offset = RowOffset { rows: self.length as u64, ..RowOffset::default() };
            let change = LivePosition { others: [(0, offset)].into(), ..LivePosition::default() };
            send(SourceEvent::Stored(vec![LiveRows { rows, origin: "queue".into(), usual_lateness: 0 }], change))
        }

        fn saved(&self, position: &LivePosition) {
            self.saved.lock().push(position.others[&0].rows);
        }
    }

    #[tokio::test]
    async fn a_source_resumes_from_the_position_that_it_heard_was_saved() {
        let (folder, hour) = (tempfile::tempdir().unwrap(), Duration::from_secs(3600));
        for (length, new_rows) in [(3, 3), (8, 5)] {
            let source = Arc::new(Queue { length, saved: Mutex::default() });
            let watch = WatchRun {
                source: source.clone(),
                options: WatchOptions {
                    snippets: SnippetOptions::default(),
                    settings: ScorerSettings { method: Method::Freq, exponents: DEFAULT_EXPONENTS, seed: 0 },
                    read: Default::default(),
                    lateness: None,
                    memory_limit: 1 << 30,
                    max_snippets: None,
                    output: WatchOutput::Scores { min_level: 0 },
                },
                checkpoint: PeriodicFile::new(Some(folder.path().join("state")), hour),
                snapshot: PeriodicFile::new(None, hour),
                monitor: QueryMonitor::new(Arc::new(StderrHandler)),
            };
            let scored = Arc::new(Mutex::new(0));
            let counter = Arc::clone(&scored);
            let count = move |alerts: RecordBatch| -> Result<()> {
                *counter.lock() += alerts.num_rows();
                Ok(())
            };
            watch.run(std::future::pending(), count).await.unwrap();
            assert_eq!((*scored.lock(), source.saved.lock().clone()), (new_rows, vec![length as u64]));
        }
    }
}
