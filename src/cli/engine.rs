//! Running work on the query threads, while the main thread minds Ctrl-C and the progress bar.

use std::future::Future;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tokio::runtime::{Builder, Runtime};

use super::failure::Failure;
use super::machine::Machine;
use super::signals::Termination;
use crate::runtime::handler::{QueryHandler, StderrHandler};
use crate::runtime::monitor::QueryMonitor;
use crate::session::{Session, SessionOptions};
use crate::sql::query::STACK_BYTES;

/// How long work runs before the progress bar appears: a round value that spares quick queries a bar.
const QUIET_START: Duration = Duration::from_millis(700);
/// The time between redraws of the progress bar: a round value that keeps it moving.
const REDRAW: Duration = Duration::from_millis(100);
/// How long cancelled work may take to clean up: a round value that keeps Ctrl-C prompt.
const TIME_TO_STOP: Duration = Duration::from_millis(500);
/// After SIGTERM nobody waits at a prompt, so work gets longer. Supervisors commonly kill after ten seconds.
const TIME_TO_END: Duration = Duration::from_secs(5);

/// A session with the threads that run its work, and its progress bar.
pub struct Engine {
    pub session: Session,
    pub bar: Bar,
    workers: &'static Runtime,
    supervisor: Runtime,
    termination: Arc<Termination>,
}

/// Keeps one query's progress for the bar, and tells the query of Ctrl-C. Notes and warnings go to stderr.
#[derive(Default)]
struct TerminalHandler {
    done: AtomicU64,
    expected: AtomicU64,
    is_cancelled: AtomicBool,
}

impl QueryHandler for TerminalHandler {
    fn progress(&self, done: u64, expected: u64) {
        self.done.store(done, Relaxed);
        self.expected.store(expected, Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }
}

/// The monitor of a command that runs no SQL and shows no progress.
pub fn stderr_monitor() -> Arc<QueryMonitor> {
    QueryMonitor::new(Arc::new(StderrHandler))
}

/// The progress bar, which draws only on a terminal.
#[derive(Clone, Default)]
pub struct Bar {
    shown: Arc<parking_lot::Mutex<Option<ProgressBar>>>,
    is_retired: Arc<AtomicBool>,
}

impl Bar {
    /// Clears the bar for the rest of this run, to make way for output.
    pub fn retire(&self) {
        self.is_retired.store(true, Relaxed);
        if let Some(bar) = self.shown.lock().take() {
            bar.finish_and_clear();
        }
    }

    fn draw(&self, elapsed: Duration, (done, expected): (u64, u64)) {
        let mut shown = self.shown.lock();
        if self.is_retired.load(Relaxed) {
            return;
        }
        let bar = shown.get_or_insert_with(|| ProgressBar::no_length().with_elapsed(elapsed));
        let template = match (done, expected) {
            (0, _) => "{spinner} {elapsed}",
            _ if done > expected => "{spinner} {human_pos} rows, {elapsed}",
            _ => "{spinner} {bar:40} {percent}%, {elapsed}",
        };
        bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()));
        bar.update(|state| {
            state.set_len(expected);
            state.set_pos(done);
        });
    }
}

/// Starts a runtime with `threads` workers. It is never dropped, so that exiting need not wait for cancelled work or
/// for memory to be freed.
pub fn workers(threads: usize) -> Result<&'static Runtime, Failure> {
    let runtime =
        Builder::new_multi_thread().worker_threads(threads).thread_stack_size(STACK_BYTES).enable_all().build()?;
    Ok(Box::leak(runtime.into()))
}

/// The error for a cluster command or flag in a build without the `cluster` feature.
#[cfg(not(feature = "cluster"))]
pub fn no_cluster() -> Failure {
    Failure::Error("this build has no cluster; get one with: cargo install --path . --locked --features cluster".into())
}

impl Engine {
    /// Starts a session and its threads, on this machine or on the cluster that `machine` names.
    pub fn new(machine: &Machine) -> Result<Self, Failure> {
        let options = SessionOptions {
            threads: Some(machine.threads()),
            memory_limit: machine.memory_limit,
            spill_limit: machine.spill_limit.map(|bytes| bytes as u64),
        };
        let session = match &machine.cluster {
            None => Session::with_options(options)?,
            #[cfg(feature = "cluster")]
            Some(url) => {
                let scheduler = crate::cluster::address::Address::reach(url)?;
                Session::configured_by(options, |builder, config| crate::cluster::attach(builder, config, scheduler))?
            }
            #[cfg(not(feature = "cluster"))]
            Some(_) => return Err(no_cluster()),
        };
        // With a cluster, --threads may be far more than this machine has.
        let here = Machine { threads: machine.threads.filter(|_| machine.cluster.is_none()), ..machine.clone() };
        let supervisor = Builder::new_current_thread().enable_all().build()?;
        Ok(Self {
            session,
            bar: Bar::default(),
            workers: workers(here.threads())?,
            supervisor,
            termination: Termination::listen()?,
        })
    }

    /// Runs `work` to its end, or until Ctrl-C. It is given a session whose progress the bar shows.
    pub fn run<T: Send + 'static, F>(&self, work: impl FnOnce(Session) -> F) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.bar.is_retired.store(false, Relaxed);
        let handler = Arc::<TerminalHandler>::default();
        let work = work(self.session.with_handler(Arc::clone(&handler) as _));
        let (working, mut is_terminated) = (self.termination.working(), false);
        let (mut task, started) = (self.workers.spawn(work), Instant::now());
        let outcome = self.supervisor.block_on(async {
            let mut interrupt = std::pin::pin!(tokio::signal::ctrl_c());
            let mut redraws = tokio::time::interval_at((started + QUIET_START).into(), REDRAW);
            loop {
                tokio::select! {
                    outcome = &mut task => return outcome.unwrap_or_else(|panic| Err(Failure::Error(format!("a bug in perennial: {panic}")))),
                    _ = redraws.tick() => self.bar.draw(started.elapsed(), (handler.done.load(Relaxed), handler.expected.load(Relaxed))),
                    Ok(()) = &mut interrupt => break,
                    () = self.termination.asked() => {
                        is_terminated = true;
                        break;
                    }
                }
            }
handler.is_cancelled.store(true, Relaxed);
task.abort();
// The task needs a moment to remove its unfinished files.
tokio::time::timeout(if is_terminated { TIME_TO_END } else { TIME_TO_STOP }, task).await.ok();
Err(Failure::Cancelled)
        });
        self.bar.retire();
        drop(working);
        if is_terminated {
            // The thread that heard the signal now ends the process.
            loop {
                std::thread::park();
            }
        }
        outcome
    }
}
