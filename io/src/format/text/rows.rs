//! The records of a chunk as rows of cells, or as columns.

use std::sync::Arc;

use perennial_core::prefetch::prefetch;
use perennial_core::simd::with_avx2;

use super::json::Cell;
use super::layout::Layout;
use super::records::{TextRecord, TextRecords};
use super::simple_rows::SimpleRows;
use super::views::ViewBuilder;
use crate::format::footer::is_footer;
use crate::format::raw::RawBatch;
use crate::format::rejects::{BadRow, RowLocation};
use crate::options::option;

/// The rows that inference reads between checks of whether it can stop. It is a round value that keeps checks rare.
const SAMPLE_ROWS: usize = 200;
/// Inference looks for a footer among this many last lines. It is a round value.
const FOOTER_LINES: u64 = 10;

/// A splitter of the records of one file.
#[derive(Clone, Copy)]
pub struct RowSplitter<'a> {
    pub layout: &'a Layout,
    /// Whether the text was converted to UTF-8, which leaves a replacement character in place of bad bytes.
    pub is_converted: bool,
}

/// What a message says of bytes that are no text.
pub fn not_utf8() -> String {
    format!(
        "the text is not in the expected encoding (UTF-8 by default); name it, as in {}",
        option("encoding", "windows-1252")
    )
}

