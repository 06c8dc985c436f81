//! Splitting one record of text into its fields.
//!
//! Quotes are handled here and not by the `csv` crate, which reads on through a broken quote and so
//! silently joins rows.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter};

use super::json::Cell;
use super::tools::split_nfdump;
use crate::format::times::written;

/// How the fields of a text record are separated. `Delimited` and `Zeek` hold the separating byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Delimited(u8),
    Whitespace,
    Zeek(u8),
    Json,
    /// JSON objects in an array or one after another, on any number of lines.
    JsonDocument,
    KeyValue,
    /// The lines that nfdump prints for people.
    Nfdump,
}

impl Syntax {
    /// Whether each record names its own fields.
    pub fn has_keys(self) -> bool {
        matches!(self, Self::Json | Self::JsonDocument | Self::KeyValue)
    }
}

/// Appends a record's fields to `cells`, without checking their number. If whitespace separates them, field number
/// `width` takes the rest of the line.
#[inline]
pub fn split<'a>(syntax: Syntax, record: &'a str, width: usize, cells: &mut Vec<Cell<'a>>) -> Result<(), String> {
    match syntax {
        Syntax::Delimited(delimiter) if memchr(b'"', record.as_bytes()).is_some() => {
            split_quoted(record, delimiter, cells)?
        }
        Syntax::Zeek(separator) => {
            let mut start = 0;
            for end in memchr_iter(separator, record.as_bytes()).chain([record.len()]) {
                cells.push(Some(record[start..end].trim_ascii().into()).filter(|field: &Cow<str>| !field.is_empty()));
                start = end + 1;
            }
        }
        Syntax::Delimited(delimiter) => {
            let mut start = 0;
            for end in memchr_iter(delimiter, record.as_bytes()).chain([record.len()]) {
                cells.push(bare(&record[start..end]));
                start = end + 1;
            }
        }
        Syntax::Nfdump => split_nfdump(record, cells)?,
        _ => split_words(record, width, cells)?,
    }
    if syntax == Syntax::Delimited(b',') && (cells.len() > width || width == usize::MAX) {
        join_split_dates(cells);
    }
    Ok(())
}

/// Puts together each date such as `Mar 14, 2024 09:00:05`, which tshark writes between commas without quotes.
fn join_split_dates(cells: &mut Vec<Cell>) {
    for at in (1..cells.len()).rev() {
        let [Some(day), Some(rest)] = &cells[at - 1..=at] else { continue };
        if day.len() > "Mar 14".len() || !day.starts_with(char::is_alphabetic) || !rest.contains(':') {
            continue;
        }
        let date = format!("{day}, {rest}");
        if written(date.trim_end_matches(char::is_alphabetic).trim_end(), None, &mut 0).is_some() {
            cells.splice(at - 1..=at, [Some(date.into())]);
        }
    }
}

/// The cell for a field without quotes.
#[inline]
pub fn bare(field: &str) -> Cell<'_> {
    let is_trim = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    let field =
        if is_trim(field.as_bytes().first()) && is_trim(field.as_bytes().last()) { field } else { field.trim() };
    (!matches!(field, "" | "NULL" | "\\N")).then_some(field.into())
}

/// Undoes Zeek's escapes, unless they stand for bytes that are no UTF-8.
pub fn zeek_unescaped(field: &str) -> Option<String> {
    let (mut bytes, mut rest) = (Vec::new(), field.as_bytes());
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    while let [first, after @ ..] = rest {
        let (byte, length) = match (first, after) {
            (b'\\', [b'\\', ..]) => (b'\\', 2),
            (b'\\', [b'x', high, low, ..]) => {
                digit(high).zip(digit(low)).map_or((*first, 1), |(high, low)| ((16 * high + low) as u8, 4))
            }
            _ => (*first, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8(bytes).ok()
}

const BROKEN_QUOTE: &str =
    "a quote is not closed, or text follows its closing quote; write a quote inside a field as \"\"";

/// The position of the quote that closes the one just before `text`.
pub fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + memchr(b'"', &text[from..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        from = at + 2;
    }
}

/// The quoted field at the start of `text`, and what follows it.
fn quoted(text: &str) -> Result<(Cell<'_>, &str), String> {
    let end = 1 + closing_quote(&text.as_bytes()[1..]).ok_or(BROKEN_QUOTE)?;
    let field = &text[1..end];
    let field: Cow<str> = if field.contains(['"', '\r']) {
        field.replace("\"\"", "\"").replace("\r\n", "\n").into()
    } else {
        field.into()
    };
    Ok(((!field.is_empty()).then_some(field), &text[end + 1..]))
}

fn split_quoted<'a>(mut rest: &'a str, delimiter: u8, cells: &mut Vec<Cell<'a>>) -> Result<(), String> {
    let delimiter = char::from(delimiter);
    let is_padding = |character| character == ' ' && delimiter != ' ';
    loop {
        let field = rest.trim_start_matches(is_padding);
        let (cell, after) = if field.starts_with('"') {
            let (cell, after) = quoted(field)?;
            (cell, after.trim_start_matches(is_padding))
        } else {
            let (field, after) = field.split_at(field.find(delimiter).unwrap_or(field.len()));
            (bare(field), after)
        };
        cells.push(cell);
        match after.strip_prefix(delimiter) {
            Some(next) => rest = next,
            None if after.trim().is_empty() => return Ok(()),
            None => return Err(BROKEN_QUOTE.into()),
        }
    }
}

fn split_words<'a>(record: &'a str, width: usize, cells: &mut Vec<Cell<'a>>) -> Result<(), String> {
    let word_end = |text: &str| text.bytes().position(|byte| byte.is_ascii_whitespace()).unwrap_or(text.len());
    let mut rest = record.trim();
    while !rest.is_empty() {
        if rest.starts_with('"') {
            let (cell, after) = quoted(rest)?;
            if word_end(after) > 0 {
                return Err(BROKEN_QUOTE.into());
            }
            cells.push(cell);
            rest = after.trim_ascii_start();
            continue;
        }
        let mut end = if cells.len() + 1 == width { rest.len() } else { word_end(rest) };
        // A date keeps the time of day that follows it.
        if is_date_word(&rest[..end]) {
            for follows in [is_clock_word as fn(&str) -> bool, |word| matches!(word, "AM" | "PM" | "am" | "pm" | "UTC")]
            {
                let next = rest[end..].trim_ascii_start();
                if follows(&next[..word_end(next)]) {
                    end = rest.len() - next.len() + word_end(next);
                }
            }
        }
        cells.push(bare(&rest[..end]));
        rest = rest[end..].trim_ascii_start();
    }
    Ok(())
}

/// Whether a word may be a date, which keeps the time of day that follows it.
pub fn is_date_word(word: &str) -> bool {
    (8..=10).contains(&word.len()) && word.bytes().filter(|byte| matches!(byte, b'-' | b'/' | b'.')).count() == 2
}

fn is_clock_word(word: &str) -> bool {
    matches!(word.as_bytes(), [b'0'..=b'9', b':', b'0'..=b'5', ..] | [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', ..])
}
