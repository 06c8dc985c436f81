//! Noticing a few time outliers that lengthen the interval, and so shrink every W.

use std::sync::Arc;

use arrow::array::{Array, Int64Array};
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, internal_datafusion_err};
use parking_lot::Mutex;
use perennial_core::graph::update::Update;
use perennial_core::time::clock::{Clock, Tick};

use crate::runtime::monitor::QueryMonitor;
use crate::runtime::tasks::{ResultStream, then_call};

/// At either end, a thousandth of the rows may be outliers, within these round limits.
const FEW: std::ops::RangeInclusive<usize> = 3..=1000;
/// How many ticks are kept at either end: the most that may be outliers, and one that is not.
const KEPT: usize = *FEW.end() + 1;
/// A stream with fewer rows is too short to judge, and gets no warning. It is a round value.
const MIN_ROWS: usize = 30;
/// A time is no outlier if its distance from the other rows is within this share of their span. It is a round value
/// that keeps ordinary rows inside the suggested interval.
const MARGIN: f64 = 0.01;

/// The smallest ticks seen.
#[derive(Default)]
struct Smallest {
    ticks: Vec<Tick>,
    limit: Option<Tick>,
}

impl Smallest {
    fn see(&mut self, ticks: impl Iterator<Item = Tick>) {
        let limit = self.limit.unwrap_or(Tick::MAX);
        self.ticks.extend(ticks.filter(|&tick| tick < limit));
        if self.ticks.len() > 2 * KEPT {
            self.limit = Some(*self.ticks.select_nth_unstable(KEPT).1);
            self.ticks.truncate(KEPT + 1);
        }
    }

    /// The smallest, and the smallest after `few`.
    fn ends(&mut self, few: usize) -> Option<(Tick, Tick)> {
        self.ticks.sort_unstable();
        Some((*self.ticks.first()?, *self.ticks.get(few)?))
    }
}

/// The first and the last few of some ticks that are in order.
#[derive(Default)]
pub struct Ends {
    rows: usize,
    first: Vec<Tick>,
    last: Vec<Tick>,
}

impl Ends {
    /// Adds `ticks`, and returns whether they are sorted and start no earlier than the last tick added.
    pub fn extend_in_order(&mut self, ticks: &[Tick]) -> bool {
        let Some(first) = ticks.first() else { return true };
        let is_in_order = self.last.last().is_none_or(|before| before <= first) && ticks.is_sorted();
        self.rows += ticks.len();
        self.first.extend(ticks.iter().take(KEPT - self.first.len()));
        self.last.extend_from_slice(&ticks[ticks.len().saturating_sub(KEPT)..]);
        self.last.drain(..self.last.len().saturating_sub(KEPT));
        is_in_order
    }

    /// The first and the last tick, unless none was added.
    pub fn extent(&self) -> Option<(Tick, Tick)> {
        Some((*self.first.first()?, *self.last.last()?))
    }
}

/// Collects a stream's earliest and latest times, to warn if a few of them make up much of its interval.
pub struct TimeOutliers {
    ts_type: DataType,
    clock: Clock,
    rows: usize,
    earliest: Smallest,
    /// The latest ticks, with their bits flipped to reverse their order.
    latest: Smallest,
}

impl TimeOutliers {
    /// Creates a collector for a time column of type `ts_type`.
    pub fn new(ts_type: &DataType) -> Result<Self> {
        let clock = Clock::of(ts_type).ok_or_else(|| internal_datafusion_err!("ts is a {ts_type}"))?;
        let (earliest, latest) = Default::default();
        Ok(Self { ts_type: Clock::plain_type(ts_type), clock, rows: 0, earliest, latest })
    }

    /// Passes `results` on, showing each to `see`, and warns at their end.
    pub fn watch<T: Send + 'static>(
        self,
        results: ResultStream<T>,
        monitor: Arc<QueryMonitor>,
        see: impl Fn(&mut Self, &T) + Send + 'static,
    ) -> ResultStream<T> {
        let outliers = Arc::new(Mutex::new(self));
        let seeing = Arc::clone(&outliers);
        let seen = futures::TryStreamExt::inspect_ok(results, move |result| see(&mut seeing.lock(), result));
        then_call(Box::pin(seen), move || {
            outliers.lock().warn(&monitor);
            Ok(())
        })
    }

    /// Records the times of `updates`, which must be in order of time.
    pub fn see_sorted(&mut self, updates: &[Update]) {
        self.rows += updates.len();
        self.earliest.see(updates.iter().take(KEPT).map(|update| update.ts));
        self.latest.see(updates.iter().rev().take(KEPT).map(|update| !update.ts));
    }

    /// Records the row count and the first and last times that `ends` has kept.
    pub fn see_ends(&mut self, ends: &Ends) {
        self.rows += ends.rows;
        self.earliest.see(ends.first.iter().copied());
        self.latest.see(ends.last.iter().map(|tick| !tick));
    }

    /// Records a column of times in any order, leaving out NULLs.
    pub fn see_column(&mut self, times: &dyn Array) {
        // An invalid time is reported by whatever uses the column.
        let Ok(mut ticks) = self.clock.ticks(times) else { return };
        if let Some(nulls) = times.logical_nulls() {
            ticks = nulls.valid_indices().map(|row| ticks[row]).collect();
        }
        self.see_ticks(&ticks);
    }

    /// Records times in any order.
    pub fn see_ticks(&mut self, ticks: &[Tick]) {
        self.rows += ticks.len();
        let ends = if ticks.is_sorted() { KEPT } else { ticks.len() };
        self.earliest.see(ticks.iter().take(ends).copied());
        self.latest.see(ticks.iter().rev().take(ends).map(|tick| !tick));
    }

    /// Warns if the times recorded have outliers, and suggests the `since` and `until` that leave them out.
    pub fn warn(&mut self, monitor: &QueryMonitor) {
        if let Some(warning) = self.warning() {
            monitor.warn_once(&warning);
        }
    }

    fn warning(&mut self) -> Option<String> {
        let few = (self.rows / 1000).clamp(*FEW.start(), *FEW.end());
        let ((first, since), (last, until)) = (self.earliest.ends(few)?, self.latest.ends(few)?);
        let (last, until) = (!last, !until);
        if self.rows < MIN_ROWS || since >= until {
            return None;
        }
        let stretch = 1.0 - self.clock.ticks_between(since, until) / self.clock.ticks_between(first, last);
        // Ten times the share of the interval that so few rows would fill if they were like the rest.
        let suspicious = (20.0 * few as f64 / self.rows as f64).clamp(0.1, 0.7);
        let margin = MARGIN * self.clock.ticks_between(since, until);
        let is_near = |from, to| self.clock.ticks_between(from, to) <= margin;
        let since = self.earliest.ticks.iter().copied().find(|&tick| is_near(tick, since))?;
        let until = self.latest.ticks.iter().map(|tick| !tick).find(|&tick| is_near(until, tick))?;
        let times = self.clock.times(Int64Array::from(vec![first, last, since, until]), &self.ts_type).ok()?;
        let shown = |row| array_value_to_string(&times, row).unwrap_or_default();
        let quote = if self.ts_type.is_temporal() { "'" } else { "" };
        (stretch > suspicious).then(|| {
            format!(
                "a few stray times make up {:.0}% of the interval from {} to {}, which shrinks every W; \
                 to leave them out, pass since => {quote}{}{quote}, until => {quote}{}{quote}",
                stretch * 100.0,
                shown(0),
                shown(1),
                shown(2),
                shown(3),
            )
        })
    }
}
