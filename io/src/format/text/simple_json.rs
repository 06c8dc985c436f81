//! Finding the members of a line of JSON by expecting the keys of the line before.
//!
//! It takes only valid JSON without escapes in its keys or deep nesting. Other lines go to `json.rs`.

use std::ops::Range;

use hashbrown::HashMap;

use super::masks::{digits, next_special, padded};

/// The deepest nesting, and the most keys, that a scanner takes. They are round values that few logs pass.
const MAX_DEPTH: usize = 8;
const MAX_KEYS: usize = 4096;
/// The number of the key that stands for the whole line, which matches no text.
const ROOT: usize = 0;

/// A key within the objects of one parent key.
struct Key {
    /// Its name in a table, as in `outer.inner`.
    name: String,
    /// Its text with the quotes and the colon, the first 16 bytes of that, and a mask of those.
    written: Vec<u8>,
    start: u128,
    mask: u128,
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

/// A scanner of lines that mostly have the same keys. `F` gives the column for a key's name, if it is wanted.
pub struct JsonScanner<F> {
    keys: Vec<Key>,
    /// Each key's children, by their written text.
    children: Vec<HashMap<Vec<u8>, usize>>,
    column_of: F,
    /// The wanted members of the latest line.
    pub members: Vec<Member>,
}

impl<F: Fn(&str) -> Option<usize>> JsonScanner<F> {
    /// A scanner that knows no keys yet.
    pub fn new(column_of: F) -> Self {
        let (name, written) = Default::default();
        let root = Key { name, written, start: 1, mask: 0, next: ROOT, first_child: ROOT, column: None };
        Self { keys: vec![root], children: vec![HashMap::new()], column_of, members: Vec::new() }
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
    fn object(&mut self, text: &[u8], at: usize, parent: usize, depth: usize) -> Option<usize> {
        let (mut at, mut previous) = (after_spaces(text, at + 1), None);
        if *text.get(at)? == b'}' {
            return Some(at + 1);
        }
        let mut number = self.keys[parent].first_child;
        loop {
            let mut key = &self.keys[number];
            let is_expected = u128::from_le_bytes(padded(text, at)) & key.mask == key.start
                && (key.written.len() <= 16 || text[at..].starts_with(&key.written));
            if !is_expected {
                number = self.unexpected_key(text, at, parent, previous)?;
                key = &self.keys[number];
            }
            let (start, column, next) = (after_spaces(text, at + key.written.len()), key.column, key.next);
            if *text.get(start)? == b'{' && depth < MAX_DEPTH {
                at = self.object(text, start, number, depth + 1)?;
            } else {
                at = value_end(text, start, depth)?;
                if let Some(column) = column {
                    self.members.push(Member { key: number, column, value: start..at });
                }
            }
            match *text.get(at)? {
                b',' => (at, previous, number) = (after_spaces(text, at + 1), Some(number), next),
                b'}' => return Some(at + 1),
                _ => return None,
            }
        }
    }

    /// The number of the key at `at`, which will be expected after `previous` from now on.
    fn unexpected_key(&mut self, text: &[u8], at: usize, parent: usize, previous: Option<usize>) -> Option<usize> {
        let end = next_special(text, at + 1);
        let written = text.get(at..end + 2).filter(|written| matches!(written, [b'"', .., b'"', b':']))?;
        let number = match self.children[parent].get(written) {
            Some(&number) => number,
            None => self.add_key(written, parent)?,
        };
        match previous {
            Some(previous) => self.keys[previous].next = number,
            None => self.keys[parent].first_child = number,
        }
        Some(number)
    }

    #[cold]
    fn add_key(&mut self, written: &[u8], parent: usize) -> Option<usize> {
        let own = std::str::from_utf8(&written[1..written.len() - 2]).ok().filter(|_| self.keys.len() < MAX_KEYS)?;
        let name = match self.name(parent) {
            "" => own.to_owned(),
            outer => format!("{outer}.{own}"),
        };
        let (start, mask) = (u128::from_le_bytes(padded(written, 0)), u128::MAX >> (8 * (16 - written.len().min(16))));
        let column = (self.column_of)(&name);
        self.children[parent].insert(written.into(), self.keys.len());
        self.children.push(HashMap::new());
        self.keys.push(Key { name, written: written.into(), start, mask, next: ROOT, first_child: ROOT, column });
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
        at = next_special(text, at);
        at += match text.get(at..)? {
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            // Half of a surrogate pair may be alone, and begins with a d.
            [b'\\', b'u', code @ ..] if code.get(..4)?.iter().all(u8::is_ascii_hexdigit) && code[0] | 0x20 != b'd' => 6,
            _ => return None,
        };
    }
}

#[inline(always)]
fn digits_end(text: &[u8], start: usize) -> Option<usize> {
    let count = digits(text, start);
    let end = if count < 16 { start + count } else { start + 16 + digits(text, start + 16) };
    (count > 0).then_some(end)
}

#[inline(always)]
fn number_end(text: &[u8], start: usize) -> Option<usize> {
    let mut end = digits_end(text, start).filter(|&end| (end == start + 1) | (text[start] != b'0'))?;
    if *text.get(end)? == b'.' {
        end = digits_end(text, end + 1)?;
    }
    if *text.get(end)? | 0x20 == b'e' {
        end = digits_end(text, end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}
