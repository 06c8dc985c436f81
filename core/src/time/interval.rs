//! Intervals and durations, placed exactly on a column's clock.

use std::ops::RangeInclusive;

use super::clock::{Clock, Encoding, Tick, float_of, tick_of};

/// The number `digits` / 10^`places`. Floats count as they are written, so 0.57 s is 570 ms and not 569.
#[derive(Debug, Clone, Copy)]
pub struct ExactDecimal {
    pub digits: i128,
    pub places: i32,
}

impl ExactDecimal {
    /// Reads a decimal number, which may have an exponent.
    pub fn parse(text: &str) -> Option<Self> {
        let (number, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits = format!("{whole}{fraction}").parse().ok()?;
        Some(Self { digits, places: fraction.len() as i32 - exponent.parse::<i32>().ok()? })
    }

    fn negated(self) -> Self {
        Self { digits: -self.digits, ..self }
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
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
pub struct Bound {
    tick: Tick,
    beyond: f64,
}

impl Bound {
    /// The bound that lies exactly on a tick.
    pub fn at(tick: Tick) -> Self {
        Self { tick, beyond: 0.0 }
    }

    /// The start of an interval, at `time` in the clock's unit.
    pub fn since(clock: Clock, time: ExactDecimal) -> Self {
        let (negated, beyond) = time.negated().floor(clock.places);
        Self::on_clock(clock, time, negated.saturating_neg(), beyond)
    }

    /// The end of an interval, at `time` in the clock's unit.
    pub fn until(clock: Clock, time: ExactDecimal) -> Self {
        let (inward, beyond) = time.floor(clock.places);
        Self::on_clock(clock, time, inward, beyond)
    }

    fn on_clock(clock: Clock, time: ExactDecimal, inward: i128, beyond: f64) -> Self {
        let inward = match clock.encoding {
            Encoding::Float => return Self::at(tick_of(time.to_f64())),
            Encoding::Unsigned => inward.saturating_sub(1 << 63),
            Encoding::Signed => inward,
        };
        let tick = inward.clamp(Tick::MIN.into(), Tick::MAX.into());
        let off_the_clock = clock.in_units(inward.abs_diff(tick) as f64);
        Self { tick: tick as Tick, beyond: beyond + off_the_clock }
    }
}

/// An interval whose ends may be left to the data.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Interval {
    since: Option<Bound>,
    until: Option<Bound>,
}

impl Interval {
    /// The interval between two bounds. A missing bound leaves that end open.
    pub fn new(since: Option<Bound>, until: Option<Bound>) -> Self {
        Self { since, until }
    }

    /// Whether it starts after it ends.
    pub fn is_reversed(&self, clock: Clock) -> bool {
        let (Some(from), Some(to)) = (self.since, self.until) else { return false };
        from.tick > to.tick && clock.units_between(to.tick, from.tick) > (from.beyond + to.beyond) * (1.0 + 1e-12)
    }

    /// Whether both ends are given.
    pub fn is_closed(&self) -> bool {
        self.since.is_some() && self.until.is_some()
    }

    /// Takes each open end from `default`.
    pub fn or(self, default: Self) -> Self {
        Self { since: self.since.or(default.since), until: self.until.or(default.until) }
    }

    /// The range of ticks inside the interval.
    pub fn ticks(&self) -> RangeInclusive<Tick> {
        self.since.map_or(Tick::MIN, |end| end.tick)..=self.until.map_or(Tick::MAX, |end| end.tick)
    }

    /// `until` - `since` in units of time, with `first` and `last` for the open ends.
    #[inline]
    pub fn length(&self, clock: Clock, first: Tick, last: Tick) -> f64 {
        let since = self.since.unwrap_or(Bound { tick: first, beyond: 0.0 });
        let until = self.until.unwrap_or(Bound { tick: last, beyond: 0.0 });
        clock.units_between(since.tick, until.tick.max(since.tick)) + since.beyond + until.beyond
    }

    /// The units of time from the start to `at`, with `first` for an open start.
    #[inline]
    pub fn elapsed(&self, clock: Clock, first: Tick, at: Tick) -> f64 {
        Self { until: None, ..*self }.length(clock, first, at)
    }

    /// Which of `periods` equal parts of a closed interval holds `at`, from 0. The last has both its ends.
    pub fn period_of(&self, clock: Clock, at: Tick, periods: usize) -> usize {
        let elapsed = self.elapsed(clock, at, at);
        ((elapsed * periods as f64 / self.length(clock, at, at)) as usize).min(periods - 1)
    }
}

/// A length of time on one clock: whole ticks, or units of time on a float clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Duration {
    Ticks(u64),
    Float(f64),
}

impl Duration {
    /// The duration of `length` units of time, which is not negative.
    pub fn new(clock: Clock, length: ExactDecimal) -> Self {
        match clock.encoding {
            Encoding::Float => Self::Float(length.to_f64()),
            _ => Self::Ticks(u64::try_from(length.floor(clock.places).0).unwrap_or(u64::MAX)),
        }
    }

    /// The length in ticks, or on a float clock in units of time.
    pub fn ticks(self) -> f64 {
        match self {
            Self::Ticks(ticks) => ticks as f64,
            Self::Float(units) => units,
        }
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
