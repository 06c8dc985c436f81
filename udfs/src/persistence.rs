//! The aggregates `persistence` and `persistence_stats`, on any table and grouping.
//!
//! Rows arrive in no order, and partial states reach the merge interleaved, so each group keeps its
//! times. DataFusion spills them when memory runs short.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, LargeListArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Float64Type, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility};
use perennial_core::measure::persistence::{Components, Exponents, PersistenceState};
use perennial_core::time::clock::{Clock, Tick};
use perennial_core::time::interval::Interval;

use crate::argument::{exponent, planned_constant};
use crate::grouped_ticks::{GroupedTicks, Lists};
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

/// The aggregate function `persistence` or `persistence_stats`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Persistence {
    /// Whether this is `persistence_stats`.
    pub stats: bool,
    signature: Signature,
}

impl Persistence {
    /// Makes `persistence_stats` if `stats` is set, and otherwise `persistence`.
    pub(crate) fn new(stats: bool) -> Self {
        let mut signature = Signature::user_defined(Volatility::Immutable);
        signature.parameter_names = Some(PARAMETERS.map(String::from).to_vec());
        Self { stats, signature }
    }

    fn clock(&self, ts_type: &DataType) -> Result<Clock> {
        Clock::of(ts_type).ok_or_else(|| {
            let (name, accepted) = (self.name(), Clock::ACCEPTED);
            plan_datafusion_err!("{name}: ts must be {accepted}, not {ts_type}; try CAST(ts AS TIMESTAMP)")
        })
    }

    fn occurrences(&self, args: &AccumulatorArgs) -> Result<GroupedOccurrences> {
        let ts_type = args.expr_fields[0].data_type().clone();
        let value = |at: usize| planned_constant(self.name(), PARAMETERS[at], &args.exprs[at]);
        Ok(GroupedOccurrences {
            stats: self.stats,
            distinct: args.is_distinct,
            clock: self.clock(&ts_type)?,
            settings: PersistenceArguments::read(self.name(), &ts_type, args.exprs.len(), value)?,
            ts_type,
            length: None,
            ticks: GroupedTicks::default(),
        })
    }
}

impl AggregateUDFImpl for Persistence {
    fn name(&self) -> &str {
        if self.stats { "persistence_stats" } else { "persistence" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if types.is_empty() || (types.len() > PARAMETERS.len() && types.len() != PARAMETERS.len() + 2) {
            return plan_err!("{} takes ({}), of which only ts is required", self.name(), PARAMETERS.join(", "));
        }
        Ok([Clock::plain_type(&types[0])].into_iter().chain(types[1..].iter().cloned()).collect())
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.clock(&types[0])?;
        Ok(if self.stats { DataType::Struct(stats_fields(&types[0])) } else { DataType::Float64 })
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let ticks = Field::new(format_state_name(args.name, "ticks"), DataType::LargeList(tick_field()), true);
        Ok(vec![ticks.into(), Field::new(format_state_name(args.name, "length"), DataType::Float64, true).into()])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup(self.occurrences(&args)?)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.occurrences(&args)?))
    }
}

fn tick_field() -> FieldRef {
    Field::new_list_field(DataType::Int64, true).into()
}

#[derive(Debug)]
struct GroupedOccurrences {
    stats: bool,
    distinct: bool,
    ts_type: DataType,
    clock: Clock,
    settings: PersistenceArguments,
    /// The interval's length, once a row has brought the default ends. Without them, the group's own serve.
    length: Option<f64>,
    ticks: GroupedTicks,
}

impl GroupedOccurrences {
    fn length_from(&self, values: &[ArrayRef]) -> Result<Option<f64>> {
        if self.length.is_some() {
            return Ok(self.length);
        }
        let ends = values.get(PARAMETERS.len()..).unwrap_or_default();
        let interval = self.settings.interval.or(default_in(ends, &self.ts_type)?);
        Ok(interval.is_closed().then(|| interval.length(self.clock, 0, 0)))
    }

    /// The row and time of each occurrence that counts.
    fn counted(&self, times: &ArrayRef, filter: Option<&BooleanArray>) -> Result<Vec<(usize, Tick)>> {
        let inside = self.settings.interval.ticks();
        let mut counted = self.clock.present(times, filter)?;
        counted.retain(|(_, tick)| inside.contains(tick));
        Ok(counted)
    }

    fn to_state(lists: Lists, length: Option<f64>) -> Vec<ArrayRef> {
        let groups = lists.ends.len();
        let offsets = OffsetBuffer::new([0].into_iter().chain(lists.ends.iter().map(|&end| end as i64)).collect());
        let lengths = length.map_or(Float64Array::new_null(groups), |length| Float64Array::from_value(length, groups));
        let ticks = LargeListArray::new(tick_field(), offsets, Arc::new(Int64Array::from(lists.ticks)), None);
        vec![Arc::new(ticks), Arc::new(lengths)]
    }

    fn results(&self, lists: &mut Lists) -> Result<ArrayRef> {
        let states = (0..lists.ends.len()).map(|group| {
            let ticks = lists.group(group);
            ticks.sort_unstable();
            let state = PersistenceState::of_sorted(self.clock, ticks.iter().copied());
            state.map(|mut state| {
                state.frequency = if self.distinct { state.gaps + 1 } else { state.frequency };
                state
            })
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

impl GroupsAccumulator for GroupedOccurrences {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        self.length = self.length_from(values)?;
        let counted = self.counted(&values[0], filter)?;
        self.ticks.prepare(total_groups, counted.len());
        for (row, tick) in counted {
            self.ticks.push(groups[row], tick);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total_groups: usize) -> Result<()> {
        self.length = self.length.or_else(|| states[1].as_primitive::<Float64Type>().iter().flatten().next());
        let lists = states[0].as_list::<i64>();
        let (offsets, ticks) = (lists.offsets(), lists.values().as_primitive::<Int64Type>().values());
        self.ticks.prepare(total_groups, (offsets[lists.len()] - offsets[0]) as usize);
        for (&group, ends) in groups.iter().zip(offsets.windows(2)) {
            for &tick in &ticks[ends[0] as usize..ends[1] as usize] {
                self.ticks.push(group, tick);
            }
        }
        Ok(())
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let mut lists = Lists::default();
        for (row, tick) in self.counted(&values[0], filter)? {
            lists.ends.resize(row, lists.ticks.len());
            lists.ticks.push(tick);
        }
        lists.ends.resize(values[0].len(), lists.ticks.len());
        Ok(Self::to_state(lists, self.length_from(values)?))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(Self::to_state(self.ticks.take(emit_to), self.length))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let mut lists = self.ticks.take(emit_to);
        self.results(&mut lists)
    }

    fn size(&self) -> usize {
        self.ticks.bytes()
    }
}

/// The aggregate without GROUP BY, or as a window function.
#[derive(Debug)]
struct OneGroup(GroupedOccurrences);

impl Accumulator for OneGroup {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.ticks.prepare(1, 0);
        self.0.state(EmitTo::All)?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.0.ticks.prepare(1, 0);
        let mut lists = self.0.ticks.take(EmitTo::All);
        let result = self.0.results(&mut lists)?;
        // A growing window frame asks again.
        self.0.ticks.prepare(1, lists.ticks.len());
        for tick in lists.ticks {
            self.0.ticks.push(0, tick);
        }
        ScalarValue::try_from_array(&result, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.size()
    }
}
