//! Rows as CSV that reads back the same.
//!
//! The `csv` crate quotes only what would break the syntax, or else everything. A name such as `NULL`, or one with
//! a space at its end, needs quotes too.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::values::is_special;

/// Writes the lines of one CSV file.
#[derive(Debug, Clone, Copy)]
pub struct CsvWriter {
    pub delimiter: u8,
    /// Whether to quote what could be taken for a delimiter where, with one column, no real one shows.
    pub quotes_lone_column: bool,
}

impl CsvWriter {
    /// The line of column names.
    pub fn header(self, schema: &Schema) -> Vec<u8> {
        let mut out = Vec::new();
        for field in schema.fields() {
            self.write_field(&mut out, field.name(), self.is_odd(field.name(), schema));
        }
        end_line(&mut out);
        out
    }

    /// A line for each row.
    pub fn rows(self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        let (schema, options) = (batch.schema_ref(), FormatOptions::new());
        let mut columns = Vec::new();
        for (field, column) in schema.fields().iter().zip(batch.columns()) {
            let is_plain = column.data_type().is_primitive();
            columns.push((field.name(), ArrayFormatter::try_new(column, &options)?, column.logical_nulls(), is_plain));
        }
        let (mut out, mut text) = (Vec::new(), String::new());
        for row in 0..batch.num_rows() {
            for (name, formatter, nulls, is_plain) in &columns {
                text.clear();
                formatter.value(row).write(&mut text)?;
                let needs_quotes = if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    // An empty line is no row.
                    columns.len() == 1
                } else if *is_plain {
                    text.as_bytes().contains(&self.delimiter)
                } else {
                    // A row that repeats the header would be passed over.
                    self.is_odd(&text, schema) || text == **name
                };
                self.write_field(&mut out, &text, needs_quotes);
            }
            end_line(&mut out);
        }
        Ok(out)
    }

    /// Whether a reader would take `text` for something else, were it written bare.
    fn is_odd(self, text: &str, schema: &Schema) -> bool {
        let breaks_syntax = |byte: u8| byte == self.delimiter || matches!(byte, b'"' | b'\n' | b'\r');
        text.bytes().any(breaks_syntax)
            || is_special(text)
            || text.starts_with(['#', '%', '\u{feff}'])
            || text.trim().len() < text.len()
            || (self.quotes_lone_column && schema.fields().len() == 1 && text.contains([',', ';', '|', '\t', ' ']))
    }

    fn write_field(self, out: &mut Vec<u8>, text: &str, needs_quotes: bool) {
        if needs_quotes {
            out.push(b'"');
            out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
            out.push(b'"');
        } else {
            out.extend_from_slice(text.as_bytes());
        }
        out.push(self.delimiter);
    }
}

/// Puts a line break in place of the last delimiter.
fn end_line(out: &mut Vec<u8>) {
    out.pop();
    out.push(b'\n');
}
