//! The rows that have arrived and are yet to be admitted, a batch at a time.

use std::collections::VecDeque;

use arrow::array::RecordBatch;
use arrow::compute::interleave_record_batch;
use datafusion::common::Result;
use hashbrown::HashMap;
use perennial_core::time::clock::{Clock, Tick};

use super::reorder::{MIN_FAR_STEP, WRONG_STEPS};

/// The most rows that are admitted at once. It is DataFusion's default batch size.
const BATCH_ROWS: usize = 8192;
/// At most this many rows, and one in so many, are taken for strays. They are round values.
const MAX_STRAYS: (usize, usize) = (100, 10);

/// Batches of one schema, to be taken in their own order or in order of time.
#[derive(Default)]
pub struct Arrivals {
    batches: VecDeque<RecordBatch>,
    /// If the rows had to be sorted, the time, batch and row of those that are left, last first.
    order: Vec<(Tick, u32, u32)>,
    /// The rows from this time on are a few that lie absurdly far ahead, and that only the sorting has put together.
    pub first_stray: Option<Tick>,
}

impl Arrivals {
    /// The rows of `batches` as they are.
    pub fn in_turn(batches: Vec<RecordBatch>) -> Self {
        Self { batches: batches.into(), ..Self::default() }
    }

    /// The rows of `batches` in order of time, with ties as they are.
    pub fn by_time(batches: Vec<RecordBatch>, clock: Clock) -> Result<Self> {
        let ticks = batches.iter().map(|batch| clock.ticks(batch.column(0))).collect::<Result<Vec<_>, _>>()?;
        let mut arrivals = Self::in_turn(batches);
        if !ticks.iter().flatten().is_sorted() {
            for (ticks, batch) in ticks.iter().zip(0..) {
                arrivals.order.extend(ticks.iter().zip(0..).map(|(&tick, row)| (tick, batch, row)));
            }
            let last_to_come = arrivals.order.last().map(|&(tick, ..)| tick);
            arrivals.order.sort_unstable_by(|a, b| b.cmp(a));
            let is_gap =
                |&(later, earlier): &(Tick, Tick)| clock.units_between(earlier, later) > WRONG_STEPS * MIN_FAR_STEP;
            let steps = arrivals
                .order
                .windows(2)
                .take(MAX_STRAYS.0.min(arrivals.order.len() / MAX_STRAYS.1))
                .map(|pair| (pair[0].0, pair[1].0));
            arrivals.first_stray =
                steps.filter(is_gap).map(|(later, _)| later).rfind(|&later| Some(later) > last_to_come);
        }
        Ok(arrivals)
    }

    /// Removes and returns the next rows, if any are left.
    pub fn next(&mut self) -> Result<Option<RecordBatch>> {
        if self.order.is_empty() {
            return Ok(self.batches.pop_front());
        }
        let (mut sources, mut numbers, mut rows) = (Vec::new(), HashMap::new(), Vec::new());
        for (_, batch, row) in self.order.drain(self.order.len().saturating_sub(BATCH_ROWS)..).rev() {
            let source = *numbers.entry(batch).or_insert_with(|| {
                sources.push(&self.batches[batch as usize]);
                sources.len() - 1
            });
            rows.push((source, row as usize));
        }
        let sorted = interleave_record_batch(&sources, &rows)?;
        if self.order.is_empty() {
            self.batches.clear();
        }
        Ok(Some(sorted))
    }
}
