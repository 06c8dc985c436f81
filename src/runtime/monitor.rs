//! The progress, warnings and cancellation of one query.

use std::any::Any;
use std::collections::HashMap;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, plan_err};
use parking_lot::Mutex;
use perennial_io::reporter::Reporter;

use super::handler::{QueryHandler, StderrHandler};

/// The progress, warnings and cancellation of one query. The planner and the operators share it, and it passes their
/// messages and progress on to a handler.
pub struct QueryMonitor {
    handler: Arc<dyn QueryHandler>,
    done: AtomicU64,
    expected: AtomicU64,
    is_cancelled: AtomicBool,
    warned: Mutex<HashSet<String>>,
    shared: Mutex<HashMap<usize, Arc<dyn Any + Send + Sync>>>,
}

impl QueryMonitor {
    /// The monitor of a new query.
    pub fn new(handler: Arc<dyn QueryHandler>) -> Arc<Self> {
        let (done, expected, is_cancelled, warned, shared) = Default::default();
        Arc::new(Self { handler, done, expected, is_cancelled, warned, shared })
    }

    /// The monitor of the query that has these options. A query that DataFusion started itself gets a new one.
    pub fn of(options: &ConfigOptions) -> Arc<Self> {
        match options.extensions.get::<MonitorOption>() {
            Some(MonitorOption(monitor)) => Arc::clone(monitor),
            None => Self::new(Arc::new(StderrHandler)),
        }
    }

    /// Makes this the monitor of the query that has these options.
    pub fn attach(self: &Arc<Self>, options: &mut ConfigOptions) {
        options.extensions.insert(MonitorOption(Arc::clone(self)));
    }

    /// Adds to the rows that are expected.
    pub fn expect(&self, rows: u64) {
        self.expected.fetch_add(rows, Relaxed);
        self.tell_progress();
    }

    /// Adds to the rows that are done. It fails if the query has been cancelled.
    pub fn advance(&self, rows: u64) -> Result<()> {
        self.done.fetch_add(rows, Relaxed);
        self.tell_progress();
        Ok(self.check_cancelled()?)
    }

    /// Takes back the counts of work that must be done again.
    pub fn take_back(&self, done: u64, expected: u64) {
        for (count, rows) in [(&self.done, done), (&self.expected, expected)] {
            count.fetch_sub(rows.min(count.load(Relaxed)), Relaxed);
        }
        self.tell_progress();
    }

    /// The rows that are done, and those that are expected.
    pub fn done_and_expected(&self) -> (u64, u64) {
        (self.done.load(Relaxed), self.expected.load(Relaxed))
    }

    fn tell_progress(&self) {
        let (done, expected) = self.done_and_expected();
        self.handler.progress(done, expected);
    }

    /// Gives a warning once in a query, although its input may be read twice.
    pub fn warn_once(&self, message: &str) {
        let is_new = self.warned.lock().insert(message.to_owned());
        if is_new {
            self.warn(message);
        }
    }

    /// A value that all parts of this query share, and that goes with it. A key must always be used for one type.
    pub fn shared<T: Default + Send + Sync + 'static>(&self, key: usize) -> Arc<T> {
        let value = Arc::clone(self.shared.lock().entry(key).or_insert_with(|| Arc::<T>::default()));
        value.downcast().unwrap_or_default()
    }

    /// Cancels the query when the guard is dropped, unless it was defused. Work on another thread needs this,
    /// since dropping a future does not reach it.
    pub fn cancel_on_drop(&self) -> CancelGuard<'_> {
        CancelGuard(Some(self))
    }
}

impl Reporter for QueryMonitor {
    fn note(&self, message: &str) {
        self.handler.note(message);
    }

    fn warn(&self, message: &str) {
        self.handler.warning(message);
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed) || self.handler.is_cancelled()
    }
}

/// Cancels a query when it is dropped.
pub struct CancelGuard<'a>(Option<&'a QueryMonitor>);

impl CancelGuard<'_> {
    /// Lets the query go on.
    pub fn defuse(mut self) {
        self.0 = None;
    }
}

impl Drop for CancelGuard<'_> {
    fn drop(&mut self) {
        if let Some(monitor) = self.0 {
            monitor.is_cancelled.store(true, Relaxed);
        }
    }
}

/// Carries the monitor among the options, which are all that DataFusion shows to planners and analyzer rules.
#[derive(Clone)]
struct MonitorOption(Arc<QueryMonitor>);

impl std::fmt::Debug for MonitorOption {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("MonitorOption")
    }
}

impl ConfigExtension for MonitorOption {
    const PREFIX: &'static str = "perennial_monitor";
}

impl ExtensionOptions for MonitorOption {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        plan_err!("there is no setting {key}")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
