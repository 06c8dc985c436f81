//! Starts a scheduler or an executor from its flags.

use datafusion::common::Result;

use super::engine::stderr_monitor;
use super::machine::Machine;
use super::servers::{Executor, Listening, Scheduler};
use crate::cluster::address::{Address, DEFAULT_PORT};
use crate::cluster::servers::{self, ExecutorOptions, Listen};
use crate::runtime::handler::write_to_stderr;

impl From<Listening> for Listen {
    fn from(Listening { bind, advertise }: Listening) -> Self {
        Self { bind, advertise }
    }
}

impl Scheduler {
    /// Runs a scheduler with these flags until it fails.
    pub async fn run(self) -> Result<()> {
        servers::scheduler(
            self.listening.into(),
            self.port,
            self.executor_timeout,
            stderr_monitor().as_ref(),
            write_to_stderr,
        )
        .await
    }
}

impl Executor {
    /// Runs an executor with these flags, and the cores and memory of `machine`, until it is stopped.
    pub async fn run(self, machine: Machine) -> Result<()> {
        let url = self.scheduler.or(machine.cluster.clone()).unwrap_or(format!("127.0.0.1:{DEFAULT_PORT}"));
        let options = ExecutorOptions {
            scheduler: Address::reach(&url)?,
            ports: [self.port, self.task_port],
            cores: machine.threads(),
            memory_limit: machine.memory_limit.unwrap_or_else(crate::runtime::memory::default_memory_limit),
            spill_limit: machine.spill_limit.map(|bytes| bytes as u64),
            work_folder: self.work_dir,
        };
        servers::executor(self.listening.into(), options, stderr_monitor().as_ref(), write_to_stderr).await
    }
}
