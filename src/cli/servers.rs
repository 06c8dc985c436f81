//! The flags of `scheduler` and `executor`. A build without them still explains how to get them.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::measure::period;

// The flags that say where a server listens.
#[derive(Debug, Args)]
pub struct Listening {
    /// The address to listen on. There is no authentication, so keep it private
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    pub bind: IpAddr,
    /// The name by which the other machines reach this one [default: the --bind address]
    #[arg(long, value_name = "HOST")]
    pub advertise: Option<String>,
}

// The flags of `perennial scheduler`.
#[derive(Debug, Args)]
pub struct Scheduler {
    #[command(flatten)]
    pub listening: Listening,
    /// The port to listen on; 0 for any that is free
    #[arg(long, default_value_t = 50050)]
    pub port: u16,
    /// How long an executor may be silent before its work is given to the others
    #[arg(long, value_name = "PERIOD", default_value = "10s", value_parser = period)]
    pub executor_timeout: Duration,
}

// The flags of `perennial executor`.
#[derive(Debug, Args)]
pub struct Executor {
    /// The scheduler to work for [default: localhost:50050]
    #[arg(long, value_name = "URL")]
    pub scheduler: Option<String>,
    #[command(flatten)]
    pub listening: Listening,
    /// The port for shuffled data and results [default: any that is free]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    pub port: u16,
    /// The port for tasks [default: any that is free]
    #[arg(long, value_name = "PORT", default_value_t = 0, hide_default_value = true)]
    pub task_port: u16,
    /// Where to keep shuffled data [default: the folder for temporary files]
    #[arg(long, value_name = "DIR")]
    pub work_dir: Option<PathBuf>,
}
