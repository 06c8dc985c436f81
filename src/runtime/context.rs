//! What one run of one operator may use: threads, memory and metrics.

use std::sync::Arc;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};
use indicatif::HumanBytes;

use super::monitor::QueryMonitor;
use super::spill_space::SpillSpace;
use super::tuning::Tuning;

/// A round estimate of what one busy thread holds in buffers that are not reserved.
const BYTES_PER_THREAD: usize = 64 << 20;

/// The name of a cluster's executor. Only an executor's session has this extension.
#[derive(Debug)]
pub struct ExecutorName(pub String);

/// The threads, memory, metrics and query monitor that one run of one operator may use.
#[derive(Clone)]
pub struct ExecContext {
    pub context: Arc<TaskContext>,
    pub monitor: Arc<QueryMonitor>,
    metrics: ExecutionPlanMetricsSet,
    partition: usize,
}

impl ExecContext {
    /// Creates the context of the run that gives output partition `partition`.
    pub fn new(context: Arc<TaskContext>, metrics: ExecutionPlanMetricsSet, partition: usize) -> Self {
        let monitor = QueryMonitor::of(context.session_config().options());
        Self { context, monitor, metrics, partition }
    }

    /// The size of the memory pool in bytes, or `usize::MAX` if it has no known limit.
    pub fn memory_limit(&self) -> usize {
        match self.context.memory_pool().memory_limit() {
            MemoryLimit::Finite(bytes) => bytes,
            _ => usize::MAX,
        }
    }

    /// Where it may spill. In a session that is not ours, that has no limit.
    pub fn spill_space(&self) -> SpillSpace {
        self.context.session_config().get_extension::<SpillSpace>().as_deref().cloned().unwrap_or_default()
    }

    /// How many tasks to run at once.
    pub fn parallelism(&self) -> usize {
        let cores = if self.executor().is_some() { 1 } else { self.context.session_config().target_partitions() };
        cores.min(self.memory_limit() / BYTES_PER_THREAD).max(1)
    }

    fn executor(&self) -> Option<Arc<ExecutorName>> {
        self.context.session_config().get_extension()
    }

    /// The most rows in an output batch, which is DataFusion's `batch_size`.
    pub fn batch_rows(&self) -> usize {
        self.context.session_config().batch_size()
    }

    /// The sizes into which the operator's work is cut.
    pub fn tuning(&self) -> Tuning {
        Tuning::for_batch_size(self.batch_rows())
    }

    /// Registers an empty reservation with the memory pool. Errors call it `name`.
    pub fn reservation(&self, name: &str) -> MemoryReservation {
        MemoryConsumer::new(name).register(self.context.memory_pool())
    }

    /// Resizes `reservation` to `bytes`, for something that cannot spill. If there is no room, the error suggests
    /// `remedy`.
    pub fn reserve(&self, reservation: &MemoryReservation, bytes: usize, remedy: &str) -> Result<()> {
        reservation.try_resize(bytes).map_err(|_| {
            DataFusionError::ResourcesExhausted(format!(
                "{} needs {}, more than the memory limit of {} leaves; {remedy}, or raise --memory-limit",
                reservation.consumer().name(),
                HumanBytes(bytes as u64),
                HumanBytes(self.memory_limit() as u64),
            ))
        })
    }

    /// Registers a counter that EXPLAIN ANALYZE shows as `name`.
    pub fn counter(&self, name: &str) -> Count {
        MetricBuilder::new(&self.metrics).counter(name.to_owned(), self.partition)
    }

    /// Registers a counter that EXPLAIN ANALYZE shows as `name`, or on a cluster as `name@executor`.
    pub fn counter_by_executor(&self, name: &str) -> Count {
        self.counter(&self.executor().map_or(name.into(), |executor| format!("{name}@{}", executor.0)))
    }

    /// Registers a counter of the bytes written to spill files.
    pub fn spilled_bytes(&self) -> Count {
        MetricBuilder::new(&self.metrics).spilled_bytes(self.partition)
    }
}
