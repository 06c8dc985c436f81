//! `active_periods`: in how many equal parts of the interval an event occurs (Dai et al. 2016).

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, LargeBinaryArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility};
use perennial_core::anomaly::detector::DEFAULT_PERIODS;
use perennial_core::time::clock::Clock;

use crate::argument::{planned_constant, whole_number};
use crate::period_counts::{OwnPeriods, SlidingPeriods};
use crate::time_argument::default_in;

const NAME: &str = "active_periods";
/// The parameters that a user may pass. A rewrite adds the default interval's two ends after them.
pub const PARAMETERS: [&str; 2] = ["ts", "periods"];
/// The most periods allowed. It is a round value that keeps a group's bitmap to 12.5 kB.
const MAX_PERIODS: u64 = 100_000;

/// The aggregate function `active_periods`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct ActivePeriods(Signature);

impl ActivePeriods {
    /// Makes the function, with its named parameters.
    pub(crate) fn new() -> Self {
        let mut signature = Signature::user_defined(Volatility::Immutable);
        signature.parameter_names = Some(PARAMETERS.map(String::from).to_vec());
        Self(signature)
    }
}

fn clock(ts_type: &DataType) -> Result<Clock> {
    Clock::of(ts_type).ok_or_else(|| plan_datafusion_err!("{NAME}: ts must be {}, not {ts_type}", Clock::ACCEPTED))
}

/// Whether the rows bring the ends of the interval. In a correlated subquery they do not.
fn has_default_interval(args: &AccumulatorArgs) -> bool {
    args.expr_fields.last().is_none_or(|until| !until.data_type().is_null())
}

impl AggregateUDFImpl for ActivePeriods {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if ![1, 2, 4].contains(&types.len()) {
            return plan_err!("{NAME} takes (ts, periods => {DEFAULT_PERIODS})");
        }
        Ok([Clock::plain_type(&types[0])].into_iter().chain(types[1..].iter().cloned()).collect())
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        clock(&types[0]).map(|_| DataType::Int64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Field::new(format_state_name(args.name, "periods"), DataType::LargeBinary, true).into()])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let marks = Marks::new(&args)?;
        Ok(if has_default_interval(&args) {
            Box::new(marks)
        } else {
            Box::new(OwnPeriods::new(marks.clock, marks.periods))
        })
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let Marks { clock, periods, .. } = Marks::new(&args)?;
        Ok(Box::new(SlidingPeriods::new(clock, periods)))
    }

    fn default_value(&self, _: &DataType) -> Result<ScalarValue> {
        Ok(0_i64.into())
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        has_default_interval(&args)
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Marks::new(&args)?))
    }
}

/// The accumulator, which keeps one bit for each period of each group.
#[derive(Debug)]
struct Marks {
    clock: Clock,
    periods: usize,
    bits: Vec<u8>,
}

impl Marks {
    fn new(args: &AccumulatorArgs) -> Result<Self> {
        let [_, periods, _, _] = args.exprs else {
            return plan_err!("{NAME} needs the analyzer rule that perennial_udfs::register_all adds");
        };
        let periods = whole_number(NAME, "periods", &planned_constant(NAME, "periods", periods)?, 1, MAX_PERIODS)?;
        Ok(Self { clock: clock(args.expr_fields[0].data_type())?, periods: periods as usize, bits: Vec::new() })
    }

    fn width(&self) -> usize {
        self.periods.div_ceil(8)
    }

    fn take(&mut self, emit_to: EmitTo) -> Vec<u8> {
        match emit_to {
            EmitTo::All => EmitTo::All,
            EmitTo::First(groups) => EmitTo::First(groups * self.width()),
        }
        .take_needed(&mut self.bits)
    }
}

fn marked(bits: &[u8]) -> i64 {
    bits.iter().map(|byte| i64::from(byte.count_ones())).sum()
}

impl GroupsAccumulator for Marks {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        let (width, interval) = (self.width(), default_in(&values[2..], values[0].data_type())?);
        self.bits.resize(total_groups * width, 0);
        for (row, tick) in self.clock.present(&values[0], filter)? {
            let period = interval.period_of(self.clock, tick, self.periods);
            self.bits[groups[row] * width + period / 8] |= 1 << (period % 8);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total_groups: usize) -> Result<()> {
        let width = self.width();
        self.bits.resize(total_groups * width, 0);
        for (group, theirs) in groups.iter().zip(states[0].as_binary::<i64>()) {
            for (ours, bits) in self.bits[group * width..].iter_mut().zip(theirs.unwrap_or_default()) {
                *ours |= bits;
            }
        }
        Ok(())
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let rows: Vec<usize> = (0..values[0].len()).collect();
        let mut each = Self { bits: Vec::new(), ..*self };
        GroupsAccumulator::update_batch(&mut each, values, &rows, filter, rows.len())?;
        GroupsAccumulator::state(&mut each, EmitTo::All)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(LargeBinaryArray::from_iter_values(self.take(emit_to).chunks(self.width())))])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from_iter_values(self.take(emit_to).chunks(self.width()).map(marked))))
    }

    fn size(&self) -> usize {
        self.bits.capacity()
    }
}

impl Accumulator for Marks {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        GroupsAccumulator::update_batch(self, values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        GroupsAccumulator::merge_batch(self, states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::LargeBinary(Some(self.bits.clone()))])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(marked(&self.bits).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.bits.capacity()
    }
}
