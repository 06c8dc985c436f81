//! What the line editor knows of SQL: when an entry is complete, its colours, and completions.

use std::borrow::Cow;
use std::collections::BTreeSet;

use console::Style;
use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};
use futures::FutureExt;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Context, Helper};

use super::help;
use super::statements::{statements, tokens};
use crate::session::Session;
use crate::sql::parameters::parameters;

/// The keywords to colour and complete. The parser's own list has hundreds that are also ordinary column names.
const KEYWORDS: &str = "ALL ANALYZE AND AS ASC BETWEEN BY CASE CAST COPY CREATE CROSS DESC DESCRIBE DISTINCT DROP ELSE END EXCEPT \
    EXISTS EXPLAIN FALSE FILTER FROM FULL GROUP HAVING IN INNER INSERT INTERSECT INTERVAL INTO IS JOIN LEFT LIKE LIMIT NOT NULL \
    OFFSET ON OR ORDER OVER PARTITION QUALIFY REPLACE RIGHT SELECT SET SHOW STORED TABLE THEN TIMESTAMP TO TRUE UNION USING VALUES \
    VIEW WHEN WHERE WITH";
/// The columns of Perennial's table functions that are offered as completions.
const COLUMNS: &str = "snippet ts size duration frequency gaps first_ts last_ts src dst seq planted score level kind";

/// The line editor's helper, which completes, highlights and validates SQL.
pub struct SqlHelper {
    session: Session,
    files: FilenameCompleter,
}

impl SqlHelper {
    /// The commands that also work without their dot, as newcomers type them.
    pub const BARE_COMMANDS: [&str; 3] = ["help", "quit", "exit"];

    /// Makes a helper that completes the tables and functions of `session`.
    pub fn new(session: Session) -> Self {
        Self { session, files: FilenameCompleter::new() }
    }

    /// Tables and their columns, quoted where SQL would otherwise change them.
    fn names(&self) -> Vec<String> {
        let context = self.session.context();
        let Some(schema) = context.catalog("datafusion").and_then(|catalog| catalog.schema("public")) else {
            return Vec::new();
        };
        let mut names = schema.table_names();
        for table in schema.table_names().iter().filter_map(|name| schema.table(name).now_or_never()?.ok()?) {
            names.extend(table.schema().fields().iter().map(|field| field.name().clone()));
        }
        names.iter().map(|name| datafusion::common::utils::quote_identifier(name).into()).collect()
    }

    fn words(&self, line: &str, before: &str, typed: &str) -> Vec<String> {
        let state = self.session.context().state();
        let built_in = state
            .scalar_functions()
            .keys()
            .chain(state.aggregate_functions().keys())
            .chain(state.window_functions().keys());
        let ours = help::functions().map(|(name, _)| name.to_owned());
        match before.trim_start() {
            "." => return help::COMMANDS.map(|(name, ..)| name.to_owned()).into(),
            ".help " => return ours.chain(built_in.cloned()).collect(),
            ".mode " => return ["table", "csv", "json", "ndjson", "markdown"].map(String::from).into(),
            _ => {}
        }
        let is_lower = typed.chars().all(char::is_lowercase);
        let keywords = KEYWORDS.split(' ').map(|word| if is_lower { word.to_lowercase() } else { word.into() });
        let called = help::functions()
            .filter(|(name, _)| line.contains(&format!("{name}(")))
            .filter_map(|(name, _)| parameters(name));
        let arguments =
            called.flatten().filter(|_| before.trim_end().ends_with([',', '('])).map(|name| format!("{name} => "));
        let nearest = self
            .names()
            .into_iter()
            .chain(COLUMNS.split(' ').map(String::from))
            .chain(ours)
            .chain(arguments)
            .chain(keywords);
        // DataFusion's hundreds of functions would bury the rest in a short prefix's list.
        nearest.chain(built_in.filter(|_| typed.len() > 2).cloned()).collect()
    }
}

impl Completer for SqlHelper {
    type Candidate = Pair;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = &line[..cursor];
        let is_in_quotes = before[tokens(before).last().map_or(0, |(_, bytes)| bytes.end)..].starts_with('\'');
        if is_in_quotes || [".read ", ".table ", ".plot "].iter().any(|command| before.starts_with(command)) {
            return self.files.complete_path(line, cursor);
        }
        let start = before.trim_end_matches(|character: char| character.is_alphanumeric() || character == '_').len();
        let typed = &before[start..];
        let fits = |word: &String| word.trim_start_matches('"').to_lowercase().starts_with(&typed.to_lowercase());
        let words: BTreeSet<String> = self.words(line, &before[..start], typed).into_iter().filter(fits).collect();
        Ok((start, words.into_iter().map(|word| Pair { display: word.clone(), replacement: word }).collect()))
    }
}

impl Highlighter for SqlHelper {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        let (mut painted, mut end) = (String::new(), 0);
        for (token, bytes) in tokens(line) {
            end = bytes.end;
            let text = &line[bytes];
            let style = match token {
                Token::Word(_) if KEYWORDS.split(' ').any(|word| word.eq_ignore_ascii_case(text)) => {
                    Style::new().green()
                }
                Token::Word(_) if line[end..].starts_with('(') => Style::new().cyan(),
                Token::SingleQuotedString(_) | Token::Number(..) => Style::new().yellow(),
                Token::Whitespace(Whitespace::SingleLineComment { .. } | Whitespace::MultiLineComment(_)) => {
                    Style::new().dim()
                }
                _ => Style::new(),
            };
            painted += &style.apply_to(text).to_string();
        }
        (painted + &Style::new().yellow().apply_to(&line[end..]).to_string()).into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}

impl Validator for SqlHelper {
    fn validate(&self, entry: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let is_complete = statements(entry.input()).last().is_none_or(|last| last.is_complete)
            || Self::BARE_COMMANDS.contains(&entry.input().trim().to_lowercase().as_str());
        Ok(if is_complete { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

impl Hinter for SqlHelper {
    type Hint = String;
}

impl Helper for SqlHelper {}
