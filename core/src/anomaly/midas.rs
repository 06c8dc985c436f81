//! MIDAS-R (Bhatia et al. 2020): a chi-squared test of the current count of an edge and of its two nodes.

use super::evidence::StreamStats;
use crate::hash::hash;

/// The number of hash functions in a count-min sketch. It is a small round value, since every update visits each row.
const ROWS: usize = 2;
/// The number of buckets in a row. It is a round value that fixes the sketches' memory.
const BUCKETS: usize = 1024;
/// The number of buckets in the sketches of edges, sources and destinations together.
pub(super) const ALL_BUCKETS: usize = 3 * ROWS * BUCKETS;

/// The buckets of the latest update's edge, source and destination, each in its own sketch.
#[inline]
pub(super) fn places_of(stats: &StreamStats, seed: u64) -> [[usize; ROWS]; 3] {
    let [src, dst] = stats.nodes.map(|node| node as u64);
    let keys = [src << 32 | dst, src, dst];
    std::array::from_fn(|sketch| {
        let bits = hash(&[seed, keys[sketch]]) as usize;
        std::array::from_fn(|row| (sketch * ROWS + row) * BUCKETS + (bits >> (16 * row)) % BUCKETS)
    })
}

/// One cell of a count-min sketch, with its count over all time and its decaying current count.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct SketchBucket {
    pub(super) total: f64,
    pub(super) current: f64,
    /// The time up to which `current` has been halved. Halving on use spares a sweep at every new time.
    pub(super) time: u64,
}

/// The state of the `midas_r` method.
#[derive(Debug, Clone)]
pub struct Midas {
    /// The sketches of edges, sources and destinations, end to end.
    pub(super) buckets: Vec<SketchBucket>,
    pub(super) seed: u64,
}

impl Midas {
    /// Empty sketches whose hash functions follow from `seed`.
    pub fn new(seed: u64) -> Self {
        Self { buckets: vec![SketchBucket::default(); ALL_BUCKETS], seed }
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
                    bucket.current *= 0.5_f64.powi((stats.distinct_times - bucket.time).min(200) as i32);
                    bucket.time = stats.distinct_times;
                }
                bucket.total += 1.0;
                bucket.current += 1.0;
                (total, current) = (total.min(bucket.total), current.min(bucket.current));
            }
            largest = largest.max((current * t - total).powi(2) / total);
        }
        if stats.distinct_times == 1 { 0.0 } else { largest / (t - 1.0) }
    }
}
