//! `since`, `until` and durations as a user writes them, placed exactly on a column's clock.

use std::ops::RangeInclusive;

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};

use crate::argument::{as_text, described};
use crate::clock::{Clock, Encoding, Tick, float_of, tick_of};

/// `digits` / 10^`places`. Floats count as they are written, so 0.57 s is 570 ms and not 569.
#[derive(Debug, Clone, Copy)]
struct Exact {
    digits: i128,
    places: i32,
}

impl Exact {
    /// A number in its own unit, or a timestamp or date in seconds.
    fn of(value: &ScalarValue) -> Option<Self> {
        use ScalarValue::*;
        let exact = |digits: i64, places| Some(Self { digits: digits.into(), places });
        match value {
            Date32(Some(days)) => exact(i64::from(*days) * 86_400, 0),
            TimestampSecond(Some(time), _) => exact(*time, 0),
            Date64(Some(time)) | TimestampMillisecond(Some(time), _) => exact(*time, 3),
            TimestampMicrosecond(Some(time), _) => exact(*time, 6),
            TimestampNanosecond(Some(time), _) => exact(*time, 9),
            Float64(Some(number)) => Self::parse(&format!("{number:e}")),
            Float32(Some(number)) => Self::parse(&format!("{number:e}")),
            number if number.data_type().is_numeric() => Self::parse(as_text(&number.cast_to(&DataType::Utf8).ok()?)?),
            _ => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (number, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits = format!("{whole}{fraction}").parse().ok()?;
        Some(Self { digits, places: fraction.len() as i32 - exponent.parse::<i32>().ok()? })
    }

    fn negated(self) -> Self {
        Self { digits: -self.digits, ..self }
    }

    fn to_f64(self) -> f64 {
        format!("{}e{}", self.digits, -self.places).parse().unwrap_or(f64::NAN)
    }

    /// The whole ticks in this many units, and the units left over.
    fn floor(self, places: i8) -> (i128, f64) {
        let shift = i32::from(places) - self.places;
        let factor = 10_i128.checked_pow(shift.unsigned_abs()).unwrap_or(i128::MAX);
        if shift >= 0 {
            return (self.digits.saturating_mul(factor), 0.0);
        }
        let rest = Self { digits: self.digits.rem_euclid(factor), ..self };
        (self.digits.div_euclid(factor), rest.to_f64())
    }
}

/// One end of an interval: the outermost tick inside it, and the units of time beyond that tick.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Bound {
    tick: Tick,
    beyond: f64,
}

/// An interval whose ends may be left to the data.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Interval {
    since: Option<Bound>,
    until: Option<Bound>,
}

impl Interval {
    /// The interval between two values for a column of `ts_type`. NULL leaves an end open.
    pub fn new(function: &str, ts_type: &DataType, since: &ScalarValue, until: &ScalarValue) -> Result<Self> {
        let interval =
            Self { since: bound(function, "since", ts_type, since)?, until: bound(function, "until", ts_type, until)? };
        if let (Some(clock), Some(from), Some(to)) = (Clock::of(ts_type), interval.since, interval.until)
            && from.tick > to.tick
            && clock.units_between(to.tick, from.tick) > (from.beyond + to.beyond) * (1.0 + 1e-12)
        {
            return plan_err!("{function}: since ({}) is after until ({}); swap them", shown(since), shown(until));
        }
        Ok(interval)
    }

    pub fn is_open(&self) -> bool {
        self.since.is_none() && self.until.is_none()
    }

    pub fn is_closed(&self) -> bool {
        self.since.is_some() && self.until.is_some()
    }

    /// Takes each open end from `default`.
    pub fn or(self, default: Self) -> Self {
        Self { since: self.since.or(default.since), until: self.until.or(default.until) }
    }

    pub fn ticks(&self) -> RangeInclusive<Tick> {
        self.since.map_or(Tick::MIN, |end| end.tick)..=self.until.map_or(Tick::MAX, |end| end.tick)
    }

    /// `until` - `since` in units of time, with `first` and `last` for the open ends.
    pub fn length(&self, clock: Clock, first: Tick, last: Tick) -> f64 {
        let since = self.since.unwrap_or(Bound { tick: first, beyond: 0.0 });
        let until = self.until.unwrap_or(Bound { tick: last, beyond: 0.0 });
        clock.units_between(since.tick, until.tick.max(since.tick)) + since.beyond + until.beyond
    }

    /// The units of time from the start to `at`, with `first` for an open start.
    pub fn elapsed(&self, clock: Clock, first: Tick, at: Tick) -> f64 {
        Self { until: None, ..*self }.length(clock, first, at)
    }

    /// Which of `periods` equal parts of a closed interval holds `at`, from 0. The last has both its ends.
    pub fn period_of(&self, clock: Clock, at: Tick, periods: usize) -> usize {
        let elapsed = self.elapsed(clock, at, at);
        ((elapsed * periods as f64 / self.length(clock, at, at)) as usize).min(periods - 1)
    }
}

