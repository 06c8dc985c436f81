//! The pool from which a session's queries take their memory.

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{FairSpillPool, MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};

/// The limit where the machine does not tell its size. Most laptops have this much to spare.
const FALLBACK_LIMIT: usize = 4 << 30;

/// 60% of the machine's memory, or of its container's. The rest is for buffers that are not reserved.
pub fn default_memory_limit() -> usize {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { FALLBACK_LIMIT } else { (total / 5 * 3) as usize }
}

/// DataFusion's fair pool, with the remedy added to each refusal.
#[derive(Debug)]
pub struct ExplainingPool(pub FairSpillPool);

impl std::fmt::Display for ExplainingPool {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl MemoryPool for ExplainingPool {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.0.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.0.unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.0.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.0.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        self.0.try_grow(reservation, additional).map_err(|error| {
            DataFusionError::ResourcesExhausted(format!(
                "the query needs more memory than it may use; raise --memory-limit, or lower --threads ({})",
                error.message()
            ))
        })
    }

    fn reserved(&self) -> usize {
        self.0.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.0.memory_limit()
    }
}
