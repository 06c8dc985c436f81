//! Running on a Ballista cluster.
//!
//! The client plans as usual, with each of our operators split by time range, and submits the finished
//! plan. Ballista cuts it into stages at its shuffles, schedules them, and reruns what an executor loses.

pub mod address;
mod buckets;
mod codec;
pub mod config;
mod placement;
mod ranged;
mod remote;
mod remote_source;
pub mod servers;
mod states;
mod tokens;
mod wire;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionConfig;

use crate::runtime::operator::Placer;
use address::Address;
use config::configured;

/// Makes a session send its queries to a scheduler.
pub fn attach(builder: SessionStateBuilder, config: SessionConfig, scheduler: Address) -> SessionStateBuilder {
    let submit = Arc::new(remote::Submit(scheduler.clone()));
    let placer = Arc::new(Placer(Box::new(placement::ByTimeRange(scheduler))));
    builder
        .with_config(configured(config).with_extension(placer))
        .with_physical_optimizer_rule(Arc::new(remote::Recall))
        .with_physical_optimizer_rule(submit)
}
