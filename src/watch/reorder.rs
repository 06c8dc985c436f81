//! Holding rows back until no straggler can come before them.
//!
//! Each row is judged against the latest time before it, so nothing depends on how rows are batched.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::interleave_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use perennial_core::time::clock::Tick;
use perennial_core::time::interval::Duration;

type HeldRow = (Arc<RecordBatch>, usize);

/// The latest time that has arrived, and the latest that has been released for scoring.
#[derive(Debug, Clone, Copy, Default)]
pub struct Watermark {
    pub arrived: Option<Tick>,
    pub released: Option<Tick>,
}

/// A buffer that puts rows in order of time, by holding each back for the allowed lateness.
pub struct Reorder {
    schema: SchemaRef,
    lateness: Duration,
    pub watermark: Watermark,
    /// The rows that are held back, by time and then by the order in which they came.
    waiting: BTreeMap<(Tick, u64), HeldRow>,
    arrivals: u64,
    ready: Vec<HeldRow>,
}

impl Reorder {
    /// Makes an empty buffer for rows of `schema` that may come up to `lateness` out of order.
    pub fn new(schema: SchemaRef, lateness: Duration) -> Self {
        Self {
            schema,
            lateness,
            watermark: Watermark::default(),
            waiting: BTreeMap::new(),
            arrivals: 0,
            ready: Vec::new(),
        }
    }

    /// Adds the rows of `batch`, whose times are `ticks`. Returns the indices of those left out as too late.
    pub fn admit(&mut self, batch: RecordBatch, ticks: &[Tick]) -> Vec<usize> {
        let (batch, mut late) = (Arc::new(batch), Vec::new());
        for (row, &tick) in ticks.iter().enumerate() {
            let latest = self.watermark.arrived.map_or(tick, |latest| latest.max(tick));
            if !self.lateness.covers(tick, latest) || Some(tick) < self.watermark.released {
                late.push(row);
                continue;
            }
            self.watermark.arrived = Some(latest);
            self.arrivals += 1;
            self.waiting.insert((tick, self.arrivals), (Arc::clone(&batch), row));
            // A row is safe once anything earlier would be late.
            self.release_while(|lateness, tick| !lateness.covers(tick.saturating_sub(1), latest));
        }
        late
    }

    /// Makes every waiting row ready, as at the end of the stream.
    pub fn release_all(&mut self) {
        self.release_while(|_, _| true);
    }

    fn release_while(&mut self, is_safe: impl Fn(Duration, Tick) -> bool) {
        while let Some(first) = self.waiting.first_entry().filter(|first| is_safe(self.lateness, first.key().0)) {
            self.watermark.released = Some(first.key().0);
            self.ready.push(first.remove());
        }
    }

    /// Removes and returns the rows that are ready to score, in order of time.
    pub fn take_ready(&mut self) -> Result<RecordBatch> {
        gathered(&self.schema, std::mem::take(&mut self.ready).iter())
    }

    /// The rows that are still held back. They are in order, so that admitting them again restores them.
    pub fn waiting(&self) -> Result<RecordBatch> {
        gathered(&self.schema, self.waiting.values())
    }
}

fn gathered<'a>(schema: &SchemaRef, rows: impl Iterator<Item = &'a HeldRow>) -> Result<RecordBatch> {
    let (mut batches, mut places) = (Vec::<&RecordBatch>::new(), Vec::new());
    for (batch, row) in rows {
        if !batches.last().is_some_and(|last| std::ptr::eq(*last, batch.as_ref())) {
            batches.push(batch);
        }
        places.push((batches.len() - 1, *row));
    }
    Ok(if places.is_empty() {
        RecordBatch::new_empty(Arc::clone(schema))
    } else {
        interleave_record_batch(&batches, &places)?
    })
}
