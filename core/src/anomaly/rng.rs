//! Seeded random numbers whose state can be saved.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// A seeded random number generator. Its draws are derived here from raw bits, so that a new release of `rand`
/// changes no score.
#[derive(Debug, Clone)]
pub struct SeededRng(Pcg64Mcg);

impl From<u128> for SeededRng {
    fn from(state: u128) -> Self {
        Self(Pcg64Mcg::new(state))
    }
}

impl From<SeededRng> for u128 {
    fn from(rng: SeededRng) -> Self {
        rng.0.state()
    }
}

impl SeededRng {
    /// A generator whose draws follow from `seed`.
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    /// Draws 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Draws a float uniformly from [0, 1).
    #[inline]
    pub fn share(&mut self) -> f64 {
        (self.bits() >> 11) as i64 as f64 / (1_u64 << 53) as f64
    }

    /// Draws a whole number from 0 to `count - 1`.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }
}
