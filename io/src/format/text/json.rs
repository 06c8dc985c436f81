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

/// Calls `field` for each member of the object in `line`. Those of a nested object are named `outer.inner`.
pub fn for_each_field<'a>(line: &'a str, field: &mut dyn FnMut(&str, Cell<'a>)) -> Result<(), String> {
    if memchr::memchr2_iter(b'{', b'[', line.as_bytes()).nth(MAX_DEPTH).is_some() && depth(line) > MAX_DEPTH {
        return Err(format!("it nests deeper than the limit of {MAX_DEPTH} levels"));
    }
    members(line, "", field)
        .map_err(|error| format!("it is not one JSON object ({error})").replace("at line 1 column", "at character"))
}

fn members<'a>(object: &'a str, prefix: &str, field: &mut dyn FnMut(&str, Cell<'a>)) -> serde_json::Result<()> {
    for (Text(key), value) in serde_json::from_str::<Members>(object)?.0 {
        let name: Cow<str> = if prefix.is_empty() { key } else { format!("{prefix}.{key}").into() };
        let value = value.get();
        match value.as_bytes().first() {
            Some(b'{') => members(value, &name, field)?,
            Some(b'"') => field(&name, Some(serde_json::from_str::<Text>(value)?.0).filter(|text| !text.is_empty())),
            Some(b'n') => field(&name, None),
            _ => field(&name, Some(value.into())),
        }
    }
    Ok(())
}

fn depth(line: &str) -> usize {
    let (mut depth, mut deepest, mut in_text, mut escaped) = (0_usize, 0, false, false);
    for byte in line.bytes() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_text,
            b'"' => in_text = !in_text,
            b'{' | b'[' if !in_text => depth += 1,
            b'}' | b']' if !in_text => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

/// A field's text, or `None` where it is missing.
pub type Cell<'a> = Option<Cow<'a, str>>;
