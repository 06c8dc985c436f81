//! Two of the three surprises of the `perennial` method, whose score is the largest. `partners.rs` has the third.
//!
//! *Bursty*: the recent count of the snippet, its source or its destination, against what is usual for
//! it. *Subtle*: how unlikely times drawn at random are to start as early and be as evenly spaced.
//! Time is measured in the stream's own mean gap, so neither depends on the unit. docs/anomalies.md
//! derives both.

use std::f64::consts::{E, LN_2, PI};

use super::evidence::{AnomalyKind, StreamStats};
use crate::measure::persistence::PersistenceState;
use crate::time::clock::Clock;

// These constants are round values. docs/anomalies.md says which streams the method was tuned on.

/// Recent counts decay over the time that the stream takes, on average, for this share of its updates so far.
const RECENT_SHARE: f64 = 0.03;
/// The least and the most updates over which recent counts decay.
const RECENT_UPDATES: (f64, f64) = (10.0, 1000.0);
/// Past this chi-squared, an occurrence is kept out of the history, so that a flood never becomes usual.
const FLAGGED: f64 = 100.0;
/// The usual recent count of a snippet that has no history.
const SNIPPET_PRIOR: f64 = 1.0;
/// The usual recent count of a node that has no history.
const NODE_PRIOR: f64 = 0.03;
/// The weight, in the usual count, of the mean count while active. It keeps a node or snippet that works in
/// shifts from being flagged at the start of each.
const WHILE_ACTIVE: f64 = 0.1;
/// The least score of a first occurrence. A score no higher than this is called neither subtle nor bursty.
const SLIGHT: f64 = 1.0;
/// The evidence of regularity grows with every gap, but a timer that has run for long is no stranger for it. So the
/// subtle surprise only nears this value, that of a burst of 400 times the usual.
const MAX_SUBTLE: f64 = 6.0;

/// The recent and the usual rate of one snippet, source or destination.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Activity {
    /// A count that decays with time.
    pub(super) recent: f64,
    /// The elapsed time up to which `recent` has decayed.
    pub(super) at: f64,
    /// How many occurrences were not flagged.
    pub(super) history: f64,
    /// The mean of `recent` at the occurrences that were not flagged.
    pub(super) while_active: f64,
}

impl Activity {
    /// Adds `count` occurrences. Returns how many times the usual the recent count was, at least 1.
    #[inline(always)]
    fn record(&mut self, stats: &StreamStats, recent_share: f64, prior: f64, count: f64) -> f64 {
        if stats.elapsed > self.at {
            let rate = stats.updates as f64 / (stats.elapsed * recent_updates(stats));
            self.recent *= ((self.at - stats.elapsed) * rate).max(-100.0).exp();
            self.at = stats.elapsed;
        }
        let usual = self.history * recent_share + WHILE_ACTIVE * self.while_active + prior;
        let excess = self.recent + (count - 1.0) - usual;
        if excess <= 0.0 || excess * excess < FLAGGED * usual {
            self.history += count;
            self.while_active += (self.recent - self.while_active) * count / (self.history + 1.0);
        }
        self.recent += count;
        1.0 + excess.max(0.0) / usual
    }
}

/// What the `perennial` method keeps for one snippet, beside its persistence state.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct SnippetHistory {
    pub(super) activity: Activity,
    /// How many updates the stream had at its first occurrence.
    pub(super) first_update: f64,
}

/// The state of the `perennial` method.
#[derive(Debug, Clone, Default)]
pub struct Surprise {
    pub(super) snippets: Vec<SnippetHistory>,
    /// Each node's activity as a source and as a destination.
    pub(super) nodes: Vec<[Activity; 2]>,
    /// The smallest step of time so far, or 0.
    pub(super) resolution: f64,
    /// The share of the stream that is recent, as of the current update.
    pub(super) recent_share: f64,
    /// How many times its usual count the burstier of the current update's nodes has reached.
    pub(super) node_burst: f64,
}

impl Surprise {
    /// Records the next update at its two nodes. Call it before the update's snippets are scored.
    #[inline(always)]
    pub fn begin(&mut self, stats: &StreamStats) {
        if stats.step > 0.0 && (self.resolution == 0.0 || stats.step < self.resolution) {
            self.resolution = stats.step;
        }
        let [src, dst] = stats.nodes;
        if src.max(dst) >= self.nodes.len() {
            self.nodes.resize(src.max(dst) + 1, Default::default());
        }
        self.recent_share = recent_updates(stats) / (stats.updates as f64 + recent_updates(stats));
        let from = self.nodes[src][0].record(stats, self.recent_share, NODE_PRIOR, 1.0);
        self.node_burst = from.max(self.nodes[dst][1].record(stats, self.recent_share, NODE_PRIOR, 1.0));
    }

    /// Records `count` new occurrences of the snippet in `slot`, which are its first or not, and returns what their score
    /// needs. `spreading` is the ratio of the update's partners.
    #[inline(always)]
    pub fn observe(&mut self, stats: &StreamStats, slot: usize, (count, is_new): (u64, bool), spreading: f64) -> Signs {
        if slot >= self.snippets.len() {
            self.snippets.resize(slot + 1, SnippetHistory::default());
        }
        let snippet = &mut self.snippets[slot];
        if is_new {
            *snippet = SnippetHistory { first_update: stats.updates as f64, ..SnippetHistory::default() };
        }
        let own_burst = snippet.activity.record(stats, self.recent_share, SNIPPET_PRIOR, count as f64);
        Signs {
            elapsed: stats.elapsed,
            updates: stats.updates as f64,
            resolution: self.resolution,
            first_update: snippet.first_update,
            burst: own_burst.max(self.node_burst),
            spreading,
            is_own_burst: own_burst > 1.0,
            is_new,
        }
    }

