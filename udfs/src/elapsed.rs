//! `elapsed`: the time from one `ts` to another, so that one query suits timestamps and numbers alike.

use std::sync::Arc;

use arrow::array::Float64Array;
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};
use perennial_core::time::clock::Clock;

/// The scalar function `elapsed`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Elapsed(Signature);

impl Elapsed {
    /// Makes the function.
    pub(crate) fn new() -> Self {
        Self(Signature::user_defined(Volatility::Immutable))
    }
}

fn clock(types: &[DataType]) -> Result<(Clock, DataType)> {
    let common = if let [from, to] = types { comparison_coercion(from, to) } else { None };
    let clock = common.and_then(|common| Some((Clock::of(&common)?, Clock::plain_type(&common))));
    clock.ok_or_else(|| plan_datafusion_err!("elapsed takes two times of one kind, as in elapsed(first_ts, last_ts)"))
}

impl ScalarUDFImpl for Elapsed {
    fn name(&self) -> &str {
        "elapsed"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(vec![clock(types)?.1; 2])
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let times = ColumnarValue::values_to_arrays(&args.args)?;
        let (clock, _) = clock(&times.iter().map(|times| times.data_type().clone()).collect::<Vec<_>>())?;
        let (from, to) = (clock.ticks(&times[0])?, clock.ticks(&times[1])?);
        let between =
            |(&from, &to)| if from <= to { clock.units_between(from, to) } else { -clock.units_between(to, from) };
        let known = NullBuffer::union(times[0].nulls(), times[1].nulls());
        Ok(ColumnarValue::Array(Arc::new(Float64Array::new(from.iter().zip(&to).map(between).collect(), known))))
    }
}