impl RowSplitter<'_> {
    fn checked<'t>(&self, bytes: &'t [u8]) -> Option<&'t str> {
        std::str::from_utf8(bytes).ok().filter(|text| !self.is_converted || !text.contains('\u{fffd}'))
    }

    /// Splits a record into one cell per column, or says what is wrong with it.
    pub fn split<'t>(
        &self,
        records: &'t TextRecords,
        record: &TextRecord,
        cells: &mut Vec<Cell<'t>>,
    ) -> Result<(), String> {
        self.layout.split(self.checked(records.bytes(record)).ok_or_else(not_utf8)?, records.section(record), cells)
    }

    /// Calls `see` on each readable row, and now and then asks `is_done` whether to stop. Returns whether it did stop.
    pub fn for_rows<S>(
        &self,
        records: &TextRecords,
        state: &mut S,
        see: impl Fn(&mut S, &[Cell]),
        is_done: impl Fn(&mut S) -> bool,
    ) -> bool {
        let (last_line, mut cells) = (records.records.last().map_or(0, |last| last.line), Vec::new());
        records.records.chunks(SAMPLE_ROWS).any(|stretch| {
            for record in stretch {
                let is_last = !self.layout.syntax.has_keys() && record.line + FOOTER_LINES > last_line;
                if !(is_last && is_footer(&String::from_utf8_lossy(records.bytes(record))))
                    && self.split(records, record, &mut cells).is_ok()
                    && !self.layout.leaves_out(&cells)
                {
                    see(state, &cells);
                }
            }
            is_done(state)
        })
    }

    /// Splits records into their `wanted` columns, as text that points into the chunk. A record that does not split is a
    /// bad row, NULL in all.
    pub fn columns(&self, records: Arc<TextRecords>, wanted: &[usize]) -> RawBatch {
        with_avx2(
            #[inline(always)]
            || self.split_all(records, wanted),
        )
    }

    #[inline(always)]
    fn split_all(&self, records: Arc<TextRecords>, wanted: &[usize]) -> RawBatch {
        let (rows, width) = (records.records.len(), self.layout.names.len());
        let mut builders: Vec<_> = wanted.iter().map(|_| ViewBuilder::new(records.text(), rows)).collect();
        let (mut simple, text) =
            (SimpleRows::new(self.layout, wanted), records.ascii().or_else(|| self.checked(records.text())));
        let (mut cells, mut bad, mut left_out, mut previous) = (vec![None; width], Vec::new(), Vec::new(), None);
        let mut values = vec![""; wanted.len()];
        for (row, record) in records.records.iter().enumerate() {
            let section = records.section(record);
            let rest = text.filter(|_| section.is_none()).map(|text| &text[record.bytes.start as usize..]);
            let (rest, length) = (rest.unwrap_or_default(), record.bytes.len());
            // The chunk was read by another thread, or long ago.
            for line in [16, 17] {
                prefetch(rest.as_bytes(), 64 * line);
            }
            let is_simple = !rest.is_empty() && simple.find(rest, length);
            if is_simple && simple.literals(rest, &mut values) {
                for (builder, value) in builders.iter_mut().zip(&values) {
                    builder.push(Some(value));
                }
                previous = None;
                continue;
            }
            // Logs often repeat a line, which is then split once.
            let line = (records.bytes(record), section.map(std::ptr::from_ref));
            if previous.replace(line) == Some(line) {
                builders.iter_mut().for_each(ViewBuilder::repeat);
                continue;
            }
            let mut is_kept = is_simple && simple.split(&rest[..length], &mut cells);
            if !is_kept {
                let outcome = self.split(&records, record, &mut cells);
                is_kept = outcome.is_ok();
                bad.extend(outcome.err().map(|problem| BadRow { row, cell: None, problem }));
                cells.resize(width, None);
            }
            if is_kept && self.layout.leaves_out(&cells) {
                left_out.push(row);
                is_kept = false;
            }
            previous = previous.filter(|_| is_kept);
            for (builder, &at) in builders.iter_mut().zip(wanted) {
                builder.push(cells[at].as_deref().filter(|_| is_kept));
            }
        }
        drop(cells);
        let mut columns = vec![None; width];
        for (builder, &at) in builders.into_iter().zip(wanted) {
            columns[at] = Some(Arc::new(builder.finish()) as _);
        }
        let locate = move |row: usize| {
            let record = &records.records[row];
            RowLocation {
                counting: "line",
                number: record.line,
                text: String::from_utf8_lossy(records.bytes(record)).into(),
            }
        };
        RawBatch { rows, columns, bad, left_out, locate: Box::new(locate) }
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{Array, AsArray};
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::format::evidence::Values;
    use crate::format::roles::Roles;
    use crate::format::text::fields::Syntax;
    use crate::format::text::records::RecordSplitter;
    use crate::format::text::values::ValueRules;

    const LONG: &str = "a name that is long enough to reach from one block of the line into the next";
    const FIELDS: [&str; 9] = ["7", "42.0", "1e+05", "NA", "-", "(empty)", "Café", "10.0.0.1", LONG];
    const ODD_FIELDS: [&str; 14] = [
        "",
        " x ",
        "NULL",
        "\"NA\"",
        "\"a,b\"",
        "\"\"",
        "\"a\"\"b\"",
        "\"a\nb\"",
        "a\"b",
        " \"q\"",
        "\\x41",
        "\u{a0}",
        "2021-01-02 03:04",
        "#",
    ];
    const VALUES: [&str; 10] =
        ["7", "42.0", "-1.5e+3", "null", "true", "\"NA\"", "\" é \"", "[\"a\"]", "{\"x\":1}", "12345678901234567890"];
    const ODD_VALUES: [&str; 14] = [
        "01",
        "1.",
        "-",
        "NaN",
        "nul",
        "\"a\\n\\u00e9\"",
        "\"\\ud800\"",
        "\"\\q\"",
        "\"\t\"",
        "[1,]",
        "[{\"k\": [2]}, 3]",
        "{}",
        "1 ",
        "{\"x\"}",
    ];

    fn line(rng: &mut Pcg64, syntax: Syntax) -> String {
        let (usual, odd, separator) = match syntax {
            Syntax::Json => (&VALUES[..], &ODD_VALUES[..], *[",", ", "].choose(rng).unwrap()),
            Syntax::Delimited(b',') => (&FIELDS[..], &ODD_FIELDS[..], ","),
            Syntax::Whitespace => (&FIELDS[..8], &ODD_FIELDS[..], " "),
            _ => (&FIELDS[..], &ODD_FIELDS[..], "\t"),
        };
        let fields: Vec<String> = (0..*[4, 4, 4, 4, 4, 3, 5].choose(rng).unwrap())
            .map(|at| {
                let value = if rng.random_bool(0.1) { odd } else { usual }.choose(rng).unwrap();
                let key = ["a", "b_id", "c", "a key of many letters", "a key of many words"];
                match syntax {
                    Syntax::Json if at == 2 && rng.random_bool(0.8) => format!("\"c\":{{\"x\":{value}}}"),
                    Syntax::Json => format!("\"{}\":{value}", key[if rng.random_bool(0.1) { 4 - at } else { at }]),
                    Syntax::Delimited(_) if rng.random_bool(0.2) => format!("\"{value}\""),
                    _ => value.to_string(),
                }
            })
            .collect();
        let line =
            if syntax == Syntax::Json { format!("{{{}}}", fields.join(separator)) } else { fields.join(separator) };
        (line + ["\n", "\r\n"].choose(rng).unwrap()).repeat(rng.random_range(1..3))
    }

    #[test]
    fn columns_hold_what_the_plain_split_gives() {
        let syntaxes =
            [Syntax::Delimited(b','), Syntax::Delimited(b'\t'), Syntax::Zeek(b'\t'), Syntax::Whitespace, Syntax::Json];
        let mut rng = Pcg64::seed_from_u64(1);
        for (syntax, wanted) in syntaxes.into_iter().flat_map(|syntax| [(syntax, &[0, 1, 2, 3][..]), (syntax, &[1, 3])])
        {
            let mut layout = Layout::new(syntax, 0);
            layout.names = ["a", "b_id", "c.x", "a key of many letters"].map(String::from).into();
            let numbers = [(); 4].map(|()| Values(vec!["1".into()]));
            layout.rules = ValueRules::new(&layout.names, &numbers, Roles::default(), syntax == Syntax::Json, None);
            if let Syntax::Zeek(_) = syntax {
                (layout.unset, layout.empty) = (Some("-".into()), Some("(empty)".into()));
            }
            let mut cutter = RecordSplitter::new("test", layout.clone());
            cutter.pending = (0..3000).map(|_| line(&mut rng, syntax)).collect::<String>().into();
            let (records, splitter) =
                (Arc::new(cutter.cut(true).unwrap()), RowSplitter { layout: &layout, is_converted: false });
            let batch = splitter.columns(Arc::clone(&records), wanted);
            let (mut simple, mut simple_rows) = (SimpleRows::new(&layout, wanted), 0);
            for (row, record) in records.records.iter().enumerate() {
                let rest = std::str::from_utf8(&records.text()[record.bytes.start as usize..]).unwrap();
                let (mut cells, line) = (Vec::new(), &rest[..record.bytes.len()]);
                let is_good = splitter.split(&records, record, &mut cells).is_ok();
                assert_eq!(batch.bad.binary_search_by_key(&row, |bad| bad.row).is_err(), is_good, "{line}");
                for &at in wanted {
                    let column = batch.columns[at].as_ref().unwrap().as_string_view();
                    let plain = if is_good { cells[at].as_deref() } else { None };
                    assert_eq!(column.is_valid(row).then(|| column.value(row)), plain, "{line}");
                }
                simple_rows += usize::from(simple.find(rest, line.len()) && simple.literals(rest, &mut [""; 4]));
            }
            assert!((batch.rows / 100..batch.rows).contains(&simple_rows), "{syntax:?}: {simple_rows}");
            batch.columns.iter().flatten().for_each(|column| column.to_data().validate_full().unwrap());
        }
    }
}
