//! The persistence measure, and the five numbers that it needs of an event.
//!
//! Times 1, 2 and 5 leave `first` 1, `last` 5, `frequency` 3, `gaps` 2 and a gap sum of
//! 1 log2 1 + 3 log2 3. In the interval [1, 5] that gives W 1, F 0.602, S 1.811 and P 1.090.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::logarithm::weight;
use crate::time::clock::{Clock, Tick};

/// The powers of width, frequency and spread in P.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Exponents {
    pub alpha: f64,
    pub beta: f64,
    pub gamma: f64,
}

impl Exponents {
    /// The exponents' names, in the order that `new` takes them.
    pub const NAMES: [&str; 3] = ["alpha", "beta", "gamma"];
    /// The exponents that make P the plain product of W, F and S.
    pub const ONES: Self = Self::new([1.0; 3]);

    /// Takes alpha, beta and gamma, in that order.
    pub const fn new([alpha, beta, gamma]: [f64; 3]) -> Self {
        Self { alpha, beta, gamma }
    }
}

/// The three factors of persistence: width, frequency and spread.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Components {
    pub w: f64,
    pub f: f64,
    pub s: f64,
}

impl Components {
    /// The components of an event that never occurred.
    pub const NEVER: Self = Self { w: 0.0, f: 0.0, s: 1.0 };

    /// Computes P = W^alpha F^beta S^gamma.
    #[inline]
    pub fn persistence(self, exponents: Exponents) -> f64 {
        power(self.w, exponents.alpha) * power(self.f, exponents.beta) * power(self.s, exponents.gamma)
    }
}

#[inline]
fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 1.0 || base == 1.0 { base } else { slow_power(base, exponent) }
}

/// Stays out of line, or the compiler would compute the power even where it is not needed.
#[inline(never)]
fn slow_power(base: f64, exponent: f64) -> f64 {
    base.powf(exponent)
}

/// A sum that keeps its own rounding error, so that the order of the terms does not show in it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct CompensatedSum {
    pub rounded: f64,
    pub error: f64,
}

impl CompensatedSum {
    #[inline]
    pub(crate) fn add(&mut self, term: f64) {
        let sum = self.rounded + term;
        let taken = sum - self.rounded;
        self.error += (self.rounded - (sum - taken)) + (term - taken);
        self.rounded = sum;
    }
}

/// All that persistence needs to know of an event's occurrences.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PersistenceState {
    pub first: Tick,
    pub last: Tick,
    /// The number of occurrences. It saturates, and whoever reports it must refuse anything past `i64::MAX`.
    pub frequency: u64,
    /// The number of gaps between distinct times.
    pub gaps: u64,
    /// The sum of g log2 g. Entropy does not depend on the unit, so g is in ticks.
    pub(crate) gap_sum: CompensatedSum,
}

impl PersistenceState {
    /// How many 64-bit words a packed state takes.
    pub const WORDS: usize = 6;

    /// The state of `count` occurrences at one time.
    #[inline]
    pub fn new(at: Tick, count: u64) -> Self {
        Self { first: at, last: at, frequency: count, gaps: 0, gap_sum: CompensatedSum::default() }
    }

    /// The state of one occurrence at each of `ticks`, which are sorted, or `None` if there are none.
    pub fn of_sorted(clock: Clock, ticks: impl IntoIterator<Item = Tick>) -> Option<Self> {
        let mut ticks = ticks.into_iter();
        let mut state = Self::new(ticks.next()?, 1);
        for at in ticks {
            state.record(clock, at, 1);
        }
        Some(state)
    }

    /// Adds `count` occurrences at a time no earlier than the last.
    #[inline]
    pub fn record(&mut self, clock: Clock, at: Tick, count: u64) {
        let gap = self.advance(clock, at, count);
        if gap != 0.0 {
            self.add_weight(weight(gap));
        }
    }

    /// Counts occurrences as `record` does, and returns the gap in ticks, which is 0 for a tie. The caller must
    /// pass the gap's weight to `add_weight`, and so can weigh many gaps at once.
    #[inline]
    pub fn advance(&mut self, clock: Clock, at: Tick, count: u64) -> f64 {
        debug_assert!(at >= self.last);
        self.frequency = self.frequency.saturating_add(count);
        self.gaps += u64::from(at != self.last);
        clock.ticks_between(std::mem::replace(&mut self.last, at), at)
    }

    /// Adds the weight, g log2 g, of a gap that `advance` returned.
    #[inline]
    pub fn add_weight(&mut self, weight: f64) {
        self.gap_sum.add(weight);
    }

    /// Merges in a state that starts no earlier than this one ends.
    #[inline]
    pub fn append(&mut self, clock: Clock, later: &Self) {
        self.record(clock, later.first, later.frequency);
        self.gap_sum.add(later.gap_sum.rounded);
        self.gap_sum.error += later.gap_sum.error;
        self.gaps += later.gaps;
        self.last = later.last;
    }

    /// The entropy of the gaps between occurrences, in bits. There must be at least one gap.
    #[inline]
    pub fn entropy(&self, clock: Clock) -> f64 {
        let span = clock.ticks_between(self.first, self.last);
        span.log2() - (self.gap_sum.rounded + self.gap_sum.error) / span
    }

    /// W, F and S in an interval that is `length` units of time long.
    #[inline]
    pub fn components(&self, clock: Clock, length: f64) -> Components {
        let span = clock.ticks_between(self.first, self.last);
        let mut s = 1.0;
        if self.gaps > 1 {
            s += (self.entropy(clock) / (self.gaps as f64).log2()).clamp(0.0, 1.0);
        }
        let w = (clock.in_units(span) + 1.0) / (length + 1.0);
        Components { w, f: log_frequency(self.frequency), s }
    }

    /// Packs the state into words, of which the first is the time of the first occurrence.
    #[inline]
    pub fn to_words(&self) -> [u64; Self::WORDS] {
        let CompensatedSum { rounded, error } = self.gap_sum;
        [self.first as u64, self.last as u64, self.frequency, self.gaps, rounded.to_bits(), error.to_bits()]
    }

    /// Unpacks a state that `to_words` packed.
    #[inline]
    pub fn from_words([first, last, frequency, gaps, rounded, error]: [u64; Self::WORDS]) -> Self {
        let gap_sum = CompensatedSum { rounded: f64::from_bits(rounded), error: f64::from_bits(error) };
        Self { first: first as Tick, last: last as Tick, frequency, gaps, gap_sum }
    }
}

/// Computes F = log10(frequency + 1). Most snippets are rare, so small counts come from a table.
#[inline]
fn log_frequency(frequency: u64) -> f64 {
    static SMALL: LazyLock<[f64; 256]> = LazyLock::new(|| std::array::from_fn(|n| (n as f64 + 1.0).log10()));
    if frequency < 256 { SMALL[frequency as usize] } else { (frequency as f64 + 1.0).log10() }
}
