//! The text of a snippet, written and parsed: `"Clark St"->7; !7-[bike]->"Clark St"`.

use std::borrow::Cow;

/// The text between two updates of a snippet.
pub const SEPARATOR: &str = "; ";

const fn is_bare(byte: u8) -> bool {
    !byte.is_ascii() || byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b':' | b'/')
}

/// `is_bare` for every byte, so that a name is checked without branches.
static IS_BARE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < table.len() {
        table[byte] = is_bare(byte as u8);
        byte += 1;
    }
    table
};

/// Whether `name` must be quoted in a snippet's text.
pub fn needs_quotes(name: &str) -> bool {
    name.is_empty() || !name.bytes().fold(true, |all, byte| all & IS_BARE[usize::from(byte)])
}

/// Appends `name` to `out`, quoted and with its quotes doubled if it needs that.
pub fn write_name(out: &mut String, name: &str) {
    if needs_quotes(name) {
        out.push('"');
        out.push_str(&if name.contains('"') { name.replace('"', "\"\"").into() } else { Cow::from(name) });
        out.push('"');
    } else {
        out.push_str(name);
    }
}

/// What the text of an update says besides its names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UpdateForm {
    pub deleted: bool,
    pub directed: bool,
}

/// Writes one update. `name` writes each of its names, however the caller keeps them. Without direction, its ends go in
/// the order that gives the lesser text.
#[inline]
pub fn write_update<N: Copy>(
    out: &mut String,
    form: UpdateForm,
    (src, rel, dst): (N, Option<N>, N),
    name: impl Fn(&mut String, N),
) {
    let write = |out: &mut String, from: N, to: N| {
        name(out, from);
        if let Some(rel) = rel {
            out.push_str("-[");
            name(out, rel);
            out.push_str("]-");
        } else {
            out.push_str(if form.directed { "-" } else { "--" });
        }
        if form.directed {
            out.push('>');
        }
        name(out, to);
    };
    if form.deleted {
        out.push('!');
    }
    let start = out.len();
    write(out, src, dst);
    if !form.directed {
        let middle = out.len();
        write(out, dst, src);
        let greater = if out[start..middle] <= out[middle..] { middle..out.len() } else { start..middle };
        out.drain(greater);
    }
}

/// The text of a snippet with these updates.
pub fn written(updates: &[ParsedUpdate]) -> String {
    let mut text = String::new();
    for (at, update) in updates.iter().enumerate() {
        if at > 0 {
            text.push_str(SEPARATOR);
        }
        let form = UpdateForm { deleted: update.deleted, directed: update.directed };
        write_update(&mut text, form, (&*update.src, update.rel.as_deref(), &*update.dst), write_name);
    }
    text
}

/// One update of a snippet's text, with its names unquoted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParsedUpdate<'a> {
    pub deleted: bool,
    pub directed: bool,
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
        let directed = self.take("->");
        if !directed && !self.take(if rel.is_some() { "-" } else { "--" }) {
            return Err("'->'");
        }
        Ok(ParsedUpdate { deleted, directed, src, rel, dst: self.name()? })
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

/// The text of the snippet that `text` seems to mean, with its names quoted just where they must be. It is `None` if
/// some update has no arrow.
pub fn mended(text: &str) -> Option<String> {
    if let Ok(updates) = parse(text) {
        return Some(written(&updates));
    }
    let name = |name: &str| -> Cow<str> {
        let name = name.trim();
        let quoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
        quoted.map_or(name.to_owned(), |inner| inner.replace("\"\"", "\"")).into()
    };
    let update = |update: &str| {
        let (deleted, update) = update.trim().strip_prefix('!').map_or((false, update), |rest| (true, rest));
        let arrows = [("]->", true), ("->", true), ("]-", false), ("--", false)];
        arrows.into_iter().find_map(|(arrow, directed)| {
            let (before, dst) = update.split_once(arrow)?;
            let (src, rel) = if arrow.starts_with(']') {
                before.rsplit_once("-[").map(|(src, rel)| (src, Some(rel)))?
            } else {
                (before, None)
            };
            Some(ParsedUpdate { deleted, directed, src: name(src), rel: rel.map(name), dst: name(dst) })
        })
    };
    let updates = text.split(';').map(update).collect::<Option<Vec<_>>>().or_else(|| Some(vec![update(text)?]))?;
    Some(written(&updates))
}

#[cfg(test)]
mod tests {
    use super::mended;

    #[test]
    fn a_text_is_mended_by_quoting_its_names() {
        for (typed, meant) in [
            ("Clark St->7", r#""Clark St"->7"#),
            ("a -> b;!b-[e-bike]->web-1", r#"a->b; !b-["e-bike"]->"web-1""#),
            (r#""a"->"b c""#, r#"a->"b c""#),
            ("b--a; x y-[t]-a", r#"a--b; "x y"-[t]-a"#),
            ("A; B [north]->c", r#""A; B [north]"->c"#),
        ] {
            assert_eq!(mended(typed).unwrap(), meant);
        }
        assert_eq!(mended("no arrow"), None);
    }
}
