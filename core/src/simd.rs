//! Running a hot loop with the newer instructions of the processor at hand.

/// Calls `work`, compiled for AVX2 and the bit instructions if the processor has them. Only code that is inlined into it
/// gains, so mark the closure and what it calls `#[inline(always)]`. Floats give the same bits either way.
#[inline(always)]
pub fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("popcnt") {
        #[target_feature(enable = "avx2,bmi1,popcnt")]
        fn wide<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has these features.
        return unsafe { wide(work) };
    }
    work()
}
