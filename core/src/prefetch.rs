//! Asking for memory ahead of its use, so that several cache misses overlap.

/// As `prefetch`, for an item that may reach into a second cache line.
#[inline(always)]
pub fn prefetch_wide<T>(items: &[T], index: usize) {
    prefetch(items, index);
    prefetch(items, index + 1);
}

/// Starts to load the item at `index` into the cache. An index past the end does no harm.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch changes nothing, and does not fault at any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
