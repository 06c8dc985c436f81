//! The persistence of a set of times that gains and loses members in any order.

use std::collections::BTreeMap;

use super::logarithm::weight;
use super::persistence::{CompensatedSum, PersistenceState};
use crate::time::clock::{Clock, Tick};

/// The times in a window frame. Each change costs the logarithm of their number.
#[derive(Debug, Default)]
pub struct SlidingState {
    counts: BTreeMap<Tick, u64>,
    frequency: u64,
    gap_sum: CompensatedSum,
}

impl SlidingState {
    /// Adds one occurrence.
    pub fn insert(&mut self, clock: Clock, at: Tick) {
        self.frequency += 1;
        let count = self.counts.entry(at).or_default();
        *count += 1;
        if *count == 1 {
            self.split_gap(clock, at, 1.0);
        }
    }

    /// Takes away one occurrence, if there is one at that time.
    pub fn remove(&mut self, clock: Clock, at: Tick) {
        let Some(count) = self.counts.get_mut(&at) else { return };
        self.frequency -= 1;
        *count -= 1;
        if *count == 0 {
            self.counts.remove(&at);
            self.split_gap(clock, at, -1.0);
        }
    }

    /// Replaces the gap around `at` by the two on either side of it. A `sign` of -1 undoes that.
    fn split_gap(&mut self, clock: Clock, at: Tick, sign: f64) {
        let before = self.counts.range(..at).next_back().map(|(&tick, _)| tick);
        let after = self.counts.range(at..).map(|(&tick, _)| tick).find(|&tick| tick != at);
        for (from, to, sign) in [(before, Some(at), sign), (Some(at), after, sign), (before, after, -sign)] {
            if let Some((from, to)) = from.zip(to) {
                self.gap_sum.add(sign * weight(clock.ticks_between(from, to)));
            }
        }
    }

    /// The state of the times that it holds, unless there are none.
    pub fn state(&self) -> Option<PersistenceState> {
        let (&first, &last) = (self.counts.first_key_value()?.0, self.counts.last_key_value()?.0);
        let gaps = self.counts.len() as u64 - 1;
        Some(PersistenceState { first, last, frequency: self.frequency, gaps, gap_sum: self.gap_sum })
    }

    /// About how much memory it takes. A B-tree's nodes are at least half full.
    pub fn bytes(&self) -> usize {
        self.counts.len() * 2 * size_of::<(Tick, u64)>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::hash;

    #[test]
    fn equals_the_state_of_the_sorted_times_after_any_change() {
        let (clock, mut sliding, mut times) = (Clock::WHOLE_NUMBERS, SlidingState::default(), Vec::new());
        for step in 0..3000 {
            let bits = hash(&[step]);
            if times.len() as u64 > bits % 20 {
                sliding.remove(clock, times.remove((bits >> 8) as usize % times.len()));
            } else {
                // Now and then a huge gap comes and goes, and must leave no rounding behind.
                let at = if bits.is_multiple_of(31) { 1 << 60 } else { (bits >> 16) as Tick % 40 };
                times.insert(times.partition_point(|&other| other < at), at);
                sliding.insert(clock, at);
            }
            let summary = |state: PersistenceState| {
                (state.first, state.last, state.frequency, state.gaps, (state.components(clock, 1.0).s * 1e6).round())
            };
            assert_eq!(sliding.state().map(summary), PersistenceState::of_sorted(clock, times.clone()).map(summary));
        }
    }
}
