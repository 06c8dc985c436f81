//! The aggregates `persistence` and `persistence_stats`, on any table and grouping.
//!
//! Rows arrive in no order, and partial states reach the merge interleaved, so each group keeps its
//! times. DataFusion spills them when memory runs short.

mod call;
mod grouped;
mod single;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility};
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::Clock;
use perennial_core::time::interval::Interval;

use crate::argument::planned_constant;
use crate::grouped_ticks::tick_field;
use call::Call;
pub use call::{PARAMETERS, PersistenceArguments, stats_fields};
use grouped::GroupedOccurrences;
use single::SingleGroup;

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

    fn call(&self, args: &AccumulatorArgs) -> Result<Call> {
        let ts_type = args.expr_fields[0].data_type().clone();
        let value = |at: usize| planned_constant(self.name(), PARAMETERS[at], &args.exprs[at]);
        Ok(Call {
            stats: self.stats,
            distinct: args.is_distinct,
            clock: self.clock(&ts_type)?,
            settings: PersistenceArguments::read(self.name(), &ts_type, args.exprs.len(), value)?,
            ts_type,
            length: None,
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
        Ok(Box::new(SingleGroup::new(self.call(&args)?, false)))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(SingleGroup::new(self.call(&args)?, true)))
    }

    /// The value over no rows, which DataFusion takes for an empty frame and for a correlated subquery without a match.
    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        let ts_type = match data_type {
            DataType::Struct(fields) => fields.find("first_ts").map(|(_, field)| field.data_type().clone()),
            _ => None,
        };
        let ts_type = ts_type.unwrap_or(DataType::Int64);
        let settings = PersistenceArguments { exponents: Exponents::ONES, interval: Interval::default() };
        let call =
            Call { stats: self.stats, distinct: false, clock: self.clock(&ts_type)?, ts_type, settings, length: None };
        ScalarValue::try_from_array(&call.results([None].into_iter())?, 0)
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(GroupedOccurrences::new(self.call(&args)?)))
    }
}
