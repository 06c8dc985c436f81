//! Finding the fields of a simple line, 64 bytes at a time.
//!
//! A line is simple if it has quotes only round whole fields. Others go to `fields.rs`.

use super::fields::Syntax;
use super::masks::Block;

/// What the quotes of a line's earlier blocks mean for the next.
#[derive(Default)]
struct Quoting {
    /// All ones if a quote is open.
    inside: u64,
    /// One if the last byte closed a quote.
    has_closed: u64,
}

impl Quoting {
    /// The delimiters that are not in quotes, or `None` if the line is not simple. `end` has the bit of its line break.
    #[inline(always)]
    fn outside(&mut self, quotes: u64, delimiters: u64, end: u64, starts_field: bool) -> Option<u64> {
        // A byte is inside if an odd number of quotes lies at or before it.
        let inside = [1, 2, 4, 8, 16, 32].iter().fold(quotes, |bits, shift| bits ^ bits << shift) ^ self.inside;
        let (delimiters, opening, closing) = (delimiters & !inside, quotes & inside, quotes & !inside);
        let opens_late = opening & !(delimiters << 1 | u64::from(starts_field));
        let closes_early = (closing << 1 | self.has_closed) & !(delimiters | end);
        *self = Self { inside: (inside as i64 >> 63) as u64, has_closed: closing >> 63 };
        (opens_late | closes_early | end & inside == 0).then_some(delimiters)
    }
}

/// Calls `found` with the start and the delimiters of each block of the first line, and returns the line's length.
/// That is searched for unless it is given.
#[inline(always)]
fn walk(
    text: &[u8],
    length: Option<usize>,
    syntax: Syntax,
    mut found: impl FnMut(usize, u64) -> Option<()>,
) -> Option<usize> {
    let (mut start, mut quoting) = (0, Quoting::default());
    while start < text.len() {
        let block = Block::at(text, start);
        let breaks = length.map_or_else(|| block.find(*b"\n\r"), |length| 1_u64.unbounded_shl((length - start) as u32));
        let end = breaks & breaks.wrapping_neg();
        let within = end.wrapping_sub(1);
        let delimiters = match syntax {
            Syntax::Delimited(delimiter) => match block.find([b'"']) & within {
                quotes if quotes | quoting.inside | quoting.has_closed == 0 => block.find([delimiter]) & within,
                _ if length.is_some() && block.find([b'\r']) & within != 0 => return None,
                quotes => {
                    let starts_field = start == 0 || text[start - 1] == delimiter;
                    quoting.outside(quotes, block.find([delimiter]) & within, end, starts_field)?
                }
            },
            Syntax::Zeek(separator) if block.find([b'\\']) & within == 0 => block.find([separator]) & within,
            Syntax::Whitespace if block.find(*b"\"\x0c") & within == 0 => block.find(*b" \t") & within,
            _ => return None,
        };
        found(start, delimiters)?;
        if end != 0 {
            return Some(start + end.trailing_zeros() as usize);
        }
        start += Block::BYTES;
    }
    None
}

/// The length of the first line of delimited `text`, if it is simple.
#[inline(always)]
pub fn simple_length(text: &[u8], delimiter: u8) -> Option<usize> {
    walk(text, None, Syntax::Delimited(delimiter), |_, _| Some(()))
}

/// Where the fields of one line lie.
pub struct FieldBounds {
    /// Where each field starts, and one past the line's end. The rest is room for a block's delimiters.
    starts: Vec<u32>,
    width: usize,
}

impl FieldBounds {
    /// Bounds for lines of `width` fields.
    pub fn new(width: usize) -> Self {
        Self { starts: vec![0; width + Block::BYTES + 8], width }
    }

    /// Finds the fields of the first line of `text`. That has `length` bytes. It returns whether the line is simple and
    /// has the right number of fields.
    #[inline(always)]
    pub fn find(&mut self, text: &[u8], length: usize, syntax: Syntax) -> bool {
        let mut fields = 1;
        let found = walk(
            text,
            Some(length),
            syntax,
            #[inline(always)]
            |start, mut delimiters| {
                let count = delimiters.count_ones() as usize;
                // Writing eight at a time, needed or not, spares a branch that is hard to predict.
                for eight in self.starts[fields..].as_chunks_mut::<8>().0.iter_mut().take(count.div_ceil(8)) {
                    for field in eight {
                        *field = start as u32 + delimiters.trailing_zeros() + 1;
                        delimiters &= delimiters.wrapping_sub(1);
                    }
                }
                fields += count;
                (fields <= self.width).then_some(())
            },
        );
        self.starts[self.width] = length as u32 + 1;
        found == Some(length) && fields == self.width
    }

    /// The field at position `at` of `line`, for which `find` has returned true.
    #[inline(always)]
    pub fn field<'a>(&self, line: &'a str, at: usize) -> &'a str {
        &line[self.range(at)]
    }

    /// Where that field lies.
    #[inline(always)]
    pub fn range(&self, at: usize) -> std::ops::Range<usize> {
        self.starts[at] as usize..self.starts[at + 1] as usize - 1
    }
}
