//! g log2 g, the one costly step of updating a persistence state, in a form that the compiler can vectorize.
//!
//! It has no table, branch or fused multiply, so every processor and every width gives the same bits.

/// The bits of the square root of a half.
const ROOT_HALF: u64 = 0x3fe6_a09e_667f_3bcd;
const MANTISSA: u64 = (1 << 52) - 1;
const TWO_TO_52: f64 = (1_u64 << 52) as f64;

/// Computes `gap * log2(gap)` to within a few units in the last place. A gap of 0 gives 0.
#[inline(always)]
pub fn weight(gap: f64) -> f64 {
    // gap = 2^exponent * near_one, with near_one within a factor of root two of 1.
    let shifted = gap.to_bits() + (1_f64.to_bits() - ROOT_HALF);
    let exponent = f64::from_bits(TWO_TO_52.to_bits() | shifted >> 52) - (TWO_TO_52 + 1023.0);
    let near_one = f64::from_bits((shifted & MANTISSA) + ROOT_HALF);
    // ln x = 2 (s + s^3/3 + s^5/5 + …), summed in pairs to keep the chain short.
    let s = (near_one - 1.0) / (near_one + 1.0);
    let z = s * s;
    let (z2, pair) = (z * z, |odd: f64| 1.0 / odd + z * (1.0 / (odd + 2.0)));
    let z4 = z2 * z2;
    let series = (pair(1.0) + z2 * pair(5.0)) + z4 * ((pair(9.0) + z2 * pair(13.0)) + z4 * pair(17.0));
    gap * (exponent + s * series * (2.0 * std::f64::consts::LOG2_E))
}

/// Replaces each gap by its weight.
pub fn weigh(gaps: &mut [f64]) {
    crate::simd::with_avx2(
        #[inline(always)]
        || gaps.iter_mut().for_each(|gap| *gap = weight(*gap)),
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equals_the_standard_logarithm_at_any_width() {
        let spread = (-60_000..60_000).map(|step| 1.0113_f64.powi(step));
        let gaps: Vec<f64> = spread.chain((1..5000).map(f64::from)).chain([1.0_f64.next_up()]).collect();
        let mut weights = gaps.clone();
        weigh(&mut weights);
        for (gap, wide) in gaps.into_iter().zip(weights) {
            assert_eq!(wide, weight(gap));
            assert!((wide - gap * gap.log2()).abs() <= 1e-15 * wide.abs(), "{gap}");
        }
        assert_eq!([0.0, 1.0, 8.0].map(weight), [0.0, 0.0, 24.0]);
    }
}
