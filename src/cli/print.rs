//! Results on stdout, in each format.

use std::io::{IsTerminal, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::json::WriterBuilder;
use arrow::json::writer::LineDelimited;
use clap::ValueEnum;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use perennial_io::format::text::write::CsvWriter;
use perennial_io::message::printable;

use super::cells::for_rows;
use super::engine::Bar;
use super::failure::Failure;
use super::table::TablePreview;

// The formats in which results are printed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Csv,
    Json,
    #[value(alias = "jsonl")]
    Ndjson,
    Markdown,
}

/// Prints query results to stdout in one format.
pub struct Printer {
    pub format: Format,
    /// The most rows that the table format shows, or `None` for all.
    pub most_rows: Option<usize>,
    pub bar: Bar,
}

impl Printer {
    /// Runs `batches` to their end and prints them. A result without columns prints nothing.
    pub async fn print(&self, mut batches: SendableRecordBatchStream) -> Result<(), Failure> {
        let schema = batches.schema();
        if schema.fields().is_empty() {
            return Ok(batches.try_for_each(|_| async { Ok(()) }).await?);
        }
        if self.format == Format::Table {
            let mut preview = TablePreview::new(schema, self.most_rows);
            while let Some(batch) = batches.try_next().await? {
                preview.add(batch);
            }
            let width = std::io::stdout().is_terminal().then(|| usize::from(console::Term::stdout().size().1));
            return self.write(preview.draw(width)?.as_bytes());
        }
        // The header waits for the first batch, so that a query that fails at once prints nothing.
        let mut lines = Lines::new(self.format, schema);
        while let Some(batch) = batches.try_next().await? {
            self.write(&lines.rows(&batch)?)?;
        }
        self.write(&lines.end()?)
    }

    fn write(&self, bytes: &[u8]) -> Result<(), Failure> {
        if std::io::stdout().is_terminal() {
            self.bar.retire();
        }
        write_out(bytes)
    }
}

/// Writes `bytes` to stdout and flushes it.
pub fn write_out(bytes: &[u8]) -> Result<(), Failure> {
    let mut stdout = std::io::stdout().lock();
    Ok(stdout.write_all(bytes).and_then(|()| stdout.flush())?)
}

/// Formats a result batch by batch, so that its rows can be written as they come.
pub struct Lines {
    format: Format,
    schema: SchemaRef,
    has_begun: bool,
    has_rows: bool,
}

impl Lines {
    /// Starts a result that has the columns of `schema`.
    pub fn new(format: Format, schema: SchemaRef) -> Self {
        Self { format, schema, has_begun: false, has_rows: false }
    }

    /// The text of a batch's rows. The first call also gives the header, if the format has one.
    pub fn rows(&mut self, batch: &RecordBatch) -> Result<Vec<u8>, Failure> {
        let names: Vec<String> = self.schema.fields().iter().map(|field| field.name().clone()).collect();
        let header = (!self.has_begun).then_some(&names[..]);
        self.has_begun = true;
        let mut out = Vec::new();
        match self.format {
            Format::Csv => {
                let writer = CsvWriter { delimiter: b',', quotes_lone_column: false };
                if header.is_some() {
                    out = writer.header(&self.schema);
                }
                out.append(&mut writer.rows(batch)?);
            }
            Format::Json | Format::Ndjson => {
                let mut writer = WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(&mut out);
                writer.write(batch).and_then(|()| writer.finish())?;
                if self.format == Format::Json {
                    let objects = std::mem::take(&mut out);
                    for object in objects.split(|&byte| byte == b'\n').filter(|object| !object.is_empty()) {
                        out.extend(if self.has_rows { b",\n" } else { b"[\n" });
                        self.has_rows = true;
                        out.extend(object);
                    }
                }
            }
            Format::Markdown => {
                let line = |cells: &[String]| {
                    format!("| {} |\n", cells.iter().map(|cell| markdown(cell)).collect::<Vec<_>>().join(" | "))
                };
                if let Some(names) = header {
                    let rule = self
                        .schema
                        .fields()
                        .iter()
                        .map(|field| if field.data_type().is_numeric() { "--:|" } else { "---|" });
                    writeln!(out, "{}|{}", line(names), rule.collect::<String>())?;
                }
                for_rows(batch, "NULL", |cells| Ok(out.write_all(line(cells).as_bytes())?))?;
            }
            // Rows that are still to come cannot be aligned, so each names its cells.
            Format::Table => for_rows(batch, "", |cells| {
                let named = names
                    .iter()
                    .zip(cells)
                    .filter(|(_, cell)| !cell.is_empty())
                    .map(|(name, cell)| format!("{name}={cell}"));
                Ok(writeln!(out, "{}", printable(&named.collect::<Vec<_>>().join("  "), false))?)
            })?,
        }
        Ok(out)
    }

    /// The text that ends the result: JSON's closing bracket, or the header if no batch came.
    pub fn end(&mut self) -> Result<Vec<u8>, Failure> {
        match self.format {
            Format::Json => Ok(if self.has_rows { "\n]\n" } else { "[]\n" }.into()),
            _ => self.rows(&RecordBatch::new_empty(self.schema.clone())),
        }
    }
}

/// Text that Markdown shows as it is.
fn markdown(text: &str) -> String {
    let text = printable(text, false);
    let mut escaped = String::new();
    for (at, character) in text.char_indices() {
        let is_inside_word = text[..at].ends_with(char::is_alphanumeric)
            && text[at + character.len_utf8()..].starts_with(char::is_alphanumeric);
        if "\\|`*<[&~".contains(character) || (character == '_' && !is_inside_word) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}
