//! `since`, `until` and durations as a user writes them in SQL.

use arrow::array::ArrayRef;
use arrow::array::timezone::Tz;
use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use chrono::{DateTime, NaiveDateTime};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use perennial_core::time::clock::{Clock, tick_of};
use perennial_core::time::interval::{Bound, Duration, ExactDecimal, Interval};
use perennial_core::time::text::{EPOCH_SECONDS, compact, to_utc, written};

use crate::argument::{as_text, described};

/// A number in its own unit, or a timestamp or date in seconds.
fn exact_value(value: &ScalarValue) -> Option<ExactDecimal> {
    use ScalarValue::*;
    let exact = |digits: i64, places| Some(ExactDecimal { digits: digits.into(), places });
    match value {
        Date32(Some(days)) => exact(i64::from(*days) * 86_400, 0),
        TimestampSecond(Some(time), _) => exact(*time, 0),
        Date64(Some(time)) | TimestampMillisecond(Some(time), _) => exact(*time, 3),
        TimestampMicrosecond(Some(time), _) => exact(*time, 6),
        TimestampNanosecond(Some(time), _) => exact(*time, 9),
        Float64(Some(number)) => ExactDecimal::parse(&format!("{number:e}")),
        Float32(Some(number)) => ExactDecimal::parse(&format!("{number:e}")),
        number if number.data_type().is_numeric() => {
            ExactDecimal::parse(as_text(&number.cast_to(&DataType::Utf8).ok()?)?)
        }
        _ => None,
    }
}

/// The interval between two values for a column of `ts_type`. NULL leaves an end open.
pub fn interval(function: &str, ts_type: &DataType, since: &ScalarValue, until: &ScalarValue) -> Result<Interval> {
    let Some(clock) = Clock::of(ts_type) else { return Ok(Interval::default()) };
    let bound = |name: &str, value: &ScalarValue, place: fn(Clock, ExactDecimal) -> Bound| -> Result<Option<Bound>> {
        if value.is_null() {
            return Ok(None);
        }
        let time = time_of(value, ts_type).map_err(|problem| plan_datafusion_err!("{function}: {name} {problem}"))?;
        let time = time.ok_or_else(|| no_time(function, name, ts_type, value))?;
        Ok(Some(match value {
            // It is widened as the column's own values are, so that a bound taken from it includes its row.
            ScalarValue::Float32(Some(time)) if Clock::plain_type(ts_type).is_floating() => {
                Bound::at(tick_of(f64::from(*time)))
            }
            _ => place(clock, time),
        }))
    };
    let interval = Interval::new(bound("since", since, Bound::since)?, bound("until", until, Bound::until)?);
    if interval.is_reversed(clock) {
        return plan_err!("{function}: since ({}) is after until ({}); swap them", shown(since), shown(until));
    }
    Ok(interval)
}

fn no_time(function: &str, name: &str, ts_type: &DataType, value: &ScalarValue) -> datafusion::error::DataFusionError {
    let wanted =
        if ts_type.is_temporal() { "a time such as '2024-03-01 08:00:00'" } else { "a finite number, as ts is" };
    plan_datafusion_err!("{function}: {name} must be {wanted}, not {}", described(value))
}

fn shown(value: &ScalarValue) -> String {
    value.cast_to(&DataType::Utf8).unwrap_or_else(|_| value.clone()).to_string()
}

/// `value` in the unit of a column of `ts_type`, if it is a time. It is an error if it could be either of two.
///
/// For timestamps and dates it is read as the reader would read it in a file, in the column's zone.
pub fn time_of(value: &ScalarValue, ts_type: &DataType) -> Result<Option<ExactDecimal>, String> {
    let given = value.data_type();
    if !ts_type.is_temporal() {
        return Ok(exact_value(value).filter(|_| given.is_numeric()));
    }
    let zone = if let DataType::Timestamp(_, Some(zone)) = ts_type { zone.parse::<Tz>().ok() } else { None };
    let in_zone = |(local, offset)| to_utc(local, offset, zone.as_ref()).map(seconds_of);
    if matches!(given, DataType::Timestamp(_, Some(_))) {
        return Ok(exact_value(value));
    }
    if given.is_temporal() {
        return Ok(exact_value(value).and_then(local_time).and_then(|local| in_zone((local, None))));
    }
    let text = match as_text(value) {
        Some(text) => text.trim().to_owned(),
        None if given.is_numeric() => shown(value),
        None => return Ok(None),
    };
    match compact(&text) {
        Some(day) if given.is_numeric() && text.len() == 8 => {
            return Err(format!(
                "is {text}, which could be a date or seconds since 1970; write '{}', or to_timestamp({text})",
                day.date()
            ));
        }
        Some(local) => return Ok(in_zone((local, None))),
        None => {}
    }
    if let Some(number) = if given.is_numeric() { exact_value(value) } else { ExactDecimal::parse(&text) } {
        // In quotes, a small number is more likely a year than a moment in 1970.
        return Ok(
            Some(epoch_seconds(number)).filter(|time| given.is_numeric() || EPOCH_SECONDS.contains(&time.to_f64()))
        );
    }
    match [true, false].map(|day_first| written(&text, Some(day_first), &mut 0)) {
        [Some(one), Some(other)] if one != other => {
            Err(format!("is '{text}', which could have the day or the month first; write '{}' or '{}'", one.0, other.0))
        }
        [Some(time), _] | [_, Some(time)] => Ok(in_zone(time)),
        // Arrow knows a few more forms, such as a zone by its name.
        [None, None] => {
            let zone = if let DataType::Timestamp(_, zone) = ts_type { zone.clone() } else { None };
            Ok(value.cast_to(&DataType::Timestamp(TimeUnit::Nanosecond, zone)).ok().as_ref().and_then(exact_value))
        }
    }
}

