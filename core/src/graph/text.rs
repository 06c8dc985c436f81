//! The text of a snippet, written and parsed: `"Clark St"->7; !7-[bike]->"Clark St"`.

use std::borrow::Cow;

/// The text between two updates of a snippet.
pub const SEPARATOR: &str = "; ";

fn is_bare(byte: u8) -> bool {
    !byte.is_ascii() || byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b':' | b'/')
}

/// Whether `name` must be quoted in a snippet's text.
pub fn needs_quotes(name: &str) -> bool {
    name.is_empty() || !name.bytes().all(is_bare)
}

/// Appends `name` to `out`, quoted and with its quotes doubled if it needs that.
pub fn write_name(out: &mut String, name: &str) {
    if needs_quotes(name) {
        out.push('"');
        out.push_str(&name.replace('"', "\"\""));
        out.push('"');
    } else {
        out.push_str(name);
    }
}

/// Writes one update. `name` writes each of its names, however the caller keeps them.
#[inline]
pub fn write_update<N>(out: &mut String, deleted: bool, src: N, rel: Option<N>, dst: N, name: impl Fn(&mut String, N)) {
    if deleted {
        out.push('!');
    }
    name(out, src);
    if let Some(rel) = rel {
        out.push_str("-[");
        name(out, rel);
        out.push(']');
    }
    out.push_str("->");
    name(out, dst);
}

/// One update of a snippet's text, with its names unquoted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParsedUpdate<'a> {
    pub deleted: bool,
    pub src: Cow<'a, str>,
    pub rel: Option<Cow<'a, str>>,
    pub dst: Cow<'a, str>,
}

/// Parses a snippet's text into its updates. The error says what was expected, and where.
pub fn parse(text: &str) -> Result<Vec<ParsedUpdate<'_>>, String> {
    let mut parser = Parser { rest: text };
    parser.snippet().map_err(|expected| {
        let position = text[..text.len() - parser.rest.len()].chars().count() + 1;
        format!("'{text}' is not a snippet such as 'a->b; b-[reply]->c': expected {expected} at character {position}")
    })
}

struct Parser<'a> {
    rest: &'a str,
}

type Expected = &'static str;

impl<'a> Parser<'a> {
    fn snippet(&mut self) -> Result<Vec<ParsedUpdate<'a>>, Expected> {
        let mut updates = vec![self.update()?];
        while !self.rest.is_empty() {
            if !self.take(SEPARATOR) {
                return Err("'; '");
            }
            updates.push(self.update()?);
        }
        Ok(updates)
    }

    fn update(&mut self) -> Result<ParsedUpdate<'a>, Expected> {
        let deleted = self.take("!");
        let src = self.name()?;
        let mut rel = None;
        if self.take("-[") {
            rel = Some(self.name()?);
            if !self.take("]") {
                return Err("']'");
            }
        }
        if !self.take("->") {
            return Err("'->'");
        }
        Ok(ParsedUpdate { deleted, src, rel, dst: self.name()? })
    }

    fn name(&mut self) -> Result<Cow<'a, str>, Expected> {
        if !self.take("\"") {
            let (name, rest) = self.rest.split_at(self.rest.bytes().take_while(|&byte| is_bare(byte)).count());
            self.rest = rest;
            return if name.is_empty() { Err("a name") } else { Ok(name.into()) };
        }
        let mut name = String::new();
        loop {
            let (part, rest) = self.rest.split_once('"').ok_or("a name with a closing quote")?;
            name.push_str(part);
            self.rest = rest;
            if !self.take("\"") {
                return Ok(name.into());
            }
            name.push('"');
        }
    }

    fn take(&mut self, token: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(token) else { return false };
        self.rest = rest;
        true
    }
}
