//! DuckDB's functions of dates and times. Each works on the local time of its argument's zone.

use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, StringArray};
use arrow::datatypes::{DataType, Int64Type, TimeUnit};
use chrono::format::StrftimeItems;
use chrono::{DateTime, Datelike, FixedOffset, TimeZone, Timelike};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};
use perennial_core::time::arrays::strict_cast;

type Time = DateTime<FixedOffset>;

/// One whole number of a time, such as its hour.
type PartOf = fn(Time) -> i64;

const PARTS: [(&str, PartOf); 12] = [
    ("year", |time| time.year().into()),
    ("quarter", |time| time.quarter().into()),
    ("month", |time| time.month().into()),
    ("week", |time| time.iso_week().week().into()),
    ("day", |time| time.day().into()),
    ("dayofyear", |time| time.ordinal().into()),
    ("dayofweek", |time| time.weekday().num_days_from_sunday().into()),
    ("isodow", |time| time.weekday().number_from_monday().into()),
    ("hour", |time| time.hour().into()),
    ("minute", |time| time.minute().into()),
    ("second", |time| time.second().into()),
    ("epoch_ms", |time| time.timestamp_millis()),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum CalendarOperation {
    /// The function at this place in `PARTS`.
    Part(usize),
    Epoch,
    /// A name, written by this format.
    Name(&'static str),
    Format,
    Difference,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CalendarFunction {
    name: &'static str,
    operation: CalendarOperation,
    signature: Signature,
}

/// Every function of this file.
pub(crate) fn functions() -> impl Iterator<Item = ScalarUDF> {
    use CalendarOperation::*;
    let others = [
        ("epoch", Epoch),
        ("dayname", Name("%A")),
        ("monthname", Name("%B")),
        ("strftime", Format),
        ("date_diff", Difference),
        ("datediff", Difference),
    ];
    let all = PARTS.iter().enumerate().map(|(at, (name, _))| (*name, Part(at))).chain(others);
    all.map(|(name, operation)| {
        CalendarFunction { name, operation, signature: Signature::user_defined(Volatility::Immutable) }.into()
    })
}

impl ScalarUDFImpl for CalendarFunction {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let name = self.name;
        let time = |given: &DataType| match given {
            DataType::Timestamp(..) => Ok(given.clone()),
            DataType::Date32 | DataType::Date64 | DataType::Null => {
                Ok(DataType::Timestamp(TimeUnit::Millisecond, None))
            }
            text if text.is_string() => Ok(DataType::Timestamp(TimeUnit::Microsecond, None)),
            _ => plan_err!(
                "{name} takes a timestamp or a date, not {given}; for seconds since 1970, use to_timestamp(…)"
            ),
        };
        match (self.operation, types) {
            (CalendarOperation::Format, [format, ts]) if format.is_string() && !ts.is_string() => {
                Ok(vec![DataType::Utf8, time(ts)?])
            }
            (CalendarOperation::Format, [ts, _]) => Ok(vec![time(ts)?, DataType::Utf8]),
            (CalendarOperation::Format, _) => plan_err!("{name} takes a time and a format, as in {name}(ts, '%H:%M')"),
            (CalendarOperation::Difference, [_, from, to]) => Ok(vec![DataType::Utf8, time(from)?, time(to)?]),
            (CalendarOperation::Difference, _) => {
                plan_err!("{name} takes a unit and two times, as in {name}('day', first_ts, last_ts)")
            }
            (_, [ts]) => Ok(vec![time(ts)?]),
            _ => plan_err!("{name} takes one time, as in {name}(ts)"),
        }
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(match self.operation {
            CalendarOperation::Part(_) | CalendarOperation::Difference => DataType::Int64,
            CalendarOperation::Epoch => DataType::Float64,
            CalendarOperation::Name(_) | CalendarOperation::Format => DataType::Utf8,
        })
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let args = ColumnarValue::values_to_arrays(&args.args)?;
        let result: ArrayRef = match self.operation {
            CalendarOperation::Part(at) => {
                Arc::new(times(&args[0])?.into_iter().map(|time| time.map(PARTS[at].1)).collect::<Int64Array>())
            }
            CalendarOperation::Epoch => {
                let seconds = |time: Time| time.timestamp() as f64 + f64::from(time.nanosecond()) / 1e9;
                Arc::new(times(&args[0])?.into_iter().map(|time| time.map(seconds)).collect::<Float64Array>())
            }
            CalendarOperation::Name(format) => formatted(&args[0], std::iter::repeat(Some(format)))?,
            CalendarOperation::Format => {
                let format = usize::from(!args[0].data_type().is_string());
                formatted(&args[1 - format], args[format].as_string::<i32>().iter())?
            }
            CalendarOperation::Difference => {
                let rows = args[0].as_string::<i32>().iter().zip(times(&args[1])?).zip(times(&args[2])?);
                let difference = |((unit, from), to): ((Option<&str>, Option<Time>), Option<Time>)| {
                    unit.zip(from.zip(to)).map(|(unit, (from, to))| difference(unit, from, to)).transpose()
                };
                Arc::new(rows.map(difference).collect::<Result<Int64Array>>()?)
            }
        };
        Ok(ColumnarValue::Array(result))
    }
}

/// A column of timestamps as local times.
fn times(column: &ArrayRef) -> Result<Vec<Option<Time>>> {
    let DataType::Timestamp(unit, zone) = column.data_type() else {
        return exec_err!("{} is no timestamp", column.data_type());
    };
    let zone: Tz = zone.as_deref().unwrap_or("+00:00").parse()?;
    let time = |ticks: i64| {
        let utc = match unit {
            TimeUnit::Second => DateTime::from_timestamp(ticks, 0),
            TimeUnit::Millisecond => DateTime::from_timestamp_millis(ticks),
            TimeUnit::Microsecond => DateTime::from_timestamp_micros(ticks),
            TimeUnit::Nanosecond => Some(DateTime::from_timestamp_nanos(ticks)),
        };
        let utc = utc
            .filter(|utc| utc.year().abs() < 200_000)
            .ok_or_else(|| exec_datafusion_err!("a time is beyond the calendar; check its unit"))?;
        Ok(zone.from_utc_datetime(&utc.naive_utc()).fixed_offset())
    };
    strict_cast(column, &DataType::Int64)?
        .as_primitive::<Int64Type>()
        .iter()
        .map(|ticks| ticks.map(time).transpose())
        .collect()
}

fn formatted<'a>(column: &ArrayRef, formats: impl Iterator<Item = Option<&'a str>>) -> Result<ArrayRef> {
    let (mut texts, mut known, mut items) = (Vec::new(), None, Vec::new());
    for (time, format) in times(column)?.into_iter().zip(formats) {
        if let Some(format) = format.filter(|_| format != known) {
            // Chrono writes fractions of a second by other letters, and takes %n for a line break.
            let in_chrono = |part: &str| part.replace("%f", "%6f").replace("%g", "%3f").replace("%n", "%9f");
            let translated = format.split("%%").map(in_chrono).collect::<Vec<_>>().join("%%");
            let parsed = StrftimeItems::new(&translated).parse_to_owned();
            items = parsed
                .map_err(|_| exec_datafusion_err!("strftime: '{format}' is no format such as '%Y-%m-%d %H:%M'"))?;
            known = Some(format);
        }
        let mut text = String::new();
        if let Some((time, format)) = time.zip(format) {
            time.format_with_items(items.iter())
                .write_to(&mut text)
                .map_err(|_| exec_datafusion_err!("strftime cannot write '{format}'"))?;
        }
        texts.push(time.and(format).map(|_| text));
    }
    Ok(Arc::new(StringArray::from(texts)))
}

/// How many boundaries of `unit` lie between two times. Weeks are whole runs of seven days, as in DuckDB.
fn difference(unit: &str, from: Time, to: Time) -> Result<i64> {
    let between = |number: fn(Time) -> i64| number(to) - number(from);
    Ok(match unit.to_lowercase().trim_end_matches('s') {
        "year" => between(|time| time.year().into()),
        "quarter" => between(|time| i64::from(time.year()) * 4 + i64::from(time.quarter())),
        "month" => between(|time| i64::from(time.year()) * 12 + i64::from(time.month())),
        "week" => between(|time| time.num_days_from_ce().into()) / 7,
        "day" => between(|time| time.num_days_from_ce().into()),
        "hour" => between(|time| {
            (time.timestamp() - i64::from(time.minute()) * 60 - i64::from(time.second())).div_euclid(3600)
        }),
        "minute" => between(|time| time.timestamp().div_euclid(60)),
        "second" => between(|time| time.timestamp()),
        "millisecond" => between(|time| time.timestamp_millis()),
        "microsecond" => between(|time| time.timestamp_micros()),
        _ => {
            return exec_err!(
                "date_diff: unknown unit '{unit}'; use year, quarter, month, week, day, hour, minute, second, \
                 millisecond or microsecond"
            );
        }
    })
}
