//! Vectors that live in memory while there is room, and in temporary files after that.

use std::borrow::Cow;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::metrics::Count;
use parking_lot::Mutex;

use super::context::ExecContext;

/// A file is deleted with the last vector in it, so smaller files give disk back sooner.
const FILE_BYTES: u64 = 256 << 20;
/// Sorting and tallying may each take a third, which leaves one for the rest of the query.
const SHARES: usize = 3;

/// Decides where each vector goes.
pub struct SpillManager {
    budget: usize,
    reservation: Arc<MemoryReservation>,
    /// The file being filled, and its length.
    filling: Mutex<Option<(Arc<Mutex<File>>, u64)>>,
    spilled_bytes: Count,
}

pub enum SpillableVec<T> {
    Memory { items: Vec<T>, _held: Option<ReservationGuard> },
    Disk { file: Arc<Mutex<File>>, offset: u64 },
}

/// Gives memory back when dropped.
pub struct ReservationGuard(Arc<MemoryReservation>, usize);

impl Drop for ReservationGuard {
    fn drop(&mut self) {
        self.0.shrink(self.1);
    }
}

impl SpillManager {
    pub fn new(exec: &ExecContext, name: &str) -> Self {
        Self {
            budget: exec.memory_limit() / SHARES,
            reservation: Arc::new(exec.reservation(name)),
            filling: Mutex::new(None),
            spilled_bytes: exec.spilled_bytes(),
        }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    /// Reserves `bytes`, if there is room.
    pub fn try_reserve(&self, bytes: usize) -> Option<ReservationGuard> {
        let fits = self.reservation.size() + bytes <= self.budget && self.reservation.try_grow(bytes).is_ok();
        fits.then(|| ReservationGuard(Arc::clone(&self.reservation), bytes))
    }

    pub fn store<T: Pod>(&self, items: Vec<T>) -> Result<SpillableVec<T>> {
        match self.try_reserve(items.capacity() * size_of::<T>()) {
            held @ Some(_) => Ok(SpillableVec::Memory { items, _held: held }),
            None => self.spill(&items),
        }
    }

    pub fn spill<T: Pod>(&self, items: &[T]) -> Result<SpillableVec<T>> {
        let bytes: &[u8] = bytemuck::cast_slice(items);
        let mut filling = self.filling.lock();
        let (file, offset) = match filling.take() {
            Some((file, length)) if length < FILE_BYTES => (file, length),
            // Nameless, so that even a kill leaves nothing behind.
            _ => (Arc::new(Mutex::new(tempfile::tempfile().map_err(failed)?)), 0),
        };
        {
            let mut file = file.lock();
            file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes)).map_err(failed)?;
        }
        *filling = Some((Arc::clone(&file), offset + bytes.len() as u64));
        self.spilled_bytes.add(bytes.len());
        Ok(SpillableVec::Disk { file, offset })
    }
}

impl<T: Pod> SpillableVec<T> {
    pub fn read(&self, range: Range<usize>) -> Result<Cow<'_, [T]>> {
        match self {
            Self::Memory { items, .. } => Ok(Cow::Borrowed(&items[range])),
            Self::Disk { .. } if range.is_empty() => Ok(Cow::Borrowed(&[])),
            Self::Disk { file, offset } => {
                let mut items = vec![T::zeroed(); range.len()];
                let mut file = file.lock();
                file.seek(SeekFrom::Start(offset + (range.start * size_of::<T>()) as u64)).map_err(failed)?;
                file.read_exact(bytemuck::cast_slice_mut(&mut items)).map_err(failed)?;
                Ok(Cow::Owned(items))
            }
        }
    }
}

pub fn failed(error: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!(
        "cannot spill to {}: {error}; free some space, set TMPDIR to another folder, or raise --memory-limit",
        std::env::temp_dir().display()
    )
}
