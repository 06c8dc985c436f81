//! The flags of `scheduler` and `executor`. A build without them still explains how to get them.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::measure::period;

#[derive(Debug, Args)]
pub struct Listening {
    /// The address to listen on. There is no authentication, so keep it private
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The name by which the other machines reach this one [default: the --bind address]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
}

#[derive(Debug, Args)]
pub struct Scheduler {
    #[command(flatten)]
    listening: Listening,
    /// The port to listen on; 0 for any that is free
    #[arg(long, default_value_t = 50050)]
    port: u16,
    /// How long an executor may be silent before its work is given to the others
    #[arg(long, value_name = "PERIOD", default_value = "10s", value_parser = period)]
    executor_timeout: Duration,
}

#[derive(Debug, Args)]
pub struct Executor {
    /// The scheduler to work for [default: localhost:50050]
    #[arg(long, value_name = "URL")]
    pub scheduler: Option<String>,
    #[command(flatten)]
    listening: Listening,
    /// The port for shuffled data and results [default: any that is free]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,
    /// The port for tasks [default: any that is free]
    #[arg(long, value_name = "PORT", default_value_t = 0, hide_default_value = true)]
    task_port: u16,
    /// Where to keep shuffled data [default: the folder for temporary files]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
}

#[cfg(feature = "cluster")]
mod running {
    use datafusion::common::Result;

    use super::{Executor, Listening, Scheduler};
    use crate::cli::engine::stderr_monitor;
    use crate::cli::machine::Machine;
    use crate::cluster::address::{Address, DEFAULT_PORT};
    use crate::cluster::servers::{self, ExecutorOptions, Listen};
    use crate::runtime::handler::write_to_stderr;

    impl From<Listening> for Listen {
        fn from(Listening { bind, advertise }: Listening) -> Self {
            Self { bind, advertise }
        }
    }

    impl Scheduler {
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
        pub async fn run(self, machine: Machine) -> Result<()> {
            let url = self.scheduler.or(machine.cluster.clone()).unwrap_or(format!("127.0.0.1:{DEFAULT_PORT}"));
            let options = ExecutorOptions {
                scheduler: Address::reach(&url)?,
                ports: [self.port, self.task_port],
                cores: machine.threads(),
                memory_limit: machine.memory_limit.unwrap_or_else(crate::runtime::memory::default_memory_limit),
                work_folder: self.work_dir,
            };
            servers::executor(self.listening.into(), options, stderr_monitor().as_ref(), write_to_stderr).await
        }
    }
}
