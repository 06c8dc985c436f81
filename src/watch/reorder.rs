//! Holding rows back until no straggler can come before them.
//!
//! Each row is judged against the latest time before it, so nothing depends on how rows are batched. A row that is far
//! ahead of that time does not move it, unless the next rows are far ahead too. It waits for its turn.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::interleave_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use perennial_core::time::clock::{Clock, Tick};
use perennial_core::time::interval::Duration;
use perennial_io::batch::compacted;

/// A step of time is far only if it is longer than this, an hour, and than twice the recent steps. They are round values.
pub const MIN_FAR_STEP: f64 = 3600.0;
/// With each step, the longest before it counts for this share of itself. It is a round value.
const STEP_MEMORY: f64 = 0.8;
/// By how many seconds a time may pass the system's clock: through drift, and for want of a zone. They are round values.
const CLOCK_SLACK: (f64, f64) = (300.0, 86_400.0);
/// So many rows in a row that are far ahead show that time has moved on. Past the present it takes the second number.
/// They are round values.
const CONFIRMING_ROWS: (usize, usize) = (3, 1000);
/// At the end, a row that is this many far steps ahead is taken for a mistake. It is a round value.
pub const WRONG_STEPS: f64 = 1000.0;

type HeldRow = (Arc<RecordBatch>, usize);

/// How far the stream's time has come.
#[derive(Debug, Clone, Default)]
pub struct Watermark {
    /// The latest time that has arrived, and the latest that has been released for scoring.
    pub arrived: Option<Tick>,
    pub released: Option<Tick>,
    /// The longest of the recent steps that `arrived` has taken, in units of time.
    pub longest_step: f64,
    /// The times of the latest rows, if they were all far ahead.
    pub ahead: Vec<Tick>,
}

/// What became of the rows of a batch, apart from being held.
#[derive(Default)]
pub struct Admission {
    /// The times of the rows that were left out as too late, each with the lateness that would have kept it.
    pub late: Vec<(Tick, f64)>,
    /// The times of rows that are far ahead of those that followed them.
    pub set_aside: Vec<Tick>,
}

/// A buffer that puts rows in order of time, by holding each back for the allowed lateness.
pub struct Reorder {
    pub schema: SchemaRef,
    pub lateness: Duration,
    pub watermark: Watermark,
    /// If the times are those of a calendar, one past the first is likely to be in the future, and past the second is.
    now: Tick,
    present: Tick,
    clock: Clock,
    /// The rows that are held back, by time and then by the order in which they came.
    waiting: BTreeMap<(Tick, u64), HeldRow>,
    arrivals: u64,
    /// The rows that are ready, as runs of neighbours in their batches.
    ready: Vec<(Arc<RecordBatch>, Range<usize>)>,
}

impl Reorder {
    /// Makes an empty buffer for rows of `schema` that may come up to `lateness` out of order.
    pub fn new(schema: SchemaRef, clock: Clock, lateness: Duration) -> Self {
        let (watermark, waiting, ready) = Default::default();
        Self { schema, lateness, watermark, now: Tick::MAX, present: Tick::MAX, clock, waiting, arrivals: 0, ready }
    }

    /// Replaces the rows that are held back with those that `waiting` gave, perhaps with wider columns.
    pub fn restore(&mut self, waiting: RecordBatch) -> Result<()> {
        let ticks = self.clock.ticks(waiting.column(0))?;
        (self.schema, self.arrivals) = (waiting.schema(), ticks.len() as u64);
        let batch = Arc::new(waiting);
        self.waiting =
            ticks.iter().enumerate().map(|(row, &tick)| ((tick, row as u64), (Arc::clone(&batch), row))).collect();
        Ok(())
    }

    /// Takes the time of the system's clock, in seconds since 1970.
    pub fn set_clock(&mut self, seconds: f64) {
        (self.now, self.present) =
            (self.clock.after(0, seconds + CLOCK_SLACK.0), self.clock.after(0, seconds + CLOCK_SLACK.1));
    }

    /// Whether a row with this time would be left out.
    pub fn is_late(&self, tick: Tick) -> bool {
        let Watermark { arrived, released, .. } = self.watermark;
        Some(tick) < released || arrived.is_some_and(|latest| tick < latest && !self.lateness.covers(tick, latest))
    }

    /// How many far steps a time is ahead.
    #[inline]
    fn steps_ahead(&self, tick: Tick) -> f64 {
        match self.watermark.arrived {
            Some(latest) if tick > latest => {
                let step =
                    MIN_FAR_STEP.max(2.0 * self.watermark.longest_step).max(self.clock.in_units(self.lateness.ticks()));
                let steps = self.clock.units_between(latest, tick) / step;
                if latest <= self.now && tick > self.now { steps.max(2.0) } else { steps }
            }
            // A first row that must wait anyway can as well wait for a second to agree with it.
            None if tick > self.present || self.lateness.ticks() > 0.0 => f64::INFINITY,
            _ => 0.0,
        }
    }

    fn advance(&mut self, tick: Tick) {
        let Watermark { arrived, longest_step, .. } = &mut self.watermark;
        if let Some(latest) = arrived.filter(|&latest| latest < tick) {
            *longest_step = (*longest_step * STEP_MEMORY).max(self.clock.units_between(latest, tick));
        }
        *arrived = (*arrived).max(Some(tick));
    }

