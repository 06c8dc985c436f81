//! Ending on SIGTERM without leaving temporary files behind.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

/// Holds back the end of the process while some work has files to remove.
#[derive(Default)]
pub struct Termination {
    asked: Notify,
    working: Mutex<()>,
}

impl Termination {
    /// From now on, SIGTERM ends the process only once no work is under way.
    pub fn listen() -> std::io::Result<Arc<Self>> {
        let termination = Arc::<Self>::default();
        #[cfg(unix)]
        {
            use tokio::signal::unix::{SignalKind, signal};
            let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
            let entered = runtime.enter();
            let mut terminate = signal(SignalKind::terminate())?;
            // With a handler, a write past the limit on a file's size fails with an error and does not kill.
            drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
            drop(entered);
            let shared = Arc::clone(&termination);
            std::thread::spawn(move || {
                runtime.block_on(terminate.recv());
                shared.asked.notify_one();
                let _idle = shared.working.lock();
                // A shell gives this status to a process that the signal has killed.
                std::process::exit(128 + SignalKind::terminate().as_raw_value());
            });
        }
        Ok(termination)
    }

    /// Marks work as under way until the guard is dropped.
    pub fn working(&self) -> MutexGuard<'_, ()> {
        self.working.lock()
    }

    /// Waits for the signal.
    pub async fn asked(&self) {
        self.asked.notified().await;
    }
}
