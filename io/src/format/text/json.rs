//! One line of JSON as named fields. Numbers keep their text, so ids stay as they are written.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// The deepest nesting that a line may have. It is a round value that bounds the parser's recursion.
pub const MAX_DEPTH: usize = 64;

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members in their written order, which a map would lose.
struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Calls `field` with the name and the JSON text of each member of the object in `line`. Those of a nested object are
/// named `outer.inner`.
pub fn for_each_field<'a>(line: &'a str, field: &mut dyn FnMut(&str, &'a str)) -> Result<(), String> {
    if memchr::memchr2_iter(b'{', b'[', line.as_bytes()).nth(MAX_DEPTH).is_some() && depth(line) > MAX_DEPTH {
        return Err(format!("it nests deeper than the limit of {MAX_DEPTH} levels"));
    }
    let Err(error) = members(line, "", field) else { return Ok(()) };
    // Python writes NaN and Infinity, which JSON lacks. Numbers of the same length stand in for them.
    let mut valid = line.to_owned();
    for (at, _) in outside_text(line.as_bytes()).filter(|(_, byte)| matches!(byte, b'N' | b'I')) {
        for (word, number) in [("NaN", "0.0"), ("Infinity", "0.000000")] {
            if line[at..].starts_with(word) {
                valid.replace_range(at..at + word.len(), number);
            }
        }
    }
    let mut from_line = |name: &str, value: &str| {
        field(name, &line[value.as_ptr() as usize - valid.as_ptr() as usize..][..value.len()])
    };
    members(&valid, "", &mut from_line).map_err(|_| invalid(&error))
}

fn invalid(error: &serde_json::Error) -> String {
    format!("it is not one JSON object ({error})").replace("at line 1 column", "at character")
}

fn members<'a>(object: &'a str, prefix: &str, field: &mut dyn FnMut(&str, &'a str)) -> serde_json::Result<()> {
    for (Text(key), value) in serde_json::from_str::<Members>(object)?.0 {
        let name: Cow<str> = if prefix.is_empty() { key } else { format!("{prefix}.{key}").into() };
        match value.get() {
            inner if inner.starts_with('{') => members(inner, &name, field)?,
            value => field(&name, value),
        }
    }
    Ok(())
}

/// The cell for the JSON text of a value. If it `has_role`, it loses the spaces at its ends that are not escaped, and a
/// list of one value, as tshark writes, is that value.
pub fn cell(mut value: &str, has_role: bool) -> Result<Cell<'_>, String> {
    if has_role
        && value.starts_with('[')
        && let Ok([only]) = serde_json::from_str::<[&RawValue; 1]>(value)
    {
        value = only.get();
    }
    let Some(inner) = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return Ok((value != "null").then_some(value.into()));
    };
    let inner = if has_role { inner.trim_matches(' ') } else { inner };
    let text = if inner.contains('\\') {
        serde_json::from_str::<String>(&format!("\"{inner}\"")).map_err(|error| invalid(&error))?.into()
    } else {
        Cow::from(inner)
    };
    Ok(Some(text).filter(|text| !text.is_empty()))
}

/// Escapes the spaces at the ends of the strings in some JSON, so that they read back as part of the text.
pub fn with_outer_spaces_escaped(json: Vec<u8>) -> Vec<u8> {
    if [b"\" ", b" \""].iter().all(|pair| memchr::memmem::find(&json, *pair).is_none()) {
        return json;
    }
    let mut escaped = Vec::with_capacity(json.len());
    for (at, &byte) in json.iter().enumerate() {
        if byte == b' ' && (json[..at].last() == Some(&b'"') || json.get(at + 1) == Some(&b'"')) {
            escaped.extend_from_slice(br"\u0020");
        } else {
            escaped.push(byte);
        }
    }
    escaped
}

/// The bytes that are not within a string, each with its position.
fn outside_text(json: &[u8]) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_text, mut escaped) = (false, false);
    json.iter().copied().enumerate().filter(move |&(_, byte)| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_text,
            b'"' => in_text = !in_text,
            _ => {}
        }
        !in_text
    })
}

/// The length of the value at the start of `json`, if it ends there.
pub fn value_length(json: &[u8]) -> Option<usize> {
    let mut depth = 0_usize;
    outside_text(json).find_map(|(at, byte)| match byte {
        b'{' | b'[' => {
            depth += 1;
            None
        }
        b',' | b'}' | b']' if depth == 0 => Some(at.max(1)),
        b'}' | b']' => {
            depth -= 1;
            (depth == 0).then_some(at + 1)
        }
        _ => None,
    })
}

fn depth(line: &str) -> usize {
    let (mut depth, mut deepest) = (0_usize, 0);
    for (_, byte) in outside_text(line.as_bytes()) {
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

/// A field's text, or `None` where it is missing.
pub type Cell<'a> = Option<Cow<'a, str>>;
