//! The shape of a text file, and its records as the cells of its columns.

use super::fields::{Syntax, bare, split, zeek_unescaped};
use super::json::{self, Cell};
use super::key_value;
use super::values::{ValueRules, quotes_needlessly};
use crate::format::logs::is_kind_key;
use crate::format::names::displaces_roles;
use crate::options::option;
use crate::schema::Role;

/// The most columns in a text file. It is a round value, meant to catch a file that is no table.
pub const MAX_COLUMNS: usize = 10_000;

/// Where the names of a text file's columns come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// They are made up.
    None,
    /// They are in a header, in the keys of each record, or known from the tool that wrote the file.
    Own,
    /// They are in a comment, which may describe the columns loosely.
    Comment,
    /// They are in a directive such as `#fields`, which may come again with other names.
    Directive,
}

/// The shape of a text file: its syntax, its columns and where its data starts.
#[derive(Debug, Clone, PartialEq)]
pub struct Layout {
    pub syntax: Syntax,
    pub names: Vec<String>,
    pub naming: Naming,
    /// The kind of log or of events that is read, if the file tells.
    pub log: Option<String>,
    /// The column that says which kind each row is, if the file mixes kinds.
    pub kind_column: Option<usize>,
    /// Whether the keys are taken from the file's start alone, as its kind of log has no others with a role.
    pub trusts_first_keys: bool,
    /// The line that names the columns, which files joined end to end repeat.
    pub header: Option<String>,
    /// The number of lines that titles, comments and the header take at the top of the file.
    pub lines_before_data: u64,
    /// A word that marks a missing value in this file, besides the empty field, `NULL` and `\N`.
    pub unset: Option<String>,
    /// The word for empty text, if the file is a Zeek log.
    pub empty: Option<String>,
    pub rules: ValueRules,
}

/// A part of a file whose header differs from the file's list of columns.
#[derive(Debug)]
pub struct Section {
    /// The position among the file's columns of each of the section's fields.
    pub places: Vec<Option<usize>>,
    /// Why the section's rows cannot be read with the rest, if they cannot.
    pub problem: Option<String>,
}

impl Layout {
    /// Makes the layout of a file whose columns are not known yet.
    pub fn new(syntax: Syntax, lines_before_data: u64) -> Self {
        Self {
            syntax,
            names: Vec::new(),
            naming: Naming::None,
            log: None,
            kind_column: None,
            trusts_first_keys: false,
            header: None,
            lines_before_data,
            unset: None,
            empty: None,
            rules: ValueRules::default(),
        }
    }

    /// Whether the file names its own columns, in a header or as JSON keys.
    pub fn has_names(&self) -> bool {
        self.naming != Naming::None
    }

    /// Whether a row is of another kind than the one that is read.
    #[inline]
    pub fn leaves_out(&self, cells: &[Cell]) -> bool {
        self.kind_column.and_then(|at| cells.get(at)).is_some_and(|kind| kind.as_deref() != self.log.as_deref())
    }

    /// Whether a key that is not among the columns shows that the first keys should not have been trusted.
    pub fn refuses_new_key(&self, name: &str) -> bool {
        self.trusts_first_keys && (is_kind_key(name) || displaces_roles(name))
    }

