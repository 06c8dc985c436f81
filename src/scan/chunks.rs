//! The stream cut into chunks that can be mined apart, each with the updates that it looks back on.

use std::collections::VecDeque;

use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::graph::update::Update;
use perennial_core::time::interval::Duration;

use super::slice::Slice;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::ResultStream;

/// The remedy that an error suggests when the window does not fit in memory.
pub const LOWER_THE_WINDOW: &str = "lower max_duration";

/// Consecutive updates that one task mines, with the earlier updates that their occurrences may include.
pub struct Chunk {
    /// The earlier updates that are within `max_duration` of the chunk's first.
    pub look_back: Vec<Slice>,
    /// The updates whose occurrences this chunk finds. There is at least one.
    pub own: Vec<Slice>,
}

/// The total length of `slices`. An update counts once, whatever its `count`.
pub fn rows<'a>(slices: impl IntoIterator<Item = &'a Slice>) -> usize {
    slices.into_iter().map(|slice| slice.len()).sum()
}

struct Chunker {
    slices: ResultStream<Slice>,
    look_back: Option<Duration>,
    target_rows: usize,
    history: VecDeque<Slice>,
    rest: Option<Slice>,
    memory: MemoryReservation,
    exec: ExecContext,
}

/// Cuts `slices` into chunks of `target_rows` updates, or of as many as the chunk's look-back has if that is more.
/// `look_back` is how far in time a chunk looks back, if it does.
pub fn chunks(
    slices: ResultStream<Slice>,
    look_back: Option<Duration>,
    target_rows: usize,
    exec: ExecContext,
) -> ResultStream<Chunk> {
    let (slices, memory) = (slices.fuse().boxed(), exec.reservation("the window"));
    let chunker = Chunker { slices, look_back, target_rows, history: VecDeque::new(), rest: None, memory, exec };
    stream::try_unfold(chunker, |mut chunker| async { Ok(chunker.next().await?.map(|chunk| (chunk, chunker))) }).boxed()
}

impl Chunker {
    async fn next(&mut self) -> Result<Option<Chunk>> {
        let Some(first) = self.take(1).await? else { return Ok(None) };
        self.forget_before(&first[0]);
        // A chunk at least as long as its look-back keeps the repeated work below half.
        let mut wanted = self.target_rows.max(rows(&self.history)) - 1;
        let mut own = vec![first];
        while wanted > 0
            && let Some(slice) = self.take(wanted).await?
        {
            wanted -= slice.len();
            own.push(slice);
        }
        let look_back = self.history.iter().cloned().collect();
        if self.look_back.is_some() {
            self.exec.reserve(&self.memory, rows(&self.history) * size_of::<Update>(), LOWER_THE_WINDOW)?;
            self.history.extend(own.iter().cloned());
        }
        Ok(Some(Chunk { look_back, own }))
    }

    async fn take(&mut self, most_rows: usize) -> Result<Option<Slice>> {
        if self.rest.as_ref().is_none_or(|rest| rest.is_empty()) {
            // Dropped first, so that its block can go.
            self.rest = None;
            self.rest = self.slices.try_next().await?;
        }
        Ok(self.rest.as_mut().map(|rest| rest.take_front(most_rows.min(rest.len()))))
    }

    fn forget_before(&mut self, next: &Update) {
        while let (Some(oldest), Some(duration)) = (self.history.front_mut(), self.look_back) {
            oldest.take_front(oldest.partition_point(|update| !duration.covers(update.ts, next.ts)));
            if !oldest.is_empty() {
                break;
            }
            self.history.pop_front();
        }
    }
}