fn shown(value: &ScalarValue) -> String {
    value.cast_to(&DataType::Utf8).unwrap_or_else(|_| value.clone()).to_string()
}

fn bound(function: &str, name: &str, ts_type: &DataType, value: &ScalarValue) -> Result<Option<Bound>> {
    let Some(clock) = Clock::of(ts_type).filter(|_| !value.is_null()) else { return Ok(None) };
    let wrong = || {
        let wanted = match ts_type.is_temporal() {
            true => "a time such as '2024-03-01 08:00:00'",
            false => "a finite number, as ts is",
        };
        plan_datafusion_err!("{function}: {name} must be {wanted}, not {}", described(value))
    };
    let exact = comparable(value, ts_type).as_ref().and_then(Exact::of).ok_or_else(wrong)?;
    if clock.encoding == Encoding::Float {
        // Widened as the column's own values are, so that a bound taken from it includes its row.
        let time = if let ScalarValue::Float32(Some(time)) = value { f64::from(*time) } else { exact.to_f64() };
        return Ok(Some(Bound { tick: tick_of(time), beyond: 0.0 }));
    }
    let (inward, beyond) = match name {
        "since" => {
            let (negated, beyond) = exact.negated().floor(clock.places);
            (negated.saturating_neg(), beyond)
        }
        _ => exact.floor(clock.places),
    };
    let inward = inward.saturating_sub(if clock.encoding == Encoding::Unsigned { 1 << 63 } else { 0 });
    let tick = inward.clamp(Tick::MIN.into(), Tick::MAX.into());
    let off_the_clock = clock.in_units(inward.abs_diff(tick) as f64);
    Ok(Some(Bound { tick: tick as Tick, beyond: beyond + off_the_clock }))
}

/// `value` as a number or an instant. Text and times without a zone are read in the column's zone.
fn comparable(value: &ScalarValue, ts_type: &DataType) -> Option<ScalarValue> {
    let given = value.data_type();
    if given.is_numeric() {
        return Some(value.clone());
    }
    if !ts_type.is_temporal() {
        return None;
    }
    let zone = if let DataType::Timestamp(_, zone) = ts_type { zone.clone() } else { None };
    let in_zone = |unit| value.cast_to(&DataType::Timestamp(unit, zone.clone())).ok();
    match given {
        DataType::Timestamp(_, Some(_)) => Some(value.clone()),
        DataType::Timestamp(unit, None) => in_zone(unit),
        DataType::Date32 | DataType::Date64 => {
            let midnight = value.cast_to(&DataType::Timestamp(TimeUnit::Millisecond, None)).ok()?;
            comparable(&midnight, ts_type)
        }
        _ => as_text(value).and_then(|_| in_zone(TimeUnit::Nanosecond).or_else(|| in_zone(TimeUnit::Microsecond))),
    }
}

/// A length of time on one clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Duration {
    Ticks(u64),
    Float(f64),
}

impl Duration {
    /// Reads an `INTERVAL`, or a number in the unit of a column of `ts_type`.
    pub fn new(function: &str, name: &str, ts_type: &DataType, value: &ScalarValue) -> Result<Self> {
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
                Exact { digits: i128::from(span.days) * 86_400_000_000_000 + i128::from(span.nanoseconds), places: 9 }
            }
            _ => Exact::of(value).filter(|_| given.is_numeric()).ok_or_else(wrong)?,
        };
        let clock = Clock::of(ts_type).filter(|_| exact.digits >= 0).ok_or_else(wrong)?;
        if !given.is_numeric() && !ts_type.is_temporal() {
            return plan_err!(
                "{function}: {name} is an INTERVAL, but ts is a plain number of unknown unit; give {name} in \
                 that unit: {name} => {} if ts counts seconds",
                exact.to_f64()
            );
        }
        Ok(match clock.encoding {
            Encoding::Float => Self::Float(exact.to_f64()),
            _ => Self::Ticks(u64::try_from(exact.floor(clock.places).0).unwrap_or(u64::MAX)),
        })
    }

    /// Whether `later` comes no more than this long after `earlier`.
    #[inline]
    pub fn covers(self, earlier: Tick, later: Tick) -> bool {
        match self {
            Self::Ticks(ticks) => later.wrapping_sub(earlier) as u64 <= ticks,
            Self::Float(units) => float_of(later) - float_of(earlier) <= units,
        }
    }

    /// A tick at or before every tick that this duration covers up to `later`.
    pub fn before(self, later: Tick) -> Tick {
        match self {
            Self::Ticks(ticks) => later.saturating_sub_unsigned(ticks),
            Self::Float(_) if later == Tick::MIN => later,
            // Twice as far, as the subtraction in `covers` rounds.
            Self::Float(units) => tick_of((float_of(later) - 2.0 * units).next_down()),
        }
    }
}
