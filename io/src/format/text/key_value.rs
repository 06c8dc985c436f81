//! One line of `key=value` pairs as named fields, as firewalls and logfmt write them.

use super::json::Cell;
use crate::format::times::written;

/// The start of the next key at or after `from`, and the position of its `=`.
fn next_key(line: &str, from: usize) -> Option<(usize, usize)> {
    line[from..].match_indices('=').find_map(|(at, _)| {
        let before =
            line[..from + at].trim_end_matches(|letter: char| letter.is_ascii_alphanumeric() || "_.-".contains(letter));
        let is_key = line[before.len()..].starts_with(|first: char| first.is_ascii_alphabetic() || first == '_');
        let is_apart = before.is_empty() || before.ends_with([' ', '\t', ',', ';', '|', '>', ']']);
        (is_key && is_apart && before.len() >= from).then_some((before.len(), from + at))
    })
}

/// Calls `field` with each key and its value, which keeps its quotes. A value without quotes runs to the next key.
/// What comes before the first key is `prefix`, and a time at its start is `logged_at`.
pub fn for_each_field<'a>(line: &'a str, field: &mut dyn FnMut(&str, &'a str)) -> Result<(), String> {
    let mut next = Some(next_key(line, 0).ok_or("it has no key=value pair")?);
    let prefix = line[..next.map_or(0, |(start, _)| start)].trim();
    if !prefix.is_empty() {
        field("prefix", prefix);
        let ends = prefix.match_indices(' ').map(|(at, _)| at).chain([prefix.len()]).take(2);
        if let Some(end) = ends.filter(|&end| written(&prefix[..end], None, &mut 0).is_some()).last() {
            field("logged_at", &prefix[..end]);
        }
    }
    while let Some((start, equals)) = next {
        let value = &line[equals + 1..];
        let mut quoted = 0;
        if value.starts_with('"') {
            let mut escaped = false;
            let closes = |&(_, byte): &(usize, u8)| {
                let is_end = !escaped && byte == b'"';
                escaped = !escaped && byte == b'\\';
                is_end
            };
            quoted = 1 + value.bytes().enumerate().skip(1).find(closes).ok_or("a quote is not closed")?.0;
        }
        next = next_key(line, equals + 1 + quoted);
        let end = if quoted > 0 { quoted } else { next.map_or(line.len(), |(start, _)| start) - equals - 1 };
        field(&line[start..equals], value[..end].trim_end_matches([' ', '\t', ',', ';', '|']));
    }
    Ok(())
}

/// The cell for a value that may be in quotes.
pub fn cell(value: &str) -> Cell<'_> {
    let text = match value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if inner.contains('\\') => inner.replace("\\\"", "\"").replace("\\\\", "\\").into(),
        Some(inner) => inner.into(),
        None => std::borrow::Cow::from(value.trim()),
    };
    Some(text).filter(|text| !text.is_empty())
}
