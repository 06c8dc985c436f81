//! Running statements and dot commands, from the shell or from a script.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Instant;

use perennial_io::options::choice;
use perennial_io::storage::encoding::as_utf8;

use super::engine::Engine;
use super::failure::Failure;
use super::help;
use super::print::{Format, Printer};
use super::statements::statements;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::report::plot_query;
use crate::report::text_timeline::{draw, mined_by};
use crate::runtime::handler::write_to_stderr;

/// How deep script files may nest: a round value that stops a file that reads itself.
const MAX_NESTED_FILES: usize = 16;

/// Runs SQL statements and dot commands, and keeps the settings that the commands change.
pub struct Interpreter {
    pub engine: Engine,
    pub shows_time: bool,
    format: Format,
    /// The most rows that a table shows. On a terminal there is a limit unless the user lifts it.
    most_rows: Option<usize>,
    last_query: Option<String>,
    /// The edges and options that were mined last, which `.timeline` uses.
    last_stream: Option<SnippetsProvider>,
    open_files: usize,
}

impl Interpreter {
    /// Makes an interpreter that prints in `format`. On a terminal a table shows 40 rows, roughly a screenful.
    pub fn new(engine: Engine, format: Format) -> Self {
        let most_rows = std::io::stdout().is_terminal().then_some(40);
        Self { engine, shows_time: false, format, most_rows, last_query: None, last_stream: None, open_files: 0 }
    }

    /// Runs the script in a file, or on stdin if `path` is `-`.
    pub fn run_file(&mut self, path: &Path) -> Result<(), Failure> {
        let name = if path == "-" { "stdin".into() } else { path.display().to_string() };
        let unreadable = |error| Failure::Error(format!("cannot read {name}: {error}"));
        let content: Box<dyn std::io::Read + Send> = if path == "-" {
            Box::new(std::io::stdin())
        } else {
            Box::new(std::fs::File::open(path).map_err(unreadable)?)
        };
        let mut script =
            std::io::read_to_string(as_utf8(&name, content, None, 1024)?.0).map_err(|error| match error.kind() {
                std::io::ErrorKind::InvalidData => {
                    Failure::Error(format!("{name} is not UTF-8 text; save it as UTF-8"))
                }
                _ => unreadable(error),
            })?;
        // Where lines end in CR alone, a comment would swallow the rest.
        if !script.contains('\n') {
            script = script.replace('\r', "\n");
        }
        if self.open_files == MAX_NESTED_FILES {
            return Err(Failure::Error(format!(
                "{name} reads itself, or files nest more than {MAX_NESTED_FILES} deep"
            )));
        }
        self.open_files += 1;
        let outcome = self.run_script(&script, Some(&name));
        self.open_files -= 1;
        outcome
    }

    /// Runs each statement of `script`, and stops at the first failure. With a `file`, an error names it and the line.
    pub fn run_script(&mut self, script: &str, file: Option<&str>) -> Result<(), Failure> {
        for statement in statements(script) {
            let outcome = match statement.text.strip_prefix('.') {
                Some(command) => self.run_command(command),
                // Padded, so that the parser's line numbers are the script's.
                None => self.run_sql("\n".repeat(statement.line - 1) + statement.text),
            };
            outcome.map_err(|failure| failure.at(file.map(|file| format!("{file}, line {}", statement.line))))?;
        }
        Ok(())
    }

    fn run_sql(&mut self, sql: String) -> Result<(), Failure> {
        let printer = Printer { format: self.format, most_rows: self.most_rows, bar: self.engine.bar.clone() };
        let (query, started) = (sql.clone(), Instant::now());
        // `.plot` runs the last query again. COPY and INSERT must not run twice, and they give only one column.
        let (columns, stream) = self.engine.run(|session| async move {
            let result = session.sql(&query).await?;
            let outline = (result.schema().fields().len(), mined_by(result.logical_plan()));
            printer.print(result.execute_stream().await?).await.map(|()| outline)
        })?;
        // A statement without a result may have replaced the table that was mined.
        if stream.is_some() || columns == 0 {
            self.last_stream = stream;
        }
        if columns > 1 {
            self.last_query = Some(sql);
        }
        if self.shows_time {
            write_to_stderr(&format!("{:.3} s", started.elapsed().as_secs_f64()));
        }
        Ok(())
    }

    fn run_command(&mut self, line: &str) -> Result<(), Failure> {
        let (command, argument) = first_word(line.trim_end_matches(';'));
        let path = |text: &str| text.trim_matches(['\'', '"']).to_owned();
        let usage = || Failure::Error(help::usage(command));
        match (command, argument) {
            ("help", topic) => {
                writeln!(std::io::stdout(), "{}", help::on(topic, &self.engine.session).map_err(Failure::Error)?)?
            }
            ("quit" | "exit" | "q", _) => return Err(Failure::Quit),
            ("tables", "") => self.run_sql(TABLES.into())?,
            ("schema", table) if !table.is_empty() => self.run_sql(format!("DESCRIBE SELECT * FROM {table}"))?,
            ("table", both) if both.contains(' ') => {
                let (name, file) = first_word(both);
                let (name, file) = (name.to_owned(), path(file));
                self.last_stream = None;
                let options = self.engine.session.options_for(&name, &file);
                self.engine.run(|session| async move { Ok(session.register_for_sql(&name, options)?) })?;
            }
            ("mode" | "format", name) => self.format = choice(name).map_err(|_| usage())?,
            ("timer", "on" | "off") => self.shows_time = argument == "on",
            ("maxrows", "all") => self.most_rows = None,
            ("maxrows", rows) => self.most_rows = Some(rows.parse().map_err(|_| usage())?),
            ("read", file) if !file.is_empty() => self.run_file(path(file).as_ref())?,
            ("plot", file) if !file.is_empty() => {
                let nothing =
                    || Failure::Error("there is no result to plot; run a query that gives frequency and p".into());
                let (sql, file) = (self.last_query.clone().ok_or_else(nothing)?, path(file));
                write_to_stderr(
                    &self
                        .engine
                        .run(|session| async move { Ok(plot_query(&session.query(), &sql, file.as_ref()).await?) })?,
                );
            }
            ("timeline", snippet) if !snippet.is_empty() => {
                let literal = snippet.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
                let (snippet, stream) =
                    (literal.map_or(snippet.into(), |text| text.replace("''", "'")), self.last_stream.clone());
                let drawing =
                    self.engine.run(|session| async move { Ok(draw(&session.query(), stream, &snippet).await?) })?;
                writeln!(std::io::stdout(), "{drawing}")?
            }
            _ => return Err(usage()),
        }
        Ok(())
    }
}

const TABLES: &str = "SELECT table_name AS name, string_agg(column_name, ', ' ORDER BY ordinal_position) AS columns
                      FROM information_schema.columns GROUP BY table_name ORDER BY table_name";

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim()))
}