    /// Splits a record into one cell per column, or says what is wrong with it.
    #[inline]
    pub fn split<'a>(
        &self,
        record: &'a str,
        section: Option<&Section>,
        cells: &mut Vec<Cell<'a>>,
    ) -> Result<(), String> {
        let width = section.map_or(self.names.len(), |section| section.places.len());
        cells.clear();
        if self.syntax.has_keys() {
            cells.resize(width, None);
            let (roles, mut problem) = (&self.rules.roles, Ok(()));
            self.for_each_field(record, &mut |name, value| {
                let Some(at) = self.names.iter().position(|known| known == name) else {
                    if self.refuses_new_key(name) {
                        problem = Err(format!(
                            "it has the key {name}, which the log's first lines lack; to have all keys found first, pass {}",
                            option("ts", "ts")
                        ));
                    }
                    return;
                };
                if self.syntax == Syntax::KeyValue {
                    // A later pair with the same key is likely to be part of a message.
                    cells[at] = cells[at].take().or(key_value::cell(value));
                    return;
                }
                // Python writes NaN for a missing value, but a time must not be NaN.
                if value != "NaN" || roles.get(Role::Ts) == Some(at) {
                    match json::cell(value, roles.reads(at)) {
                        Ok(cell) => cells[at] = cell,
                        Err(error) => problem = Err(error),
                    }
                }
            })?;
            self.rules.apply(record, cells, |_| self.syntax != Syntax::KeyValue);
            return problem;
        }
        if self.syntax == Syntax::Whitespace && is_comment(record.as_bytes()) {
            return Err("it is a comment".into());
        }
        if let Some(problem) = section.and_then(|section| section.problem.clone()) {
            return Err(problem);
        }
        if let Err(problem) = split(self.syntax, record, width, cells) {
            // Many programs that write tabs never quote, so there a stray quote is text.
            cells.clear();
            cells.extend(record.split('\t').map(bare));
            if self.syntax != Syntax::Delimited(b'\t') || cells.len() != width {
                return Err(problem);
            }
        }
        while cells.len() > width && cells.last() == Some(&None) {
            cells.pop();
        }
        if cells.len() != width {
            return Err(format!("it has {} fields where {width} are expected", cells.len()));
        }
        if let Some(section) = section {
            let own = std::mem::replace(cells, vec![None; self.names.len()]);
            for (at, cell) in section.places.iter().zip(own).filter_map(|(place, cell)| Some(((*place)?, cell))) {
                cells[at] = cell;
            }
        }
        if let Some(unset) = &self.unset {
            for cell in cells.iter_mut().filter(|cell| cell.as_deref() == Some(unset)) {
                *cell = None;
            }
        }
        self.rules.apply(record, cells, |cells| !quotes_needlessly(record, cells, &self.names));
        if let Some(empty) = &self.empty {
            self.decode_zeek(empty, memchr::memchr(b'\\', record.as_bytes()).is_some(), cells);
        }
        Ok(())
    }

    /// Calls `field` with each key of a record that has keys, and its value as it is written.
    pub fn for_each_field<'a>(&self, record: &'a str, field: &mut dyn FnMut(&str, &'a str)) -> Result<(), String> {
        if self.syntax == Syntax::KeyValue {
            key_value::for_each_field(record, field)
        } else {
            json::for_each_field(record, field)
        }
    }

    /// What Zeek's word for empty text means in the column at position `at`.
    pub fn empty_cell(&self, at: usize) -> Cell<'static> {
        (!self.rules.roles.uses(at)).then_some("".into())
    }

    fn decode_zeek(&self, empty: &str, has_escapes: bool, cells: &mut [Cell]) {
        for (at, cell) in cells.iter_mut().enumerate() {
            match cell.as_deref() {
                Some(text) if text == empty => *cell = self.empty_cell(at),
                Some(text) if has_escapes && text.contains('\\') => {
                    *cell = zeek_unescaped(text).map(Into::into).or(cell.take())
                }
                _ => {}
            }
        }
    }
}

/// Whether a line starts with `#` or `%`, other than as part of a spreadsheet error such as `#N/A`.
pub fn is_comment(line: &[u8]) -> bool {
    const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#DIV/0!"];
    let line = line.trim_ascii_start();
    matches!(line.first(), Some(b'#' | b'%'))
        && !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error.as_bytes()))
}

/// Whether a comment could be a row whose first name begins with `#` or `%`.
pub fn may_be_row(comment: &[u8]) -> bool {
    comment.get(1).is_some_and(u8::is_ascii_alphanumeric) && comment.iter().any(u8::is_ascii_digit)
}
