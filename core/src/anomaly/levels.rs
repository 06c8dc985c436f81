//! A score's level: by how many standard deviations it exceeds the median of the scores so far.

/// The level of every score that is three or more standard deviations above the median.
pub const HIGHEST_LEVEL: u8 = 3;
/// Shifting an `f32` by this leaves its exponent and six more bits, so a bin is at most 1.6% wide.
const BIN_SHIFT: u32 = 17;

/// The running variance and approximate median of the scores so far.
#[derive(Debug, Clone, Default)]
pub struct Levels {
    pub(super) count: u64,
    pub(super) mean: f64,
    pub(super) squares: f64,
    /// How many scores each bin has had, and the latest.
    pub(super) bins: Vec<(u64, f64)>,
    pub(super) median: f64,
    pub(super) next_median_at: u64,
}

impl Levels {
    /// Records the next score, which is not negative, and returns its level.
    #[inline]
    pub fn level(&mut self, score: f64) -> u8 {
        self.count += 1;
        let step = score - self.mean;
        self.mean += step / self.count as f64;
        self.squares += step * (score - self.mean);
        let bin = ((score as f32).abs().to_bits() >> BIN_SHIFT) as usize;
        if bin >= self.bins.len() {
            self.bins.resize(bin + 1, (0, 0.0));
        }
        self.bins[bin] = (self.bins[bin].0 + 1, score);
        if self.count >= self.next_median_at {
            self.find_median();
        }
        let excess = score - self.median;
        if excess <= 0.0 {
            return 0;
        }
        // The cast saturates, and makes 0 of NaN.
        ((excess / (self.squares / self.count as f64).sqrt()) as u8).min(HIGHEST_LEVEL)
    }

    fn find_median(&mut self) {
        let mut passed = 0;
        let middle = self.bins.iter().find(|(scores, _)| {
            passed += scores;
            2 * passed >= self.count
        });
        self.median = middle.map_or(0.0, |(_, score)| *score);
        // Half a percent more scores can move it by a quarter of a percentile.
        self.next_median_at = self.count + 1 + self.count / 200;
    }
}
