//! Beats in the latest times of a snippet, by the test that `findings` uses.

use super::history::RowHistory;
use crate::anomaly::evidence::StreamStats;
use crate::chance::beat::{Beat, BeatSearch};
use crate::chance::stream_times::TimeCount;

/// A snippet's times are kept from this occurrence on, since most snippets never get so far. It is a round value.
const FIRST_KEPT: u64 = 3;
/// A test takes at least and at most so many times. They are round values.
const TESTED_TIMES: (usize, usize) = (16, 128);
/// A beat is said at this p-value, 1e-9. It is a round value, small because a stream gives millions of tests.
const LN_WANTED: f64 = -20.7;
/// Its score is minus the logarithm of the p-value, up to this. It is a round value.
const MAX_SCORE: f64 = 50.0;
/// A beat must have been kept for this share of the time so far, or for this many of the stream's rows. They are round
/// values that leave out the even pace of a flood or a download.
const MIN_KEPT: (f64, f64) = (0.1, 20_000.0);
/// Periods within this share of each other count as one. It is a round value.
const SAME_PERIOD: f64 = 0.03;

/// The latest times of one snippet.
#[derive(Debug, Clone, Default)]
pub struct BeatWatch {
    pub(in crate::anomaly) times: Vec<f64>,
    /// The frequency from which times are kept for the next test.
    pub(in crate::anomaly) next_test: u64,
    /// The period that has been found, or 0.
    pub(in crate::anomaly) said_period: f64,
}

impl BeatWatch {
    /// Adds the current update, which makes `frequency` occurrences. The first time that they keep a beat, it returns
    /// that, the length of time over which it was measured, and its score.
    #[inline]
    pub fn add(&mut self, stats: &StreamStats, frequency: u64, history: &RowHistory) -> Option<(Beat, f64, f64)> {
        if self.said_period > 0.0 || frequency < FIRST_KEPT.max(self.next_test) {
            return None;
        }
        self.times.push(stats.elapsed);
        let kept = self.times.len();
        if kept < TESTED_TIMES.0 || !kept.is_power_of_two() {
            return None;
        }
        let found = self.test(stats, history);
        if found.is_some() || kept == TESTED_TIMES.1 {
            // A busy snippet is tested less and less often.
            (self.times, self.next_test) = (Vec::new(), frequency.saturating_add(frequency / 8));
        }
        self.said_period = found.map_or(0.0, |(beat, ..)| beat.period);
        found
    }

    #[cold]
    fn test(&self, stats: &StreamStats, history: &RowHistory) -> Option<(Beat, f64, f64)> {
        let (start, rows) = (self.times[0], self.times.len() as f64);
        let least_kept = stats.elapsed * MIN_KEPT.0.min(MIN_KEPT.1 / stats.updates as f64);
        if stats.elapsed - start < least_kept {
            return None;
        }
        let mut distinct = (Vec::with_capacity(self.times.len()), Vec::with_capacity(self.times.len()));
        distinct.extend(self.times.chunk_by(|a, b| a == b).map(|tied| (tied[0], (0, tied.len() as u64))));
        let (times, counts): (Vec<f64>, Vec<TimeCount>) = distinct;
        let fit =
            BeatSearch::default().fit(&times, &counts, history.step, LN_WANTED).filter(|fit| fit.ln_p <= LN_WANTED)?;
        let (beat, stream, mut ln_p) = (fit.beat(&times, history.step), history.since(start), fit.ln_p.max(-MAX_SCORE));
        // A snippet that has most of the rows is the stream's pulse, and cannot be borrowing it.
        if 2.0 * rows < stream.rows {
            ln_p = fit.ln_p_in_stream(&times, &[-(-rows / stream.rows).ln_1p()], &stream, ln_p);
        }
        (ln_p <= LN_WANTED && beat.kept >= least_kept).then_some((beat, stats.elapsed - start, -ln_p))
    }
}

/// The periods that have been said of the edges of one node.
#[derive(Debug, Clone, Default)]
pub struct Said {
    pub(in crate::anomaly) periods: Vec<f64>,
}

impl Said {
    /// Whether `period` is one of them, or one of them doubled some times, as it is when a timer backs off.
    pub fn explains(&self, period: f64) -> bool {
        self.periods.iter().map(|said| period / said).any(|ratio| {
            let doubled = ratio.log2().round().max(0.0).exp2();
            (ratio / doubled - 1.0).abs() < SAME_PERIOD
        })
    }
}
