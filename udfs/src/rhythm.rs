//! The aggregate `rhythm`: the beat that the times of a group keep. It holds every time until the end.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, StructArray};
use arrow::buffer::NullBuffer;
use arrow::compute::nullif;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility};
use perennial_core::chance::beat::{Beat, BeatSearch};
use perennial_core::chance::rhythm::rhythm;
use perennial_core::time::clock::{Clock, Tick};

use crate::grouped_ticks::{GroupedTicks, Lists, tick_field};

/// The aggregate function `rhythm`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Rhythm(Signature);

impl Rhythm {
    /// Makes the function.
    pub(crate) fn new() -> Self {
        let mut signature = Signature::user_defined(Volatility::Immutable);
        signature.parameter_names = Some(vec!["ts".into()]);
        Self(signature)
    }
}

fn clock(types: &[DataType]) -> Result<Clock> {
    let clock = if let [ts] = types { Clock::of(&Clock::plain_type(ts)) } else { None };
    clock.ok_or_else(|| {
        plan_datafusion_err!("rhythm takes one timestamp, date or number, as in rhythm(ts); CAST any text")
    })
}

fn result_fields() -> Fields {
    let number = |name| Field::new(name, DataType::Float64, true);
    vec![number("period"), number("jitter"), Field::new("calls", DataType::Int64, true), number("chance")].into()
}

impl AggregateUDFImpl for Rhythm {
    fn name(&self) -> &str {
        "rhythm"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        clock(types).map(|_| vec![Clock::plain_type(&types[0])])
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Struct(result_fields()))
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Field::new(format_state_name(args.name, "ticks"), DataType::LargeList(tick_field()), true).into()])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneRhythm { call: RhythmCall::new(&args)?, ticks: Vec::new() }))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(GroupedRhythms { call: RhythmCall::new(&args)?, ticks: GroupedTicks::default() }))
    }
}

#[derive(Debug)]
struct RhythmCall {
    clock: Clock,
    distinct: bool,
}

impl RhythmCall {
    fn new(args: &AccumulatorArgs) -> Result<Self> {
        Ok(Self { clock: clock(&[args.exprs[0].data_type(args.schema)?])?, distinct: args.is_distinct })
    }

    /// The rows that have a time and pass `filter`, each with its time.
    fn counted(&self, times: &ArrayRef, filter: Option<&BooleanArray>) -> Result<Vec<(usize, Tick)>> {
        // A row that is filtered out may hold a NaN, which is no time.
        let times = match filter {
            Some(filter) => &nullif(times, &filter.iter().map(|passes| Some(passes != Some(true))).collect())?,
            None => times,
        };
        Ok(self.clock.ticks(times)?.iter().copied().enumerate().filter(|&(row, _)| times.is_valid(row)).collect())
    }

    fn results(&self, mut lists: Lists) -> ArrayRef {
        let (mut search, groups) = (BeatSearch::default(), 0..lists.ends.len());
        let found = |group: usize| {
            let ticks = lists.group(group);
            ticks.sort_unstable();
            if !self.distinct {
                return rhythm(self.clock, ticks, &mut search);
            }
            let distinct: Vec<Tick> = ticks.chunk_by(|a, b| a == b).map(|tied| tied[0]).collect();
            rhythm(self.clock, &distinct, &mut search)
        };
        let found: Vec<Option<(Beat, f64)>> = groups.map(found).collect();
        let numbers = |of: &dyn Fn(Beat, f64) -> f64| -> ArrayRef {
            Arc::new(found.iter().map(|one| one.map(|(beat, ln_p)| of(beat, ln_p))).collect::<Float64Array>())
        };
        let columns = vec![
            numbers(&|beat, _| self.clock.in_units(beat.period)),
            numbers(&|beat, _| beat.jitter),
            Arc::new(found.iter().map(|one| one.map(|(beat, _)| beat.calls as i64)).collect::<Int64Array>()),
            numbers(&|_, ln_p| ln_p.exp()),
        ];
        let nulls: NullBuffer = found.iter().map(Option::is_some).collect();
        Arc::new(StructArray::new(result_fields(), columns, Some(nulls)))
    }
}

#[derive(Debug)]
struct OneRhythm {
    call: RhythmCall,
    ticks: Vec<Tick>,
}

impl OneRhythm {
    fn lists(&self) -> Lists {
        Lists { ticks: self.ticks.clone(), ends: vec![self.ticks.len()] }
    }
}

impl Accumulator for OneRhythm {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.ticks.extend(self.call.counted(&values[0], None)?.into_iter().map(|(_, tick)| tick));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for ticks in states[0].as_list::<i64>().iter().flatten() {
            self.ticks.extend(ticks.as_primitive::<Int64Type>().values());
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.ticks.drain(..values[0].len() - values[0].logical_null_count());
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.lists().into_array(), 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.call.results(self.lists()), 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.ticks.capacity() * size_of::<Tick>()
    }
}

#[derive(Debug)]
struct GroupedRhythms {
    call: RhythmCall,
    ticks: GroupedTicks,
}

impl GroupsAccumulator for GroupedRhythms {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        let counted = self.call.counted(&values[0], filter)?;
        self.ticks.prepare(total_groups, counted.len());
        for (row, tick) in counted {
            self.ticks.push(groups[row], tick);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total_groups: usize) -> Result<()> {
        self.ticks.merge(states[0].as_list(), groups, total_groups);
        Ok(())
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        Ok(vec![Lists::of_rows(self.call.counted(&values[0], filter)?, values[0].len()).into_array()])
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.ticks.take(emit_to).into_array()])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(self.call.results(self.ticks.take(emit_to)))
    }

    fn size(&self) -> usize {
        self.ticks.bytes()
    }
}
