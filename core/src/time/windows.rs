//! Windows of one width that start at even steps.

use super::clock::{Tick, float_of, tick_of};
use super::interval::Duration;

/// Windows numbered from 0. Each holds its start and not its end. Both durations are above 0, and on one clock.
#[derive(Debug, Clone, Copy)]
pub struct TimeWindows {
    pub origin: Tick,
    pub width: Duration,
    pub step: Duration,
    /// Whether times are 32-bit floats, to which the bounds are rounded.
    pub is_narrow: bool,
}

impl TimeWindows {
    /// The start and the end of a window.
    pub fn bounds(self, number: u64) -> (Tick, Tick) {
        if let (Duration::Ticks(width), Duration::Ticks(step)) = (self.width, self.step) {
            let start = self.origin.saturating_add_unsigned(number.saturating_mul(step));
            return (start, start.saturating_add_unsigned(width));
        }
        let after = |steps: f64| float_of(self.origin) + steps * self.step.ticks();
        let (start, steps_wide) = (after(number as f64), self.width.ticks() / self.step.ticks());
        // Where a window ends as a later one starts, rounding must leave no gap between them.
        let end =
            if steps_wide.fract() == 0.0 { after(number as f64 + steps_wide) } else { start + self.width.ticks() };
        [start, end].map(|time| tick_of(if self.is_narrow { f64::from(time as f32) } else { time })).into()
    }

    /// The first window from `number` on that ends after `time`, unless the clock or the numbers end before.
    pub fn first_past(self, number: u64, time: Tick) -> Option<u64> {
        let (mut from, mut to) = (number, u64::MAX);
        while from < to {
            let middle = from.midpoint(to);
            if self.bounds(middle).1 > time {
                to = middle;
            } else {
                from = middle + 1;
            }
        }
        (from < u64::MAX).then_some(from)
    }
}