    /// Clears the activity of `nodes`, whose numbers will be given out again.
    pub fn forget(&mut self, nodes: &[usize]) {
        for &node in nodes {
            self.nodes[node] = Default::default();
        }
    }
}

/// All that the score of some occurrences needs besides their snippet's state. Any thread can work it out from these.
#[derive(Debug, Clone, Copy)]
pub struct Signs {
    /// The units of time since the interval began.
    pub elapsed: f64,
    updates: f64,
    resolution: f64,
    first_update: f64,
    burst: f64,
    spreading: f64,
    is_own_burst: bool,
    is_new: bool,
}

impl Signs {
    /// The score, and why it is high. `state` must include the occurrences.
    #[inline]
    pub fn score(&self, clock: Clock, state: &PersistenceState) -> (f64, AnomalyKind) {
        let subtle = if self.is_new { SLIGHT } else { subtle(self, clock, state) };
        // A logarithm is at most this fraction, and so is seldom needed beside a subtle surprise.
        let ln =
            |ratio: f64| if (ratio - 1.0) * (ratio + 5.0) > subtle * (4.0 * ratio + 2.0) { ratio.ln() } else { 0.0 };
        let bursty = ln(self.burst);
        let (score, spreading) =
            (bursty.max(subtle), if self.spreading > self.burst { ln(self.spreading) } else { 0.0 });
        if spreading > score || score <= SLIGHT {
            return (score.max(spreading), AnomalyKind::Unknown);
        }
        // A flood is often regular too. Until it has lasted, it is a burst.
        let is_flood = self.is_own_burst && 2.0 * clock.units_between(state.first, state.last) < self.elapsed;
        (score, if subtle > bursty && !is_flood { AnomalyKind::Subtle } else { AnomalyKind::Bursty })
    }
}

#[inline]
fn recent_updates(stats: &StreamStats) -> f64 {
    (stats.updates as f64 * RECENT_SHARE).clamp(RECENT_UPDATES.0, RECENT_UPDATES.1)
}

/// Whether the unevenness of the gaps may be low enough to count. It takes a float's bits for its logarithm, which they
/// never exceed.
#[inline]
fn may_be_even(clock: Clock, state: &PersistenceState, gaps: f64) -> bool {
    let per_span = 1.0 / clock.ticks_between(state.first, state.last);
    let least_log2 = (gaps * per_span).to_bits() as i64 as f64 / (1_u64 << 52) as f64 - 1023.0;
    let least = (least_log2 + (state.gap_sum.rounded + state.gap_sum.error) * per_span) * LN_2;
    least < E / (4.0 * PI) + 1e-6 || !per_span.is_normal()
}

#[inline]
fn subtle(signs: &Signs, clock: Clock, state: &PersistenceState) -> f64 {
    let Signs { elapsed, updates, resolution, first_update, .. } = *signs;
    if state.gaps == 0 {
        return 0.0;
    }
    // Ties count as gaps of no length, as they would on a finer clock.
    let gaps = (state.frequency - 1) as f64;
    let span = clock.units_between(state.first, state.last);
    // The share of the stream before the first occurrence, in updates or in time, and never less than is known.
    let time_before = (elapsed - span + resolution) * updates;
    let chance = gaps * (first_update * elapsed).min(time_before + elapsed);
    let mut surprise = if chance < updates * elapsed { (updates * elapsed / chance).ln() } else { 0.0 };
    // With a fifth of the gaps empty, the rest cannot be even enough.
    if gaps > 1.0 && state.gaps as f64 > 0.8 * gaps && may_be_even(clock, state, gaps) {
        // A coarse clock makes gaps look more alike than they are.
        let rounding = (resolution * gaps / span).powi(2) / 4.0;
        let unevenness = (gaps.ln() - state.entropy(clock) * LN_2).max(0.0) + rounding + 1e-12;
        if unevenness < E / (4.0 * PI) {
            surprise -= (gaps - 1.0) / 2.0 * (4.0 * PI / E * unevenness).ln();
        }
    }
    if surprise > 0.0 { -MAX_SUBTLE * (-surprise / MAX_SUBTLE).exp_m1() } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::anomaly::rng::SeededRng;

    #[test]
    fn no_gaps_that_are_even_enough_are_passed_over() {
        let (mut rng, clock, mut passed_over) = (SeededRng::new(1), Clock::WHOLE_NUMBERS, 0);
        for _ in 0..2000 {
            let (least, mut at) = (1 + rng.below(300), 0);
            let times = (0..4 + least % 9).map(|_| {
                at += (least / 9 + 1 + rng.below(100).pow(2) / 9) as i64;
                at
            });
            let state = PersistenceState::of_sorted(clock, times).unwrap();
            let gaps = state.gaps as f64;
            if !may_be_even(clock, &state, gaps) {
                assert!(gaps.ln() - state.entropy(clock) * LN_2 >= E / (4.0 * PI));
                passed_over += 1;
            }
        }
        assert!((200..1800).contains(&passed_over), "{passed_over}");
    }
}
