//! The wanted cells of a simple record, without the work of finding the others.
//!
//! `Layout::split` defines what a record means. This gives the same cells, or else leaves the record to it.

use std::borrow::Cow;

use super::fields::{Syntax, bare, is_date_word};
use super::json::Cell;
use super::layout::Layout;
use super::literal::LiteralTest;
use super::masks::next_special;
use super::simple_json::{JsonScanner, KeyUse};
use super::simple_lines::FieldBounds;
use super::values::ValueRules;

type UseOf<'a> = Box<dyn Fn(&str) -> KeyUse + 'a>;

/// A splitter of simple records into some of their cells.
pub struct SimpleRows<'a> {
    layout: &'a Layout,
    wanted: &'a [usize],
    tests: Vec<LiteralTest>,
    rules: ValueRules,
    bounds: FieldBounds,
    scanner: JsonScanner<UseOf<'a>>,
}

impl<'a> SimpleRows<'a> {
    /// A splitter for the `wanted` columns.
    pub fn new(layout: &'a Layout, wanted: &'a [usize]) -> Self {
        let is_wanted = move |at: &usize| wanted.contains(at) || layout.kind_column == Some(*at);
        let use_of = move |name: &str| match layout.names.iter().position(|known| known == name) {
            None if layout.refuses_new_key(name) => KeyUse::NotSimple,
            at => at.filter(is_wanted).map_or(KeyUse::Unwanted, KeyUse::Column),
        };
        let (bounds, scanner) = (FieldBounds::new(layout.names.len()), JsonScanner::new(Box::new(use_of) as _));
        let tests = wanted.iter().map(|&at| LiteralTest::new(layout, at)).collect();
        Self { layout, wanted, tests, rules: layout.rules.only(is_wanted), bounds, scanner }
    }

    /// Finds the fields of the record of `length` bytes at the start of `text`, and returns whether it is simple.
    #[inline(always)]
    pub fn find(&mut self, text: &str, length: usize) -> bool {
        match self.layout.syntax {
            Syntax::Json | Syntax::JsonDocument => self.scanner.scan(text.as_bytes(), length),
            Syntax::Whitespace => {
                self.bounds.find(text.as_bytes(), length, Syntax::Whitespace) && self.has_single_words(&text[..length])
            }
            Syntax::Delimited(by) => self.bounds.find(text.as_bytes(), length, Syntax::Delimited(by)),
            Syntax::Zeek(by) => self.bounds.find(text.as_bytes(), length, Syntax::Zeek(by)),
            Syntax::KeyValue | Syntax::Nfdump => false,
        }
    }

    /// Sets `values` to the wanted fields of the record that was found, and returns whether each is its own value.
    #[inline(always)]
    pub fn literals<'t>(&self, text: &'t str, values: &mut [&'t str]) -> bool {
        let (bytes, is_json) = (text.as_bytes(), self.layout.syntax.has_keys());
        let member =
            |at| self.scanner.members.iter().rfind(|member| member.column == at).map(|member| member.value.clone());
        if let Some(at) = self.layout.kind_column {
            let kind = member(at).and_then(|value| text[value].strip_prefix('"')?.strip_suffix('"'));
            if kind.is_none() || kind != self.layout.log.as_deref() {
                return false;
            }
        }
        for ((&at, test), value) in self.wanted.iter().zip(&self.tests).zip(values) {
            let Some(mut range) = (if is_json { member(at) } else { Some(self.bounds.range(at)) }) else {
                return false;
            };
            if bytes.get(range.start) == Some(&b'"') && !matches!(self.layout.syntax, Syntax::Zeek(_)) {
                range = range.start + 1..range.end - 1;
                if is_json && next_special(bytes, range.start) != Some(range.end) {
                    return false;
                }
            }
            if !test.passes(&bytes[range.start..], range.len()) {
                return false;
            }
            *value = &text[range];
        }
        true
    }

    /// Sets the wanted ones of `cells`, which has one for each column, from `line`, the record that was found. It returns
    /// false if it cannot.
    pub fn split<'t>(&self, line: &'t str, cells: &mut [Cell<'t>]) -> bool {
        if self.layout.syntax.has_keys() { self.take_members(line, cells) } else { self.take_fields(line, cells) }
    }

    fn take_members<'t>(&self, text: &'t str, cells: &mut [Cell<'t>]) -> bool {
        for &at in self.wanted.iter().chain(&self.layout.kind_column) {
            cells[at] = None;
        }
        for member in &self.scanner.members {
            match super::json::cell(&text[member.value.clone()], self.rules.roles.reads(member.column)) {
                Ok(cell) => cells[member.column] = cell,
                Err(_) => return false,
            }
        }
        self.rules.apply(text, cells, |_| true);
        true
    }

    #[inline]
    fn take_fields<'t>(&self, line: &'t str, cells: &mut [Cell<'t>]) -> bool {
        let Layout { syntax, unset, empty, .. } = self.layout;
        for &at in self.wanted {
            let field = self.bounds.field(line, at);
            let cell = match (syntax, field.as_bytes()) {
                (Syntax::Zeek(_), _) => Some(field.trim_ascii()).filter(|text| !text.is_empty()).map(Cow::from),
                (_, [b'"', inner @ .., _]) => (!inner.is_empty()).then(|| field[1..field.len() - 1].into()),
                _ => bare(field),
            };
            cells[at] = cell.filter(|text| unset.as_deref() != Some(text));
        }
        // Whether quotes make a marker mean what it says depends on all the cells.
        let has_quoted_marker = std::cell::Cell::new(false);
        self.rules.apply(line, cells, |_| has_quoted_marker.replace(true));
        if let Some(empty) = empty {
            for &at in self.wanted {
                if cells[at].as_deref() == Some(empty) {
                    cells[at] = self.layout.empty_cell(at);
                }
            }
        }
        !has_quoted_marker.get()
    }

    /// Whether a line is no comment, and has words that lie one space apart and are not joined to the next.
    fn has_single_words(&self, line: &str) -> bool {
        let is_plain = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_graphic() && !b"#%".contains(byte));
        let mut words = (0..self.layout.names.len()).map(|at| self.bounds.field(line, at));
        is_plain(line.as_bytes().first())
            && is_plain(line.as_bytes().last())
            && words.all(|word| !word.is_empty() && !is_date_word(word))
    }
}
