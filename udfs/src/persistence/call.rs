//! The arguments of one call of `persistence` or `persistence_stats`, and its results.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StructArray};
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, ScalarValue};
use perennial_core::measure::persistence::{Components, Exponents, PersistenceState};
use perennial_core::time::clock::{Clock, Tick};
use perennial_core::time::interval::Interval;

use crate::argument::exponent;
use crate::time_argument;
use crate::time_argument::default_in;

/// The parameters that a user may pass. A rewrite adds the default interval's two ends after them.
pub const PARAMETERS: [&str; 6] = ["ts", "alpha", "beta", "gamma", "since", "until"];

/// The fields of `persistence_stats`.
pub fn stats_fields(ts_type: &DataType) -> Fields {
    let counts = ["frequency", "gaps"].map(|name| (name, DataType::Int64));
    let times = ["first_ts", "last_ts"].map(|name| (name, ts_type.clone()));
    let measures = ["w", "f", "s", "p"].map(|name| (name, DataType::Float64));
    counts.into_iter().chain(times).chain(measures).map(|(name, data_type)| Field::new(name, data_type, true)).collect()
}

/// The constant arguments of one call.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PersistenceArguments {
    pub exponents: Exponents,
    pub interval: Interval,
}

impl PersistenceArguments {
    /// Reads and checks the arguments of a call. `value` gives the one at a position of [`PARAMETERS`], of
    /// which `count` were passed.
    pub fn read(
        function: &str,
        ts_type: &DataType,
        count: usize,
        value: impl Fn(usize) -> Result<ScalarValue>,
    ) -> Result<Self> {
        let power = |at: usize| if at < count { exponent(function, PARAMETERS[at], &value(at)?) } else { Ok(1.0) };
        let end = |at: usize| if at < count { value(at) } else { Ok(ScalarValue::Null) };
        let exponents = Exponents::new([power(1)?, power(2)?, power(3)?]);
        Ok(Self { exponents, interval: time_argument::interval(function, ts_type, &end(4)?, &end(5)?)? })
    }
}

/// One call, as its accumulators see it.
#[derive(Debug, Clone)]
pub(super) struct Call {
    pub stats: bool,
    pub distinct: bool,
    pub ts_type: DataType,
    pub clock: Clock,
    pub settings: PersistenceArguments,
    /// The interval's length, once a row has brought the default ends. Without them, each group's own ends serve.
    pub length: Option<f64>,
}

impl Call {
    /// The length of the interval, if it is known or these rows bring its ends.
    pub fn length_from(&self, values: &[ArrayRef]) -> Result<Option<f64>> {
        if self.length.is_some() {
            return Ok(self.length);
        }
        let ends = values.get(PARAMETERS.len()..).unwrap_or_default();
        let interval = self.settings.interval.or(default_in(ends, &self.ts_type)?);
        Ok(interval.is_closed().then(|| interval.length(self.clock, 0, 0)))
    }

    /// The row and time of each occurrence that counts.
    pub fn counted(&self, times: &ArrayRef, filter: Option<&BooleanArray>) -> Result<Vec<(usize, Tick)>> {
        let inside = self.settings.interval.ticks();
        let mut counted = self.clock.present(times, filter)?;
        counted.retain(|(_, tick)| inside.contains(tick));
        Ok(counted)
    }

    /// The value of the aggregate for each state. `None` stands for a group without occurrences.
    pub fn results(&self, states: impl Iterator<Item = Option<PersistenceState>>) -> Result<ArrayRef> {
        let states = states.map(|state| match state {
            Some(mut state) if self.distinct => {
                state.frequency = state.gaps + 1;
                Some(state)
            }
            other => other,
        });
        let components = |state: &Option<PersistenceState>| {
            state.map_or(Components::NEVER, |state| {
                let own = || self.settings.interval.length(self.clock, state.first, state.last);
                state.components(self.clock, self.length.unwrap_or_else(own))
            })
        };
        let persistence = |parts: &Components| parts.persistence(self.settings.exponents);
        if !self.stats {
            return Ok(Arc::new(Float64Array::from_iter_values(states.map(|state| persistence(&components(&state))))));
        }
        let states: Vec<_> = states.collect();
        let parts: Vec<_> = states.iter().map(components).collect();
        let count = |of: fn(&PersistenceState) -> u64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(states.iter().map(|state| state.as_ref().map_or(0, of) as i64)))
        };
        let time = |of: fn(&PersistenceState) -> Tick| {
            self.clock.times(states.iter().map(|state| state.as_ref().map(of)).collect(), &self.ts_type)
        };
        let measure = |of: &dyn Fn(&Components) -> f64| -> ArrayRef {
            Arc::new(Float64Array::from_iter_values(parts.iter().map(of)))
        };
        let columns = vec![
            count(|state| state.frequency),
            count(|state| state.gaps),
            time(|state| state.first)?,
            time(|state| state.last)?,
            measure(&|parts| parts.w),
            measure(&|parts| parts.f),
            measure(&|parts| parts.s),
            measure(&persistence),
        ];
        Ok(Arc::new(StructArray::try_new(stats_fields(&self.ts_type), columns, None)?))
    }
}
