//! Every kind of `ts` column as 64-bit ticks that sort as the times do.
//!
//! A nanosecond timestamp keeps its integer, and 10^9 ticks make one unit. A float keeps its bits.
//! Ticks are subtracted before they become floats, so neighbouring nanoseconds stay distinct.

use std::ops::RangeInclusive;

/// A time as a 64-bit integer that sorts as the time does. A `Clock` gives it its meaning.
pub type Tick = i64;

/// How a column's values are stored in ticks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// The tick is the integer itself.
    Signed,
    /// The tick is the integer minus 2^63.
    Unsigned,
    /// The tick is the float's bits, rearranged to sort as the float does.
    Float,
}

/// How the ticks of one column relate to its unit of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Clock {
    pub(super) encoding: Encoding,
    /// A unit of time is 10^places ticks.
    pub(super) places: i8,
    ticks_per_unit: f64,
}

impl Clock {
    /// The clock of a column of integers.
    pub const WHOLE_NUMBERS: Self = Self { encoding: Encoding::Signed, places: 0, ticks_per_unit: 1.0 };

    /// A clock on which a unit of time is 10^`places` ticks.
    pub fn new(encoding: Encoding, places: i8) -> Self {
        Self { encoding, places, ticks_per_unit: 10_i64.pow(places as u32) as f64 }
    }

    /// The distance from `earlier` to `later` in ticks, or on a float clock the difference of the floats.
    #[inline]
    pub fn ticks_between(self, earlier: Tick, later: Tick) -> f64 {
        match self.encoding {
            Encoding::Float => float_of(later) - float_of(earlier),
            _ => later.wrapping_sub(earlier) as u64 as f64,
        }
    }

    /// Converts a distance in ticks to units of time.
    #[inline]
    pub fn in_units(self, ticks: f64) -> f64 {
        if self.places == 0 { ticks } else { ticks / self.ticks_per_unit }
    }

    /// The distance from `earlier` to `later` in units of time.
    #[inline]
    pub fn units_between(self, earlier: Tick, later: Tick) -> f64 {
        self.in_units(self.ticks_between(earlier, later))
    }

    /// The tick nearest to some units of time after `tick`.
    pub fn after(self, tick: Tick, units: f64) -> Tick {
        match self.encoding {
            Encoding::Float => tick_of(float_of(tick) + units),
            _ => tick.saturating_add((units * self.ticks_per_unit).round() as Tick),
        }
    }
}

/// Reverses the order of negative floats' bit patterns. It is its own inverse.
#[inline]
fn ordered(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// The tick of a time on a float clock.
#[inline]
pub fn tick_of(time: f64) -> Tick {
    // Adding zero turns -0.0 into 0.0.
    ordered((time + 0.0).to_bits() as i64)
}

/// The time that a tick of a float clock stands for.
#[inline]
pub fn float_of(tick: Tick) -> f64 {
    f64::from_bits(ordered(tick) as u64)
}

/// The range that holds every tick.
pub const ALL_TIME: RangeInclusive<Tick> = Tick::MIN..=Tick::MAX;

/// The ticks that lie in both ranges, which may be none.
pub fn overlap(a: &RangeInclusive<Tick>, b: &RangeInclusive<Tick>) -> RangeInclusive<Tick> {
    *a.start().max(b.start())..=*a.end().min(b.end())
}
