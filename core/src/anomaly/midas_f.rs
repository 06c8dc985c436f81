//! MIDAS-F (Bhatia et al. 2022): MIDAS-R, with counts that scored high kept out of the totals.

use super::evidence::StreamStats;
use super::midas::{ALL_BUCKETS, places_of};

/// A count that scores this much is replaced by its expected value. It is the paper's threshold.
const THRESHOLD: f64 = 1000.0;

/// One cell of a count-min sketch. The times that have ended since `time` are applied on use, which spares a sweep.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct FilteredBucket {
    /// The count over the times that have ended.
    pub(super) total: f64,
    pub(super) current: f64,
    pub(super) time: u64,
    /// Whether its latest score reached the threshold.
    pub(super) is_flagged: bool,
}

impl FilteredBucket {
    /// Ends every time before `now`. Each adds the current count or the mean so far to the total, and halves the count.
    #[inline]
    fn catch_up(&mut self, now: u64) {
        let left = 0.5_f64.powi((now - self.time).min(200) as i32);
        if !self.is_flagged {
            self.total += 2.0 * self.current * (1.0 - left);
        } else if self.time > 1 {
            self.total *= (now - 1) as f64 / (self.time - 1) as f64;
        }
        (self.current, self.time) = (self.current * left, now);
    }
}

/// The state of the `midas_f` method.
#[derive(Debug, Clone)]
pub struct MidasF {
    /// The sketches of edges, sources and destinations, end to end.
    pub(super) buckets: Vec<FilteredBucket>,
    pub(super) seed: u64,
}

impl MidasF {
    /// Empty sketches whose hash functions follow from `seed`.
    pub fn new(seed: u64) -> Self {
        Self { buckets: vec![FilteredBucket::default(); ALL_BUCKETS], seed }
    }

    /// Counts the latest update, and returns the largest chi-squared of its edge, source and destination.
    #[inline]
    pub fn score(&mut self, stats: &StreamStats) -> f64 {
        let (t, mut largest) = (stats.distinct_times as f64, 0.0_f64);
        for places in places_of(stats, self.seed) {
            let (mut total, mut current) = (f64::MAX, f64::MAX);
            for place in places {
                let bucket = &mut self.buckets[place];
                if bucket.time != stats.distinct_times {
                    bucket.catch_up(stats.distinct_times);
                }
                bucket.current += 1.0;
                (total, current) = (total.min(bucket.total), current.min(bucket.current));
            }
            let score = if total > 0.0 { (current + total - current * t).powi(2) / (total * (t - 1.0)) } else { 0.0 };
            for place in places {
                self.buckets[place].is_flagged = score >= THRESHOLD;
            }
            largest = largest.max(score);
        }
        largest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn catching_up_equals_a_sweep_at_the_end_of_every_time() {
        for is_flagged in [false, true] {
            let start = FilteredBucket { total: 12.0, current: 5.0, time: 7, is_flagged };
            let (mut lazy, mut swept) = (start, start);
            lazy.catch_up(19);
            for ended in 7..19 {
                swept.total += if is_flagged { swept.total / f64::from(ended - 1) } else { swept.current };
                swept.current /= 2.0;
            }
            assert!((lazy.total - swept.total).abs() < 1e-9 && lazy.current == swept.current);
        }
    }
}
