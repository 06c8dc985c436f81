//! Finding bytes in text with vector instructions. Each result has a bit for each byte, the first byte's lowest.

use wide::u8x16;

/// The `N` bytes of `text` from `start` on, with zeros past its end.
#[inline(always)]
pub fn padded<const N: usize>(text: &[u8], start: usize) -> [u8; N] {
    #[cold]
    fn short<const N: usize>(rest: &[u8]) -> [u8; N] {
        let mut bytes = [0; N];
        bytes[..rest.len()].copy_from_slice(rest);
        bytes
    }
    let rest = text.get(start..).unwrap_or_default();
    rest.first_chunk().copied().unwrap_or_else(|| short(rest))
}

/// Sixty-four bytes of text.
pub struct Block([u8x16; 4]);

impl Block {
    /// How many bytes a block has.
    pub const BYTES: usize = 64;

    /// The block at `start`, with zeros past the end of `text`.
    #[inline(always)]
    pub fn at(text: &[u8], start: usize) -> Self {
        let bytes: [u8; Self::BYTES] = padded(text, start);
        Self(std::array::from_fn(|part| u8x16::from_array(bytes.as_chunks().0[part])))
    }

    /// Where it has one of `bytes`.
    #[inline(always)]
    pub fn find<const N: usize>(&self, bytes: [u8; N]) -> u64 {
        let mut mask = 0;
        for (part, vector) in self.0.iter().enumerate() {
            let found = bytes.iter().fold(u8x16::splat(0), |found, &byte| found | vector.simd_eq(u8x16::splat(byte)));
            mask |= u64::from(found.to_bitmask()) << (16 * part);
        }
        mask
    }
}

#[inline(always)]
fn at_most(vector: u8x16, most: u8) -> u8x16 {
    vector.min(u8x16::splat(most)).simd_eq(vector)
}

/// The 16 bytes from `start` on, unless `text` ends before.
#[inline(always)]
pub fn sixteen(text: &[u8], start: usize) -> Option<[u8; 16]> {
    text.get(start..start + 16)?.try_into().ok()
}

/// Which of some bytes are digits.
#[inline(always)]
pub fn digits(bytes: [u8; 16]) -> u32 {
    at_most(u8x16::from_array(bytes) - u8x16::splat(b'0'), 9).to_bitmask()
}

/// The position of the next quote, backslash or control character, unless that is near the end of `text`.
#[inline(always)]
pub fn next_special(text: &[u8], mut start: usize) -> Option<usize> {
    loop {
        let vector = u8x16::from_array(sixteen(text, start)?);
        let found = vector.simd_eq(u8x16::splat(b'"')) | vector.simd_eq(u8x16::splat(b'\\')) | at_most(vector, 0x1f);
        match found.to_bitmask() {
            0 => start += 16,
            mask => return Some(start + mask.trailing_zeros() as usize),
        }
    }
}
