//! Conversion between Arrow's columns of times and ticks.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{CastOptions, cast_with_options, nullif};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, TimeUnit, UInt64Type};
use arrow::error::ArrowError;

use super::clock::{Clock, Encoding, Tick, float_of, tick_of};
use crate::error::{CoreError, Result};

const SECONDS_PER_DAY: i64 = 86_400;
/// Decimals with more places are read to this many, if that loses nothing. Nine places of a second are nanoseconds.
const FINEST_DECIMAL: i8 = 9;
/// The largest float accepted as a time. It is a round value that keeps g log2 g finite for every gap g.
const LARGEST_FLOAT: f64 = 1e300;

impl Clock {
    /// The types that can be a time, as a message names them.
    pub const ACCEPTED: &str = "a timestamp, date or number";

    /// The clock of a column of `data_type`, or `None` if that type cannot be a time.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let (encoding, places) = match data_type {
            Dictionary(_, values) => return Self::of(values),
            UInt64 => (Encoding::Unsigned, 0),
            Null | Date32 | Timestamp(TimeUnit::Second, _) => (Encoding::Signed, 0),
            Date64 | Timestamp(TimeUnit::Millisecond, _) => (Encoding::Signed, 3),
            Timestamp(TimeUnit::Microsecond, _) => (Encoding::Signed, 6),
            Timestamp(TimeUnit::Nanosecond, _) => (Encoding::Signed, 9),
            Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
                (Encoding::Signed, (*scale).clamp(0, FINEST_DECIMAL))
            }
            other if other.is_integer() => (Encoding::Signed, 0),
            other if other.is_floating() => (Encoding::Float, 0),
            _ => return None,
        };
        Some(Self::new(encoding, places))
    }

    /// The type in which times of `data_type` are reported.
    pub fn plain_type(data_type: &DataType) -> DataType {
        match data_type {
            DataType::Dictionary(_, values) => Self::plain_type(values),
            DataType::Null => DataType::Int64,
            other => other.clone(),
        }
    }

    /// Converts a column of times to one tick per row. The ticks of NULL rows are arbitrary.
    pub fn ticks(self, times: &dyn Array) -> Result<ScalarBuffer<Tick>> {
        Ok(match (self.encoding, times.data_type()) {
            (_, DataType::Dictionary(_, values)) => return self.ticks(&strict_cast(times, values)?),
            (Encoding::Float, _) => {
                let floats = strict_cast(times, &DataType::Float64)?;
                let floats = floats.as_primitive::<Float64Type>();
                if let Some(bad) = floats.iter().flatten().find(|t| t.is_nan() || t.abs() > LARGEST_FLOAT) {
                    return Err(CoreError::InvalidTime(bad));
                }
                floats.values().iter().map(|&time| tick_of(time)).collect()
            }
            (Encoding::Unsigned, _) => {
                times.as_primitive::<UInt64Type>().values().iter().map(|&time| time as Tick ^ Tick::MIN).collect()
            }
            (_, DataType::Date32) => integers(times)?.iter().map(|days| days * SECONDS_PER_DAY).collect(),
            (_, decimal) if decimal.is_decimal() => self.decimal_ticks(times)?,
            _ => integers(times)?,
        })
    }

    /// The row and tick of each time that is not NULL and passes an aggregate's FILTER.
    pub fn present(self, times: &ArrayRef, filter: Option<&BooleanArray>) -> Result<Vec<(usize, Tick)>> {
        if let Some(filter) = filter {
            // Rows that the filter drops may hold anything, NaN included.
            let passes = filter.nulls().map_or(filter.values().clone(), |nulls| filter.values() & nulls.inner());
            return self.present(&nullif(times, &BooleanArray::new(!&passes, None))?, None);
        }
        let ticks = self.ticks(times)?;
        Ok(match times.logical_nulls() {
            Some(nulls) => nulls.valid_indices().map(|row| (row, ticks[row])).collect(),
            None => ticks.iter().copied().enumerate().collect(),
        })
    }

    fn decimal_ticks(self, times: &dyn Array) -> Result<ScalarBuffer<Tick>> {
        let too_long =
            || CoreError::DecimalTooLong { data_type: times.data_type().to_string(), max_places: FINEST_DECIMAL };
        let scaled = strict_cast(times, &DataType::Decimal128(38, self.places)).map_err(|_| too_long())?;
        if strict_cast(&scaled, times.data_type()).map_err(|_| too_long())?.as_ref() != times {
            return Err(too_long());
        }
        let scaled = scaled.as_primitive::<Decimal128Type>();
        scaled.iter().map(|time| Tick::try_from(time.unwrap_or(0)).map_err(|_| too_long())).collect()
    }

    /// Turns ticks back into a column of the type that they came from.
    pub fn times(self, ticks: Int64Array, data_type: &DataType) -> Result<ArrayRef> {
        let plain: &dyn Array = match (self.encoding, data_type) {
            (Encoding::Float, _) => &(ticks.unary(float_of) as Float64Array),
            (Encoding::Unsigned, _) => &(ticks.unary(|tick| (tick ^ Tick::MIN) as u64) as UInt64Array),
            (_, DataType::Date32) => &(ticks.unary(|tick| tick.div_euclid(SECONDS_PER_DAY)) as Int64Array),
            (_, decimal) if decimal.is_decimal() => {
                &(ticks.unary(i128::from) as Decimal128Array).with_precision_and_scale(38, self.places)?
            }
            _ => &ticks,
        };
        Ok(strict_cast(plain, data_type)?)
    }
}

/// A cast that fails where the usual one gives NULL.
pub fn strict_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(array, to, &CastOptions { safe: false, ..Default::default() })
}

fn integers(times: &dyn Array) -> Result<ScalarBuffer<i64>> {
    Ok(strict_cast(times, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone())
}
