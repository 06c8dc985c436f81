//! `perennial scheduler` and `perennial executor`: Ballista's own, with our functions and operators.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use ballista_core::registry::BallistaFunctionRegistry;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;

use super::address::Address;
use super::codec::Codec;
use super::config::{MAX_MESSAGE_BYTES, configured};
use crate::runtime::context::ExecutorName;
use crate::runtime::spill_space::SpillSpace;

/// How often an executor sends a heartbeat, and the scheduler looks for dead ones. Ballista takes whole seconds, and
/// one notices a loss soonest.
const HEARTBEAT_SECONDS: u64 = 1;

/// Where a server listens, and the name by which the others reach it.
pub struct Listen {
    pub bind: IpAddr,
    pub advertise: Option<String>,
}

impl Listen {
    fn on(&self, port: u16) -> Result<TcpListener> {
        let address = SocketAddr::new(self.bind, port);
        TcpListener::bind(address)
            .map_err(|error| exec_datafusion_err!("cannot listen on {address}: {error}; choose another --port"))
    }

    fn host(&self, reporter: &dyn Reporter) -> Result<String> {
        if !self.bind.is_loopback() {
            reporter.warn(
                "there is no authentication or encryption; whoever can reach this port can read what this user can",
            );
        }
        match &self.advertise {
            None if self.bind.is_unspecified() => {
                plan_err!("--bind {} needs --advertise, the name by which others reach this machine", self.bind)
            }
            name => Ok(name.clone().unwrap_or_else(|| self.literal())),
        }
    }

    fn literal(&self) -> String {
        if self.bind.is_ipv6() { format!("[{}]", self.bind) } else { self.bind.to_string() }
    }
}

/// A session state that knows Perennial's functions, and has no rules that would change a plan.
fn state(config: SessionConfig) -> SessionState {
    let context = SessionContext::new_with_config(config);
    perennial_udfs::register_all(&context);
    perennial_udfs::register_duckdb_functions(&context);
    let builder = SessionStateBuilder::new_from_existing(context.state());
    builder
        .with_analyzer_rules(Vec::new())
        .with_optimizer_rules(Vec::new())
        .with_physical_optimizer_rules(Vec::new())
        .build()
}

/// Runs a scheduler until it fails. `on_ready` gets a line that says where it listens.
pub async fn scheduler(
    listen: Listen,
    port: u16,
    executor_timeout: Duration,
    reporter: &dyn Reporter,
    on_ready: fn(&str),
) -> Result<()> {
    let failed = |error| exec_datafusion_err!("the scheduler has failed: {error}");
    let (host, listener) = (listen.host(reporter)?, listen.on(port)?);
    let (address, patience) = (listener.local_addr()?, executor_timeout.as_secs().max(2 * HEARTBEAT_SECONDS));
    let config = SchedulerConfig {
        external_host: host,
        bind_host: listen.literal(),
        bind_port: address.port(),
        executor_timeout_seconds: patience,
        no_executors_grace_period_seconds: patience,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        grpc_server_max_decoding_message_size: MAX_MESSAGE_BYTES as u32,
        grpc_server_max_encoding_message_size: MAX_MESSAGE_BYTES as u32,
        grpc_client_max_message_size: MAX_MESSAGE_BYTES as u32,
        override_config_producer: Some(Arc::new(|| configured(SessionConfig::new()))),
        override_session_builder: Some(Arc::new(|config| Ok(state(config)))),
        override_logical_codec: Some(Arc::new(Codec::default())),
        override_physical_codec: Some(Arc::new(Codec::default())),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await.map_err(failed)?;
    let server = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, config.into()).await.map_err(failed)?;
    listener.set_nonblocking(true)?;
    on_ready(&format!("The scheduler is listening on {address}"));
    start_grpc_service_with_listener(tokio::net::TcpListener::from_std(listener)?, server).await.map_err(failed)
}

/// An executor's scheduler, ports and resources.
pub struct ExecutorOptions {
    pub scheduler: Address,
    /// The ports for shuffled data and for tasks, in that order. 0 stands for any that is free.
    pub ports: [u16; 2],
    pub cores: usize,
    pub memory_limit: usize,
    pub spill_limit: Option<u64>,
    pub work_folder: Option<std::path::PathBuf>,
}

/// Runs an executor until it is stopped. `on_ready` gets a line that says where it listens.
pub async fn executor(
    listen: Listen,
    options: ExecutorOptions,
    reporter: &dyn Reporter,
    on_ready: fn(&str),
) -> Result<()> {
    let ExecutorOptions { scheduler, ports, cores, memory_limit, spill_limit, work_folder } = options;
    let spill_space = Arc::new(SpillSpace::new(spill_limit));
    let host = listen.host(reporter)?;
    let listeners = [listen.on(ports[0])?, listen.on(ports[1])?];
    let [port, grpc_port] = [listeners[0].local_addr()?.port(), listeners[1].local_addr()?.port()];
    // Ballista empties its folder when it stops, so it gets one of its own.
    let parent = work_folder.unwrap_or_else(std::env::temp_dir);
    let folder = std::fs::create_dir_all(&parent)
        .and_then(|()| tempfile::Builder::new().prefix("perennial-shuffle-").tempdir_in(&parent));
    let folder = folder.map_err(|error| {
        exec_datafusion_err!("cannot work in {}: {error}; choose another --work-dir", parent.display())
    })?;
    let name = Arc::new(ExecutorName(format!("{host}:{port}")));
    let ready = format!(
        "The executor {} is ready, with {} for the scheduler at {scheduler}",
        name.0,
        counted(cores as u64, "core")
    );
    let config = ExecutorProcessConfig {
        bind_host: listen.literal(),
        external_host: Some(host),
        port,
        grpc_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: cores,
        work_dir: Some(folder.path().display().to_string()),
        memory_pool_size: Some(memory_limit as u64),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        grpc_max_decoding_message_size: MAX_MESSAGE_BYTES as u32,
        grpc_max_encoding_message_size: MAX_MESSAGE_BYTES as u32,
        override_config_producer: Some(Arc::new(move || {
            configured(SessionConfig::new()).with_extension(Arc::clone(&name)).with_extension(Arc::clone(&spill_space))
        })),
        override_function_registry: Some(Arc::new(BallistaFunctionRegistry::from(&state(SessionConfig::new())))),
        override_logical_codec: Some(Arc::new(Codec::default())),
        override_physical_codec: Some(Arc::new(Codec::default())),
        ..ExecutorProcessConfig::default()
    };
    let health = config.health.clone();
    tokio::spawn(async move {
        while !health.is_ready() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        on_ready(&ready);
    });
    drop(listeners);
    let ended = start_executor_process(config.into()).await;
    ended.map_err(|error| exec_datafusion_err!("the executor cannot work for the scheduler at {scheduler}: {error}"))
}
