//! A column of text whose values point into the chunk that they were found in.

use arrow::array::{NullBufferBuilder, StringViewArray};
use arrow::buffer::Buffer;

use super::masks::padded;

/// The most bytes of text that a view holds itself.
const INLINE_BYTES: usize = 12;

/// For each length, the bits of so many bytes.
static MASKS: [u128; INLINE_BYTES + 1] = {
    let (mut masks, mut length) = ([0; INLINE_BYTES + 1], 0);
    while length < masks.len() {
        masks[length] = (1 << (8 * length)) - 1;
        length += 1;
    }
    masks
};

/// A builder of a column of string views. Only a value that is no part of the chunk is copied.
pub struct ViewBuilder<'a> {
    chunk: &'a Buffer,
    copied: Vec<u8>,
    views: Vec<u128>,
    null_rows: Vec<usize>,
}

impl<'a> ViewBuilder<'a> {
    /// A builder with room for `rows` values from `chunk`.
    pub fn new(chunk: &'a Buffer, rows: usize) -> Self {
        Self { chunk, copied: Vec::new(), views: Vec::with_capacity(rows), null_rows: Vec::new() }
    }

    /// Appends a value or a NULL.
    #[inline(always)]
    pub fn push(&mut self, value: Option<&str>) {
        let Some(value) = value else {
            self.null_rows.push(self.views.len());
            return self.views.push(0);
        };
        let (length, start) = (value.len(), value.as_ptr().addr().wrapping_sub(self.chunk.as_ptr().addr()));
        let (buffer, start, bytes) = if start < self.chunk.len() && length <= self.chunk.len() - start {
            (0, start, padded(self.chunk, start))
        } else {
            self.copied.extend_from_slice(value.as_bytes());
            (1, self.copied.len() - length, padded(value.as_bytes(), 0))
        };
        let bytes = u128::from_le_bytes(bytes);
        let rest = if length <= INLINE_BYTES {
            bytes & MASKS[length]
        } else {
            u128::from(bytes as u32) | buffer << 32 | (start as u128) << 64
        };
        self.views.push(length as u128 | rest << 32);
    }

    /// Appends the latest value again.
    pub fn repeat(&mut self) {
        let last = self.views.len() - 1;
        if self.null_rows.last() == Some(&last) {
            self.null_rows.push(last + 1);
        }
        self.views.push(self.views[last]);
    }

    /// The column.
    pub fn finish(self) -> StringViewArray {
        let mut nulls = NullBufferBuilder::new_with_len(self.views.len());
        for row in self.null_rows {
            nulls.set_bit(row, false);
        }
        let (views, buffers) = (self.views.into(), vec![self.chunk.clone(), self.copied.into()]);
        // SAFETY: each view is of a `str` that lies at its place in its buffer, and a chunk is far shorter than 4 GiB.
        unsafe { StringViewArray::new_unchecked(views, buffers, nulls.finish()) }
    }
}
