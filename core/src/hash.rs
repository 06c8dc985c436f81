//! The one hash whose values are stable.
//!
//! It fixes the scores of MIDAS-R, the synthetic stream and a digest in checkpoints, so it must never change.

/// Hashes some words to one.
#[inline]
pub fn hash(key: &[u64]) -> u64 {
    let mix = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    mix(
        key.iter().fold(0x243f_6a88_85a3_08d3, |hash, word| mix(hash ^ word, 0x9e37_79b9_7f4a_7c15)),
        0xd6e8_feb8_6659_fd93,
    )
}

#[cfg(test)]
mod tests {
    use super::hash;

    #[test]
    fn its_values_are_those_of_the_first_release() {
        assert_eq!(
            [hash(&[]), hash(&[0]), hash(&[1]), hash(&[1, 2]), hash(&[u64::MAX, 7, 1 << 40])],
            [215668962258908695, 16757099066756008754, 17140302765078314655, 6428308448093430624, 11066078446236777641]
        );
    }
}