    /// Adds the rows of `batch`, whose times are `ticks`. A row for which `is_foretold` holds is known before its time, as
    /// the end of a trip is, and does not move the stream's time.
    pub fn admit(&mut self, batch: RecordBatch, ticks: &[Tick], is_foretold: impl Fn(usize) -> bool) -> Admission {
        let (batch, mut admission) = (Arc::new(batch), Admission::default());
        for (row, &tick) in ticks.iter().enumerate() {
            if self.is_late(tick) {
                let latest = self.watermark.arrived.max(self.watermark.released).unwrap_or(tick);
                admission.late.push((tick, self.clock.units_between(tick, latest)));
                continue;
            }
            self.arrivals += 1;
            if is_foretold(row) {
                self.waiting.insert((tick, self.arrivals), (Arc::clone(&batch), row));
                continue;
            }
            if self.steps_ahead(tick) > 1.0 {
                self.note_far(tick);
            } else {
                admission.set_aside.append(&mut self.watermark.ahead);
                self.advance(tick);
            }
            // A row is safe once anything earlier would be late.
            let (arrived, lateness) = (self.watermark.arrived, self.lateness);
            let is_safe = |tick: Tick| {
                arrived.is_some_and(|latest| tick <= latest && !lateness.covers(tick.saturating_sub(1), latest))
            };
            if self.waiting.is_empty() && is_safe(tick) {
                self.release(tick, &batch, row);
            } else {
                self.waiting.insert((tick, self.arrivals), (Arc::clone(&batch), row));
                self.release_while(is_safe);
            }
        }
        admission
    }

    fn note_far(&mut self, tick: Tick) {
        self.watermark.ahead.push(tick);
        let earliest = self.watermark.ahead.iter().copied().min().unwrap_or(tick);
        let enters_the_future =
            earliest > self.present && self.watermark.arrived.is_some_and(|latest| latest <= self.present);
        let needed = match self.watermark.arrived {
            None => 2,
            Some(_) if enters_the_future => CONFIRMING_ROWS.1,
            Some(_) => CONFIRMING_ROWS.0,
        };
        if self.watermark.ahead.len() < needed {
            return;
        }
        self.advance(earliest);
        for tick in std::mem::take(&mut self.watermark.ahead) {
            if self.steps_ahead(tick) > 1.0 {
                self.watermark.ahead.push(tick);
            } else {
                self.advance(tick);
            }
        }
    }

    /// Makes every waiting row ready, as at the end of the stream, except those so far ahead that their time must be
    /// wrong. It returns the times of those, and drops them.
    pub fn release_all(&mut self) -> Vec<Tick> {
        // Nothing has spoken against the last rows, unless they lie in the future of a stream that does not.
        let has_past = self.watermark.arrived.is_some_and(|latest| latest <= self.present);
        for tick in std::mem::take(&mut self.watermark.ahead) {
            if tick <= self.present || !has_past {
                self.advance(tick);
            }
        }
        let first_wrong = self.waiting.keys().find(|&&(tick, _)| self.steps_ahead(tick) > WRONG_STEPS).copied();
        let wrong = first_wrong.map(|first| self.waiting.split_off(&first)).unwrap_or_default();
        self.release_while(|_| true);
        wrong.into_keys().map(|(tick, _)| tick).collect()
    }

    #[inline]
    fn release_while(&mut self, is_safe: impl Fn(Tick) -> bool) {
        while let Some(first) = self.waiting.first_entry().filter(|first| is_safe(first.key().0)) {
            let ((tick, _), (batch, row)) = first.remove_entry();
            self.release(tick, &batch, row);
        }
    }

    #[inline]
    fn release(&mut self, tick: Tick, batch: &Arc<RecordBatch>, row: usize) {
        self.watermark.released = Some(tick);
        match self.ready.last_mut() {
            Some((same, rows)) if Arc::ptr_eq(same, batch) && rows.end == row => rows.end += 1,
            _ => self.ready.push((Arc::clone(batch), row..row + 1)),
        }
    }

    /// The latest time that the stream has reached, as far as is known.
    pub fn reached(&self) -> Option<Tick> {
        self.watermark.arrived.or(self.watermark.ahead.first().copied())
    }

    /// How many rows are held back.
    pub fn held(&self) -> usize {
        self.waiting.len()
    }

    /// Removes and returns the rows that are ready to score, in order of time.
    pub fn take_ready(&mut self) -> Result<RecordBatch> {
        match &std::mem::take(&mut self.ready)[..] {
            [(batch, rows)] => Ok(batch.slice(rows.start, rows.len())),
            runs => {
                gathered(&self.schema, runs.iter().flat_map(|(batch, rows)| rows.clone().map(move |row| (batch, row))))
            }
        }
    }

    /// The rows that are held back, in order, up to the time `through`.
    pub fn waiting(&self, through: Tick) -> Result<RecordBatch> {
        Ok(compacted(&gathered(
            &self.schema,
            self.waiting.range(..=(through, u64::MAX)).map(|(_, (batch, row))| (batch, *row)),
        )?)?)
    }
}

fn gathered<'a>(schema: &SchemaRef, rows: impl Iterator<Item = (&'a Arc<RecordBatch>, usize)>) -> Result<RecordBatch> {
    let (mut batches, mut places) = (Vec::<&RecordBatch>::new(), Vec::new());
    for (batch, row) in rows {
        if !batches.last().is_some_and(|last| std::ptr::eq(*last, batch.as_ref())) {
            batches.push(batch);
        }
        places.push((batches.len() - 1, row));
    }
    Ok(if places.is_empty() {
        RecordBatch::new_empty(Arc::clone(schema))
    } else {
        interleave_record_batch(&batches, &places)?
    })
}
