//! Finding the members of a line of JSON by expecting the keys of the line before.
//!
//! It takes only valid JSON without escapes in its keys or deep nesting. Other lines, and the last of a chunk, go to
//! `json.rs`.

use std::ops::Range;

use hashbrown::HashMap;

use super::masks::{digits, next_special, padded, sixteen};

/// The deepest nesting, and the most keys, that a scanner takes. They are round values that few logs pass.
const MAX_DEPTH: usize = 8;
const MAX_KEYS: usize = 4096;
/// The number of the key that stands for the whole line, which matches no text.
const ROOT: usize = 0;

/// A key within the objects of one parent key.
struct Key {
    /// Its name in a table, as in `outer.inner`.
    name: String,
    /// Its text, from the brace or the comma before it up to its value. Then the first 16 bytes of that, a mask of those,
    /// and the last 16.
    written: Vec<u8>,
    start: u128,
    mask: u128,
    end: [u8; 16],
    /// The key that came next last time, and the one that came first in its own object.
    next: usize,
    first_child: usize,
    column: Option<usize>,
}

/// A member of a line whose value is no object.
pub struct Member {
    pub key: usize,
    pub column: usize,
    pub value: Range<usize>,
}

/// What a scanner does with the members that have some key.
pub enum KeyUse {
    /// It gives them as those of this column.
    Column(usize),
    Unwanted,
    /// It does not take their lines.
    NotSimple,
}

/// A scanner of lines that mostly have the same keys. `F` gives the use of a key by its name.
pub struct JsonScanner<F> {
    keys: Vec<Key>,
    /// Each key's children, by their written text.
    children: Vec<HashMap<Vec<u8>, usize>>,
    use_of: F,
    /// The wanted members of the latest line.
    pub members: Vec<Member>,
}

impl<F: Fn(&str) -> KeyUse> JsonScanner<F> {
    /// A scanner that knows no keys yet.
    pub fn new(use_of: F) -> Self {
        let (name, written) = Default::default();
        let root = Key { name, written, start: 1, mask: 0, end: [0; 16], next: ROOT, first_child: ROOT, column: None };
        Self { keys: vec![root], children: vec![HashMap::new()], use_of, members: Vec::new() }
    }

    /// The name of a member's key.
    pub fn name(&self, key: usize) -> &str {
        &self.keys[key].name
    }

    /// Leaves a key out of the members of later lines.
    pub fn ignore(&mut self, key: usize) {
        self.keys[key].column = None;
    }

    /// Finds the wanted members of the line at the start of `text`. It returns whether that is a simple object of
    /// `length` bytes.
    #[inline]
    pub fn scan(&mut self, text: &[u8], length: usize) -> bool {
        self.members.clear();
        text.first() == Some(&b'{') && self.object(text, 0, ROOT, 0) == Some(length)
    }

    /// Takes the object at `at`, which is the value of `parent`, and returns where it ends.
    fn object(&mut self, text: &[u8], mut at: usize, parent: usize, depth: usize) -> Option<usize> {
        let (mut previous, mut number) = (None, self.keys[parent].first_child);
        loop {
            let mut key = &self.keys[number];
            let length = key.written.len();
            let is_expected = u128::from_le_bytes(sixteen(text, at)?) & key.mask == key.start
                && (length <= 16
                    || (sixteen(text, at + length - 16)? == key.end
                        && (length <= 32 || text[at..].starts_with(&key.written))));
            if !is_expected {
                match (previous, &text[at..]) {
                    (Some(_), [b'}', ..]) => return Some(at + 1),
                    (None, [b'{', b'}', ..]) => return Some(at + 2),
                    (Some(_), [b',', ..]) | (None, [b'{', ..]) => {
                        number = self.unexpected_key(text, at, parent, previous)?
                    }
                    _ => return None,
                }
                key = &self.keys[number];
            }
            let (start, column, next) = (at + key.written.len(), key.column, key.next);
            if *text.get(start)? == b'{' && depth < MAX_DEPTH {
                at = self.object(text, start, number, depth + 1)?;
            } else {
                at = value_end(text, start, depth)?;
                if let Some(column) = column {
                    self.members.push(Member { key: number, column, value: start..at });
                }
            }
            (previous, number) = (Some(number), next);
        }
    }

