//! Running work on a connection's threads, while the calling thread minds Ctrl-C, messages and progress.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Once};
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use perennial::datafusion::common::{DataFusionError, Result};
use perennial::{QueryHandler, error_message};
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

/// The time between looks at signals. It is a round value that makes Ctrl-C seem immediate.
const TICK: Duration = Duration::from_millis(50);
/// Planning recurses deeply on long expressions, so a thread's stack is a generous round value.
const STACK_BYTES: usize = 16 << 20;

/// What the engine has told of one query, until the calling thread passes it on.
#[derive(Default)]
pub struct Inbox {
    /// Each message, with whether it is a warning.
    messages: Mutex<Vec<(bool, String)>>,
    done: AtomicU64,
    expected: AtomicU64,
    pub is_cancelled: AtomicBool,
}

impl QueryHandler for Inbox {
    fn note(&self, message: &str) {
        self.messages.lock().push((false, message.into()));
    }

    fn warning(&self, message: &str) {
        self.messages.lock().push((true, message.into()));
    }

    fn progress(&self, done: u64, expected: u64) {
        self.done.store(done, Relaxed);
        self.expected.store(expected, Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }
}

/// The threads of one connection.
pub struct Workers {
    runtime: Option<Runtime>,
    process: u32,
}

impl Drop for Workers {
    fn drop(&mut self) {
        match self.runtime.take() {
            Some(runtime) if self.process == std::process::id() => runtime.shutdown_background(),
            // After a fork its threads are gone, and may have left locks held.
            other => std::mem::forget(other),
        }
    }
}

/// The exception that `listener` makes for an error of this kind.
pub fn exception(listener: &Bound<'_, PyAny>, kind: &str, message: &str) -> PyErr {
    listener.call_method1("error", (kind, message)).map_or_else(|error| error, PyErr::from_value)
}

/// The exception for an error of the engine.
pub fn raised(listener: &Bound<'_, PyAny>, error: &DataFusionError) -> PyErr {
    use DataFusionError::*;
    let kind = match error.find_root() {
        Plan(_) | SQL(..) | SchemaError(..) | NotImplemented(_) | Configuration(_) => "input",
        ResourcesExhausted(_) => "resources",
        ExecutionJoin(_) => "internal",
        _ => "execution",
    };
    exception(listener, kind, &error_message(error))
}

impl Workers {
    /// Starts the threads.
    pub fn new(threads: Option<usize>) -> std::io::Result<Arc<Self>> {
        // A panic becomes an exception, and must not be printed as well. The hook is this module's own.
        static SILENCE: Once = Once::new();
        SILENCE.call_once(|| std::panic::set_hook(Box::new(|_| {})));
        let mut builder = Builder::new_multi_thread();
        if let Some(threads) = threads {
            builder.worker_threads(threads);
        }
        let runtime = builder.thread_name("perennial").thread_stack_size(STACK_BYTES).enable_all().build()?;
        Ok(Arc::new(Self { runtime: Some(runtime), process: std::process::id() }))
    }

    /// Runs `work` without the GIL. It is stopped if a signal or `listener`, which hears of `inbox`, raises an exception.
    pub fn run<T: Send + 'static>(
        &self,
        listener: &Bound<'_, PyAny>,
        inbox: &Inbox,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> PyResult<T> {
        let Some(runtime) = self.runtime.as_ref().filter(|_| self.process == std::process::id()) else {
            return Err(exception(
                listener,
                "input",
                "a connection does not survive a fork; connect again in this process",
            ));
        };
        let (py, (sender, mut receiver)) = (listener.py(), channel());
        // If nobody listens, the work has been given up.
        let task = runtime.spawn(async move { sender.send(AssertUnwindSafe(work).catch_unwind().await).is_ok() });
        let outcome = loop {
            let receiver = &mut receiver;
            let outcome = py.detach(move || receiver.recv_timeout(TICK));
            let news =
                (std::mem::take(&mut *inbox.messages.lock()), inbox.done.load(Relaxed), inbox.expected.load(Relaxed));
            py.check_signals().and_then(|()| listener.call_method1("hear", news)).inspect_err(|_| task.abort())?;
            if !matches!(outcome, Err(RecvTimeoutError::Timeout)) {
                break outcome;
            }
        };
        match outcome {
            Ok(Ok(result)) => result.map_err(|error| raised(listener, &error)),
            Ok(Err(panic)) => {
                let cause =
                    panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                Err(exception(listener, "internal", cause.unwrap_or("a panic")))
            }
            Err(_) => Err(exception(listener, "internal", "the work has stopped")),
        }
    }
}
