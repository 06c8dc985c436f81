//! The rules by which one text file's fields become values.

use std::borrow::Cow;

use super::json::Cell;
use crate::format::column_inference::holds_ids;
use crate::format::evidence::Values;
use crate::format::missing::{among_nodes, among_others, among_times, are_whole, is_marker, without_zero_fraction};
use crate::format::names::best_pairs;
use crate::format::roles::Roles;
use crate::schema::Role;

#[derive(Debug, Clone, PartialEq)]
struct ColumnRule {
    column: usize,
    markers: Vec<&'static str>,
    /// Whether `42.0` is the id `42`.
    has_whole_ids: bool,
    /// Whether the rule holds for text in quotes too.
    ignores_quotes: bool,
}

/// Which words are missing values in each column of a file, and which columns hold whole ids.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ValueRules {
    columns: Vec<ColumnRule>,
    /// The user's words for a missing value, which hold in every column.
    nulls: Vec<String>,
    pub roles: Roles,
}

impl ValueRules {
    /// Infers the rules from each column's first values, without markers. The user's `nulls` replace the usual markers.
    pub fn new(names: &[String], values: &[Values], roles: Roles, is_json: bool, nulls: Option<&[String]>) -> Self {
        let nodes = [Role::Src, Role::Dst].map(|role| roles.get(role));
        let all_nodes = Values(nodes.iter().flatten().flat_map(|&at| values[at].0.clone()).collect());
        let node_names = best_pairs(names, |at| names[at].to_lowercase().ends_with("name")).concat();
        let mut columns = Vec::new();
        for (column, own) in values.iter().enumerate() {
            let is_node = nodes.contains(&Some(column));
            let is_time = roles.get(Role::Ts) == Some(column) || roles.end == Some(column);
            let markers = match nulls {
                Some(_) => Vec::new(),
                None if is_time => among_times(),
                None if is_node => among_nodes(&all_nodes),
                // These stand in for the ids where another file has only names.
                None if node_names.contains(&column) => among_nodes(own),
                None => among_others(own),
            };
            let has_whole_ids = if is_node {
                are_whole(&all_nodes)
                    || are_whole(own)
                        && !nodes.iter().flatten().any(|&at| values[at].are_numbers() && !are_whole(&values[at]))
            } else {
                !is_time && (roles.uses(column) || holds_ids(&names[column])) && are_whole(own)
            };
            if has_whole_ids || !markers.is_empty() {
                let ignores_quotes = is_time || (is_json && own.are_addresses());
                columns.push(ColumnRule { column, markers, has_whole_ids, ignores_quotes });
            }
        }
        Self { columns, nulls: nulls.unwrap_or_default().into(), roles }
    }

    /// The words that may mark a missing value in the column at position `at`, and whether it holds whole ids.
    pub fn of_column(&self, at: usize) -> (impl Iterator<Item = &str>, bool) {
        let rule = self.columns.iter().find(|rule| rule.column == at);
        let markers = rule.into_iter().flat_map(|rule| &rule.markers).copied();
        (markers.chain(self.nulls.iter().map(String::as_str)), rule.is_some_and(|rule| rule.has_whole_ids))
    }

    /// The rules for the columns that are wanted.
    pub fn only(&self, is_wanted: impl Fn(&usize) -> bool) -> Self {
        let columns = self.columns.iter().filter(|rule| is_wanted(&rule.column)).cloned().collect();
        Self { columns, nulls: self.nulls.clone(), roles: self.roles.clone() }
    }

    /// Applies the rules to the cells of `record`. `is_literal` says whether a cell in quotes means just what it says.
    #[inline]
    pub fn apply<'a>(&self, record: &str, cells: &mut [Cell<'a>], is_literal: impl Fn(&[Cell]) -> bool) {
        for rule in &self.columns {
            let Some(Cow::Borrowed(text)) = cells[rule.column] else { continue };
            let value = if text.as_bytes().first().is_some_and(u8::is_ascii_digit) {
                let Some(id) = rule.has_whole_ids.then(|| without_zero_fraction(text)).flatten() else { continue };
                Some(id)
            } else if (text.len() <= 4 || text.starts_with('#')) && rule.markers.contains(&text) {
                None
            } else {
                continue;
            };
            if rule.ignores_quotes || !is_quoted(text, record) || !is_literal(cells) {
                cells[rule.column] = value;
            }
        }
        for null in &self.nulls {
            for cell in cells.iter_mut().filter(|cell| cell.as_deref() == Some(null)) {
                *cell = None;
            }
        }
    }
}

/// Whether a part of `record` comes just after a quote.
fn is_quoted(part: &str, record: &str) -> bool {
    let before = (part.as_ptr() as usize).wrapping_sub(record.as_ptr() as usize + 1);
    record.as_bytes().get(before) == Some(&b'"')
}

/// Whether `text` could be read as something else, were it written without quotes.
pub fn is_special(text: &str) -> bool {
    text.is_empty() || is_marker(text) || without_zero_fraction(text).is_some()
}

/// Whether a record has quotes round text that needs none, so that its quotes say nothing.
pub fn quotes_needlessly(record: &str, cells: &[Cell], names: &[String]) -> bool {
    let is_plain = |text: &str| {
        text.trim() == text && text.chars().all(|letter| letter.is_alphanumeric() || " .:-_/".contains(letter))
    };
    cells.iter().flatten().any(|text| {
        is_quoted(text, record) && is_plain(text) && !is_special(text) && !names.iter().any(|name| name == text)
    })
}
