//! DuckDB's `arg_max` and `arg_min`: a value from the row in which another is greatest, or least.

use std::cmp::Ordering;

use arrow::array::{ArrayRef, make_comparator};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};

/// Both aggregates, each with its other names.
pub(crate) fn functions() -> [AggregateUDF; 2] {
    let function =
        |wanted| AggregateUDF::from(ArgExtreme { wanted, signature: Signature::any(2, Volatility::Immutable) });
    [
        function(Ordering::Greater).with_aliases(["argmax", "max_by"]),
        function(Ordering::Less).with_aliases(["argmin", "min_by"]),
    ]
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ArgExtreme {
    /// How a better key compares with a worse one.
    wanted: Ordering,
    signature: Signature,
}

impl AggregateUDFImpl for ArgExtreme {
    fn name(&self) -> &str {
        if self.wanted.is_gt() { "arg_max" } else { "arg_min" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(name, input): (&str, &FieldRef)| {
            Field::new(format_state_name(args.name, name), input.data_type().clone(), true).into()
        };
        Ok(["value", "key"].into_iter().zip(args.input_fields).map(field).collect())
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let [value, key] = [0, 1].map(|at| ScalarValue::try_new_null(args.expr_fields[at].data_type()));
        Ok(Box::new(BestRow { wanted: self.wanted, value: value?, key: key? }))
    }
}

/// The best row so far. Of rows with equal keys, the one with the least value wins, whatever their order.
#[derive(Debug)]
struct BestRow {
    wanted: Ordering,
    value: ScalarValue,
    key: ScalarValue,
}

impl Accumulator for BestRow {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let [by_value, by_key] = [0, 1].map(|at| make_comparator(&columns[at], &columns[at], Default::default()));
        let (by_value, by_key) = (by_value?, by_key?);
        let is_better = |key: Ordering, value: Ordering| key == self.wanted || (key.is_eq() && value.is_lt());
        let present = NullBuffer::union(columns[0].logical_nulls().as_ref(), columns[1].logical_nulls().as_ref());
        let rows = (0..columns[0].len()).filter(|&row| present.as_ref().is_none_or(|present| present.is_valid(row)));
        let best = rows.reduce(|best, row| if is_better(by_key(row, best), by_value(row, best)) { row } else { best });
        let Some(best) = best else { return Ok(()) };
        let (value, key) =
            (ScalarValue::try_from_array(&columns[0], best)?, ScalarValue::try_from_array(&columns[1], best)?);
        if self.key.is_null() || is_better(key.try_cmp(&self.key)?, value.try_cmp(&self.value)?) {
            (self.value, self.key) = (value.compacted(), key.compacted());
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.value.clone(), self.key.clone()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.value.clone())
    }

    fn size(&self) -> usize {
        size_of::<Ordering>() + self.value.size() + self.key.size()
    }
}
