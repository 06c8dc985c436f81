//! The forms of `active_periods` for which a bit for each period is not enough.

use std::collections::{BTreeSet, HashMap};

use arrow::array::{ArrayRef, AsArray};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;
use perennial_core::time::clock::{Clock, Tick};
use perennial_core::time::interval::{Bound, Interval};

use crate::time_argument::default_in;

/// A group whose interval is its own, and so is known only at the end.
#[derive(Debug)]
pub(crate) struct OwnPeriods {
    clock: Clock,
    periods: usize,
    ticks: BTreeSet<Tick>,
}

impl OwnPeriods {
    /// An accumulator without times.
    pub fn new(clock: Clock, periods: usize) -> Self {
        Self { clock, periods, ticks: BTreeSet::new() }
    }
}

impl Accumulator for OwnPeriods {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.ticks.extend(self.clock.present(&values[0], None)?.into_iter().map(|(_, tick)| tick));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for bytes in states[0].as_binary::<i64>().iter().flatten() {
            self.ticks.extend(bytes.as_chunks().0.iter().map(|&tick| Tick::from_le_bytes(tick)));
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::LargeBinary(Some(self.ticks.iter().flat_map(|tick| tick.to_le_bytes()).collect()))])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let interval =
            Interval::new(self.ticks.first().copied().map(Bound::at), self.ticks.last().copied().map(Bound::at));
        let active: BTreeSet<_> =
            self.ticks.iter().map(|&tick| interval.period_of(self.clock, tick, self.periods)).collect();
        Ok((active.len() as i64).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + 2 * self.ticks.len() * size_of::<Tick>()
    }
}

/// A window frame that loses rows, with the number of them in each active period.
#[derive(Debug)]
pub(crate) struct SlidingPeriods {
    clock: Clock,
    periods: usize,
    rows: HashMap<usize, i64>,
}

impl SlidingPeriods {
    /// An empty frame.
    pub fn new(clock: Clock, periods: usize) -> Self {
        Self { clock, periods, rows: HashMap::new() }
    }

    fn count(&mut self, values: &[ArrayRef], change: i64) -> Result<()> {
        let interval = default_in(&values[2..], values[0].data_type())?;
        for (_, tick) in self.clock.present(&values[0], None)? {
            let period = interval.period_of(self.clock, tick, self.periods);
            let rows = self.rows.entry(period).or_default();
            *rows += change;
            if *rows == 0 {
                self.rows.remove(&period);
            }
        }
        Ok(())
    }
}

impl Accumulator for SlidingPeriods {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count(values, 1)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count(values, -1)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("window frames are never merged")
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window frame has no partial state")
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((self.rows.len() as i64).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.rows.capacity() * size_of::<(usize, i64)>()
    }
}
