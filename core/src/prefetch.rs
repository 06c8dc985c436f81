//! Asking for memory ahead of its use, so that several cache misses overlap.

const CACHE_LINE: usize = 64;

/// As `prefetch`, for an item that may reach into further cache lines.
#[inline(always)]
pub fn prefetch_wide<T>(items: &[T], index: usize) {
    for offset in (0..size_of::<T>()).step_by(CACHE_LINE) {
        prefetch_address(items.as_ptr().wrapping_add(index).wrapping_byte_add(offset));
    }
    prefetch(items, index + 1);
}

/// Starts to load the item at `index` into the cache. An index past the end does no harm.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_address(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
fn prefetch_address<T>(address: *const T) {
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
