//! A quick test of whether a field is its own value, with nothing to trim, to mend or to take for missing.

use super::fields::Syntax;
use super::layout::Layout;
use super::masks::{digits, padded};

/// The test for one column. It may refuse a field that is its own value, but passes none that is not.
pub struct LiteralTest {
    /// For each first byte, the length up to which a field that starts with it is refused. The greatest stands for any.
    refused: [u8; 256],
    has_whole_ids: bool,
}

impl LiteralTest {
    /// The test for the column at position `at`.
    pub fn new(layout: &Layout, at: usize) -> Self {
        // Spaces outside ASCII start with one of these bytes, and a list in JSON may stand for its only item.
        let is_refused = |byte: u8| {
            matches!(byte, 0..=b' ' | 0x7f | 0xc2 | 0xe1..=0xe3) || (byte == b'[' && layout.syntax.has_keys())
        };
        let mut refused = std::array::from_fn(|byte| if is_refused(byte as u8) { u8::MAX } else { 0 });
        let (markers, has_whole_ids) = layout.rules.of_column(at);
        let own: &[&str] =
            if matches!(layout.syntax, Syntax::Json | Syntax::JsonDocument) { &["null"] } else { &["NULL", "\\N"] };
        for word in markers.chain(own.iter().copied()).chain(layout.unset.as_deref()).chain(layout.empty.as_deref()) {
            if let Some(&first) = word.as_bytes().first() {
                refused[usize::from(first)] = refused[usize::from(first)].max(word.len().min(255) as u8);
            }
        }
        Self { refused, has_whole_ids }
    }

    /// Whether the field of `length` bytes at the start of `text`, without any quotes, is its own value.
    #[inline(always)]
    pub fn passes(&self, text: &[u8], length: usize) -> bool {
        let (Some(&first), Some(last)) = (text.first(), text[..length].last()) else { return false };
        length.min(255) > usize::from(self.refused[usize::from(first)])
            && last.is_ascii_graphic()
            && !(self.has_whole_ids
                && first.is_ascii_digit()
                && (digits(padded(text, 0)).trailing_ones() as usize) < length)
    }
}