    /// The number of the key after the brace or comma at `at`, which will be expected after `previous` from now on.
    #[inline(never)]
    fn unexpected_key(&mut self, text: &[u8], at: usize, parent: usize, previous: Option<usize>) -> Option<usize> {
        let start = after_spaces(text, at + 1);
        let end = next_special(text, start + 1)?;
        let [b'"', name @ .., b'"', b':'] = text.get(start..end + 2)? else { return None };
        let written = &text[at..after_spaces(text, end + 2)];
        let number = match self.children[parent].get(written) {
            Some(&number) => number,
            None => self.add_key(name, written, parent)?,
        };
        match previous {
            Some(previous) => self.keys[previous].next = number,
            None => self.keys[parent].first_child = number,
        }
        Some(number)
    }

    #[cold]
    fn add_key(&mut self, name: &[u8], written: &[u8], parent: usize) -> Option<usize> {
        let own = std::str::from_utf8(name).ok().filter(|_| self.keys.len() < MAX_KEYS)?;
        let name = match self.name(parent) {
            "" => own.to_owned(),
            outer => format!("{outer}.{own}"),
        };
        let (start, mask) = (u128::from_le_bytes(padded(written, 0)), u128::MAX >> (8 * (16 - written.len().min(16))));
        let end = padded(written, written.len().saturating_sub(16));
        let column = match (self.use_of)(&name) {
            KeyUse::Column(at) => Some(at),
            KeyUse::Unwanted => None,
            KeyUse::NotSimple => return None,
        };
        self.children[parent].insert(written.into(), self.keys.len());
        self.children.push(HashMap::new());
        self.keys.push(Key { name, written: written.into(), start, mask, end, next: ROOT, first_child: ROOT, column });
        Some(self.keys.len() - 1)
    }
}

#[inline(always)]
fn after_spaces(text: &[u8], mut at: usize) -> usize {
    while text.get(at) == Some(&b' ') {
        at += 1;
    }
    at
}

/// Where the value at `at` ends, if it is valid.
#[inline(always)]
fn value_end(text: &[u8], at: usize, depth: usize) -> Option<usize> {
    match *text.get(at)? {
        b'"' => string_end(text, at),
        b'0'..=b'9' => number_end(text, at),
        b'-' => number_end(text, at + 1),
        b'n' => text[at..].starts_with(b"null").then_some(at + 4),
        b't' => text[at..].starts_with(b"true").then_some(at + 4),
        b'f' => text[at..].starts_with(b"false").then_some(at + 5),
        b'[' if depth < MAX_DEPTH => items_end(text, at, b']', depth + 1),
        b'{' if depth < MAX_DEPTH => items_end(text, at, b'}', depth + 1),
        _ => None,
    }
}

/// Where the array at `at` ends, or an object within an array.
#[inline(never)]
fn items_end(text: &[u8], at: usize, closing: u8, depth: usize) -> Option<usize> {
    let mut at = after_spaces(text, at + 1);
    if *text.get(at)? == closing {
        return Some(at + 1);
    }
    loop {
        if closing == b'}' {
            let end = string_end(text, at).filter(|&end| text[at] == b'"' && text.get(end) == Some(&b':'))?;
            at = after_spaces(text, end + 1);
        }
        at = value_end(text, at, depth)?;
        match *text.get(at)? {
            b',' => at = after_spaces(text, at + 1),
            other => return (other == closing).then_some(at + 1),
        }
    }
}

#[inline(always)]
fn string_end(text: &[u8], start: usize) -> Option<usize> {
    let mut at = start + 1;
    loop {
        at = next_special(text, at)?;
        if *text.get(at)? == b'"' {
            return Some(at + 1);
        }
        at += match &text[at..] {
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            // Half of a surrogate pair may be alone, and begins with a d.
            [b'\\', b'u', code @ ..] if code.get(..4)?.iter().all(u8::is_ascii_hexdigit) && code[0] | 0x20 != b'd' => 6,
            _ => return None,
        };
    }
}

#[inline(always)]
fn digits_end(text: &[u8], start: usize) -> Option<usize> {
    let count_from = |at| Some(digits(sixteen(text, at)?).trailing_ones() as usize);
    match count_from(start)? {
        0 => None,
        16 => Some(start + 16 + count_from(start + 16)?),
        count => Some(start + count),
    }
}

#[inline(always)]
fn number_end(text: &[u8], start: usize) -> Option<usize> {
    let mut end = digits_end(text, start)?;
    // Only zero itself may start with a zero. Both are tested at once, since lengths come at random.
    if (end - start - 1).min(usize::from(text[start] == b'0')) != 0 {
        return None;
    }
    if *text.get(end)? == b',' {
        return Some(end);
    }
    if text[end] == b'.' {
        end = digits_end(text, end + 1)?;
    }
    if *text.get(end)? | 0x20 == b'e' {
        end = digits_end(text, end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}
