//! Vectors that live in memory while there is room, and in temporary files after that.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::metrics::Count;
use parking_lot::Mutex;

use super::context::ExecContext;
use super::spill_space::{SpillSpace, TemporaryFile};

/// A spill file takes no more vectors once it is this long. It is deleted with the last vector in it, so this round
/// value gives disk space back before the query ends.
const FILE_BYTES: u64 = 256 << 20;
/// The memory limit is divided by this. Sorting and aggregation may each take a third, which leaves one for the rest of
/// the query.
const SHARES: usize = 3;

/// Keeps vectors in memory while they fit its budget, and writes the rest to temporary files.
pub struct SpillManager {
    budget: usize,
    reservation: Arc<MemoryReservation>,
    /// The file being filled.
    filling: Mutex<Option<TemporaryFile>>,
    space: SpillSpace,
    spilled_bytes: Count,
}

/// A read-only vector that is either in memory or in a spill file.
pub enum SpillableVec<T> {
    Memory { items: Vec<T>, _held: Option<ReservationGuard> },
    Disk { file: TemporaryFile, offset: u64 },
}

/// Some reserved bytes, which go back to the memory pool when this is dropped.
pub struct ReservationGuard(Arc<MemoryReservation>, usize);

impl Drop for ReservationGuard {
    fn drop(&mut self) {
        self.0.shrink(self.1);
    }
}

impl SpillManager {
    /// Creates a manager whose budget is a third of the memory limit. `name` identifies it to the memory pool.
    pub fn new(exec: &ExecContext, name: &str) -> Self {
        Self {
            budget: exec.memory_limit() / SHARES,
            reservation: Arc::new(exec.reservation(name)),
            filling: Mutex::new(None),
            space: exec.spill_space(),
            spilled_bytes: exec.spilled_bytes(),
        }
    }

    /// The most bytes that this manager may keep in memory.
    pub fn budget(&self) -> usize {
        self.budget
    }

    /// Reserves `bytes`, if there is room.
    pub fn try_reserve(&self, bytes: usize) -> Option<ReservationGuard> {
        let fits = self.reservation.size() + bytes <= self.budget && self.reservation.try_grow(bytes).is_ok();
        fits.then(|| ReservationGuard(Arc::clone(&self.reservation), bytes))
    }

    /// Keeps `items` in memory if there is room, and spills them otherwise.
    pub fn store<T: Pod>(&self, items: Vec<T>) -> Result<SpillableVec<T>> {
        match self.try_reserve(items.capacity() * size_of::<T>()) {
            held @ Some(_) => Ok(SpillableVec::Memory { items, _held: held }),
            None => self.spill(&items),
        }
    }

    /// Writes `items` to a spill file, whether or not there is room in memory.
    pub fn spill<T: Pod>(&self, items: &[T]) -> Result<SpillableVec<T>> {
        let bytes: &[u8] = bytemuck::cast_slice(items);
        let mut filling = self.filling.lock();
        let file = match filling.take() {
            Some(file) if file.length() < FILE_BYTES => file,
            _ => self.space.file().map_err(failed)?,
        };
        let offset = file.append(bytes).map_err(failed)?;
        *filling = Some(file.clone());
        self.spilled_bytes.add(bytes.len());
        Ok(SpillableVec::Disk { file, offset })
    }
}

impl<T: Pod> SpillableVec<T> {
    /// The items in `range`, borrowed from memory or read from disk.
    pub fn read(&self, range: Range<usize>) -> Result<Cow<'_, [T]>> {
        match self {
            Self::Memory { items, .. } => Ok(Cow::Borrowed(&items[range])),
            Self::Disk { .. } if range.is_empty() => Ok(Cow::Borrowed(&[])),
            Self::Disk { file, offset } => {
                let mut items = vec![T::zeroed(); range.len()];
                let start = offset + (range.start * size_of::<T>()) as u64;
                file.read_at(start, bytemuck::cast_slice_mut(&mut items)).map_err(failed)?;
                Ok(Cow::Owned(items))
            }
        }
    }
}

fn failed(error: std::io::Error) -> DataFusionError {
    exec_datafusion_err!("{error}")
}