fn seconds_of(utc: NaiveDateTime) -> ExactDecimal {
    let utc = utc.and_utc();
    ExactDecimal {
        digits: i128::from(utc.timestamp()) * 1_000_000_000 + i128::from(utc.timestamp_subsec_nanos()),
        places: 9,
    }
}

/// The date and time that a timestamp without a zone shows.
fn local_time(seconds: ExactDecimal) -> Option<NaiveDateTime> {
    let nanoseconds = seconds.digits * 10_i128.pow(9 - seconds.places as u32);
    let whole = nanoseconds.div_euclid(1_000_000_000).try_into().ok()?;
    Some(DateTime::from_timestamp(whole, nanoseconds.rem_euclid(1_000_000_000) as u32)?.naive_utc())
}

/// A number as seconds since 1970. One that the reader takes for a finer unit is in that unit.
fn epoch_seconds(number: ExactDecimal) -> ExactDecimal {
    // A power of ten stands for a time beyond all others.
    if number.to_f64().log10().fract() == 0.0 {
        return number;
    }
    let finer = [3, 6, 9].map(|places| ExactDecimal { places: number.places + places, ..number });
    finer.into_iter().find(|time| EPOCH_SECONDS.contains(&time.to_f64())).unwrap_or(number)
}

/// Reads an `INTERVAL`, or a number in the unit of a column of `ts_type`.
pub fn duration(function: &str, name: &str, ts_type: &DataType, value: &ScalarValue) -> Result<Duration> {
    let wrong = || {
        plan_datafusion_err!(
            "{function}: {name} must be an INTERVAL such as INTERVAL '10 minutes', or a number in the \
                 unit of ts, and not negative; got {}",
            described(value)
        )
    };
    let given = value.data_type();
    let exact = match given {
        DataType::Interval(_) | DataType::Duration(_) => {
            let ScalarValue::IntervalMonthDayNano(Some(span)) =
                value.cast_to(&DataType::Interval(IntervalUnit::MonthDayNano))?
            else {
                return Err(wrong());
            };
            if span.months != 0 {
                return plan_err!("{function}: {name} cannot count months or years, whose length varies; use days");
            }
            ExactDecimal {
                digits: i128::from(span.days) * 86_400_000_000_000 + i128::from(span.nanoseconds),
                places: 9,
            }
        }
        _ => exact_value(value).filter(|_| given.is_numeric()).ok_or_else(wrong)?,
    };
    let clock = Clock::of(ts_type).filter(|_| exact.digits >= 0).ok_or_else(wrong)?;
    if !given.is_numeric() && !ts_type.is_temporal() {
        return plan_err!(
            "{function}: {name} is an INTERVAL, but ts is a plain number of unknown unit; give {name} in \
                 that unit: {name} => {} if ts counts seconds",
            exact.to_f64()
        );
    }
    Ok(Duration::new(clock, exact))
}

/// The interval that the two arguments added by `DefaultInterval` carry in every row. It is open if there are none.
pub(crate) fn default_in(ends: &[ArrayRef], ts_type: &DataType) -> Result<Interval> {
    match ends {
        [since, until] if !since.is_empty() => {
            let (since, until) = (ScalarValue::try_from_array(since, 0)?, ScalarValue::try_from_array(until, 0)?);
            interval("the default interval", ts_type, &since, &until)
        }
        _ => Ok(Interval::default()),
    }
}
