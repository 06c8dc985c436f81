//! The wanted cells of a simple record, without the work of finding the others.
//!
//! `Layout::split` defines what a record means. This gives the same cells, or else leaves the record to it.

use std::borrow::Cow;

use super::fields::{Syntax, bare, is_date_word};
use super::json::Cell;
use super::layout::Layout;
use super::simple_json::JsonScanner;
use super::simple_lines::FieldBounds;
use super::values::ValueRules;

type ColumnOf<'a> = Box<dyn Fn(&str) -> Option<usize> + 'a>;

/// A splitter of simple records into some of their cells.
pub struct SimpleRows<'a> {
    layout: &'a Layout,
    wanted: &'a [usize],
    rules: ValueRules,
    bounds: FieldBounds,
    scanner: JsonScanner<ColumnOf<'a>>,
}

impl<'a> SimpleRows<'a> {
    /// A splitter for the `wanted` columns.
    pub fn new(layout: &'a Layout, wanted: &'a [usize]) -> Self {
        let is_wanted = move |at: &usize| wanted.contains(at) || layout.kind_column == Some(*at);
        let column_of = move |name: &str| layout.names.iter().position(|known| known == name).filter(is_wanted);
        let (bounds, scanner) = (FieldBounds::new(layout.names.len()), JsonScanner::new(Box::new(column_of) as _));
        Self { layout, wanted, rules: layout.rules.only(is_wanted), bounds, scanner }
    }

    /// Sets the wanted ones of `cells`, which has one for each column, from the record of `length` bytes at the start of
    /// `text`. It returns false if the record is not simple.
    #[inline]
    pub fn split<'t>(&mut self, text: &'t str, length: usize, cells: &mut [Cell<'t>]) -> bool {
        match self.layout.syntax {
            Syntax::Json | Syntax::JsonDocument => self.split_json(text, length, cells),
            syntax => self.bounds.find(text.as_bytes(), length, syntax) && self.take_fields(&text[..length], cells),
        }
    }

    fn split_json<'t>(&mut self, text: &'t str, length: usize, cells: &mut [Cell<'t>]) -> bool {
        if !self.scanner.scan(text.as_bytes(), length) {
            return false;
        }
        for &at in self.wanted.iter().chain(&self.layout.kind_column) {
            cells[at] = None;
        }
        for member in &self.scanner.members {
            match super::json::cell(&text[member.value.clone()], self.rules.roles.reads(member.column)) {
                Ok(cell) => cells[member.column] = cell,
                Err(_) => return false,
            }
        }
        self.rules.apply(&text[..length], cells, |_| true);
        true
    }

    #[inline]
    fn take_fields<'t>(&self, line: &'t str, cells: &mut [Cell<'t>]) -> bool {
        let Layout { syntax, unset, empty, .. } = self.layout;
        if *syntax == Syntax::Whitespace && !self.has_single_words(line) {
            return false;
        }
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
