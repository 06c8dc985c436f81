//! Running on a Ballista cluster.
//!
//! The client plans as ever, with each of our operators split by time range, and submits the finished
//! plan. Ballista cuts it into stages at its shuffles, schedules them, and reruns what an executor loses.

mod buckets;
mod codec;
mod placement;
mod ranged;
mod remote;
pub mod servers;
mod states;
mod tokens;
mod travelling;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use ballista_core::extension::SessionConfigExt;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::SessionConfig;

use crate::runtime::operator::Placer;

pub const DEFAULT_PORT: u16 = 50050;
/// Of a plan, which holds any table that was made in memory, and of a batch in a shuffle.
const MOST_MESSAGE_BYTES: usize = 256 << 20;
const CONNECT_TIME: Duration = Duration::from_secs(3);

/// Where a scheduler listens.
#[derive(Debug, Clone)]
pub struct Address {
    host: String,
    port: u16,
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl Address {
    /// Takes `host`, `host:port`, or either after `http://` or `df://`, and checks that something listens there.
    pub fn reach(text: &str) -> Result<Self> {
        // The text is not repeated, as what is wrong with it may be a password.
        let wrong = || {
            plan_datafusion_err!(
                "give the scheduler as HOST:PORT, such as localhost:{DEFAULT_PORT}, without TLS or credentials"
            )
        };
        let rest = ["http://", "df://"].iter().find_map(|scheme| text.strip_prefix(scheme)).unwrap_or(text);
        let url = url::Url::parse(&format!("df://{rest}")).map_err(|_| wrong())?;
        if rest.contains("://") || url.has_authority() && url.authority().contains('@') || url.path().len() > 1 {
            return Err(wrong());
        }
        let address = Self { host: url.host_str().ok_or_else(wrong)?.into(), port: url.port().unwrap_or(DEFAULT_PORT) };
        address.check().map(|()| address)
    }

    fn check(&self) -> Result<()> {
        let connect = |places: std::vec::IntoIter<_>| {
            let tries = places.map(|place| std::net::TcpStream::connect_timeout(&place, CONNECT_TIME).map(drop));
            tries.reduce(std::io::Result::or).unwrap_or_else(|| Err(std::io::ErrorKind::NotFound.into()))
        };
        std::net::ToSocketAddrs::to_socket_addrs(&self.to_string()).and_then(connect).or_else(|error| {
            plan_err!(
                "cannot reach a scheduler at {self} ({error}); check the address, or start one with perennial scheduler"
            )
        })
    }

    fn url(&self) -> String {
        format!("http://{self}")
    }
}

fn configured(config: SessionConfig) -> SessionConfig {
    let mut config = (config.upgrade_for_ballista())
        // The adaptive planner would plan anew what the client has planned.
        .with_ballista_adaptive_query_planner(false)
        .with_ballista_grpc_client_max_message_size(MOST_MESSAGE_BYTES)
        .set_str("ballista.scheduler.max_partitions_per_task", "1")
        // Ballista would change how a join is partitioned after the plan has come to rely on it.
        .set_str("ballista.optimizer.broadcast_join_threshold_bytes", "0")
        .set_usize("datafusion.optimizer.hash_join_single_partition_threshold", 0)
        .set_usize("datafusion.optimizer.hash_join_single_partition_threshold_rows", 0)
        // On a fast network, compressing states takes longer than sending them.
        .set_str("ballista.shuffle.compression.codec", "none")
        .set_str("ballista.client.io_retries_times", "1")
        .set_str("ballista.client.io_retry_wait_time_ms", "200");
    // Results have the types that they have without a cluster.
    config.options_mut().sql_parser.map_string_types_to_utf8view = true;
    config.options_mut().optimizer.prefer_hash_join = true;
    config
}

/// Makes a session send its queries to a scheduler.
pub fn attach(builder: SessionStateBuilder, config: SessionConfig, scheduler: Address) -> SessionStateBuilder {
    let mut rules = PhysicalOptimizer::new().rules;
    rules.insert(0, Arc::new(remote::Recall));
    rules.push(Arc::new(remote::Submit(scheduler.clone())));
    let placer = Arc::new(Placer(Box::new(placement::ByTimeRange(scheduler))));
    builder.with_config(configured(config).with_extension(placer)).with_physical_optimizer_rules(rules)
}
