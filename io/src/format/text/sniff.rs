//! Working out a text file's layout from its first lines.

use std::collections::BTreeMap;

use super::fields::{self, Syntax};
use super::header::{directive, listed_names, unique, with_date_and_time_joined};
use super::key_value;
use super::layout::{Layout, Naming, is_comment};
use super::records::RecordSplitter;
use super::tools::{TSHARK_NAMES, is_tshark_summary, nfdump_names, nfdump_names_for};
use crate::error::{IoError, Result};
use crate::format::evidence::Values;
use crate::format::footer::is_footer;
use crate::format::names::{known_names, time_rank};
use crate::format::times::looks_like_time;
use crate::options::{FormatName, ReadMode, ReadOptions};

/// The most rows, besides comments, that a layout is judged on. It is a round value that bounds the work.
const SAMPLE_ROWS: usize = 200;
/// The delimiters to try, in order of preference: a file with semicolons often has decimal commas too.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

#[derive(Clone)]
struct SampleRow {
    line: u64,
    text: String,
    cells: Vec<String>,
}

impl SampleRow {
    fn is_comment(&self) -> bool {
        is_comment(self.text.as_bytes())
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn has_time(&self) -> bool {
        self.cells.iter().any(|cell| looks_like_time(cell))
    }
}

/// Infers a text file's layout from `sample`, which is the start of the file, or all of it if `is_whole` is set.
pub fn sniff(name: &str, sample: &[u8], is_whole: bool, options: &ReadOptions) -> Result<Layout> {
    let text = String::from_utf8_lossy(sample).replace("\r\n", "\n").replace('\r', "\n");
    let mut skipped = options.skip_lines.unwrap_or(0);
    let lines = || text.lines().zip(1_u64..).skip(options.skip_lines.unwrap_or(0) as usize);
    let first = lines().find(|(line, _)| !line.trim().is_empty() && !is_comment(line.as_bytes()));
    let (first, first_line) = first.map_or(("", 0), |(line, number)| (line.trim(), number));
    let keyed = |syntax| Layout { naming: Naming::Own, ..Layout::new(syntax, skipped) };

    let format = options.file_format;
    let is_object = |line: &str| line.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with(['"', '}']));
    // A stray line above the objects is a bad row, and no header.
    let second = lines().find(|(_, number)| *number > first_line).map_or("", |(line, _)| line.trim());
    let is_stray = is_object(second) && second.ends_with('}');
    let is_json = is_object(first) || is_stray;
    let opens_array = first
        .strip_prefix('[')
        .is_some_and(|rest| matches!(rest.trim_start().as_bytes(), [] | [b'{' | b'[' | b']', ..]));
    if matches!(format, None | Some(FormatName::Json)) && (opens_array || first == "{") {
        return Ok(keyed(Syntax::JsonDocument));
    }
    if format == Some(FormatName::Json) || (format.is_none() && is_json) {
        return Ok(keyed(Syntax::Json));
    }
    let has_edge_keys = |(line, _): (&str, u64)| {
        let mut keys = Vec::new();
        key_value::for_each_field(line, &mut |key, _| keys.push(key.to_owned())).is_ok()
            && keys.len() >= 3
            && known_names(&keys, options) >= 2
    };
    let has_pairs = |line: &str| line.matches('=').count() >= 2;
    if format == Some(FormatName::Keyvalue)
        || (format.is_none()
            && options.delimiter.is_none()
            && has_pairs(first)
            && lines().take(SAMPLE_ROWS).any(has_edge_keys))
    {
        return Ok(keyed(Syntax::KeyValue));
    }
    let preamble: Vec<_> =
        lines().take_while(|(line, _)| line.trim().is_empty() || is_comment(line.as_bytes())).collect();
    if let Some(layout) = zeek(&preamble).filter(|_| matches!(format, None | Some(FormatName::Zeek))) {
        return Ok(layout);
    }
    if format == Some(FormatName::Zeek) {
        return Err(IoError::Invalid(format!("{name} has no #fields line, so it is no Zeek log")));
    }

    if format.is_none()
        && options.delimiter.is_none()
        && let Some(layout) = tool_output(first, first_line)
    {
        return Ok(layout);
    }

    // Excel names the delimiter in a first line such as `sep=;`.
    let declared = first.trim_matches('"').strip_prefix("sep=").filter(|rest| rest.len() <= 1);
    if declared.is_some() {
        skipped = first_line;
    }
    let delimiter = options.delimiter.as_deref().or(declared.map(|rest| if rest.is_empty() { "\t" } else { rest }));
    let candidates = match (delimiter, format) {
        (Some("\\t" | "tab"), _) => vec![Syntax::Delimited(b'\t')],
        (Some(" "), _) | (None, Some(FormatName::Whitespace)) => vec![Syntax::Whitespace],
        (Some(one), _) if one.len() == 1 && !matches!(one, "\"" | "\n" | "\r") => {
            vec![Syntax::Delimited(one.as_bytes()[0])]
        }
        (Some(other), _) => {
            return Err(IoError::Invalid(format!(
                "delimiter must be one ASCII character such as ';' or '\\t', not '{other}'"
            )));
        }
        (None, Some(_)) => DELIMITERS.map(Syntax::Delimited).to_vec(),
        (None, None) => DELIMITERS.map(Syntax::Delimited).into_iter().chain([Syntax::Whitespace]).collect(),
    };
    let mut tried = Vec::new();
    for syntax in candidates {
        let mut layout = Layout::new(syntax, skipped);
        let rows = rows(name, &layout, sample, is_whole)?;
        let (width, share) = usual_width(&rows);
        layout.names = vec![String::new(); width];
        tried.push((layout, rows, share));
    }
    let (mut layout, rows, _) = tried.swap_remove(best(&tried, options));
    let comments = preamble.iter().map(|(line, number)| (*number, *line));
    let fits = |names: &Vec<String>| {
        rows.iter().find(|row| !row.is_comment()).is_none_or(|row| row.has_time() && row.cells.len() == names.len())
    };
    let listed =
        comments.clone().rev().find_map(|(_, line)| Some((line, listed_names(line, layout.syntax).filter(fits)?)));
    match listed.filter(|_| options.header != Some(false)) {
        Some((line, names)) => {
            let lines_before_data = preamble.last().map_or(skipped, |(_, number)| *number);
            let (header, unset) = (Some(line.into()), directive(line, "fields:").map(|_| "-".into()));
            layout = Layout { names, naming: Naming::Directive, header, unset, lines_before_data, ..layout };
        }
        None => find_header(&mut layout, &rows, comments, options),
    }
    let is_konect = preamble
        .first()
        .is_some_and(|(line, _)| ["% sym ", "% asym ", "% bip "].iter().any(|mark| line.starts_with(mark)));
    if is_konect && !layout.has_names() && options.ts.is_none() && options.mode != ReadMode::Table {
        let third = Values(rows.iter().filter_map(|row| row.cells.get(2).cloned()).collect());
        if layout.names.len() == 3 && !third.are_instants() {
            return Err(IoError::NoEdges(format!(
                "{name} has no time: in KONECT's files the third column is a weight, and the fourth the time"
            )));
        }
    }
    Ok(layout)
}

fn zeek(preamble: &[(&str, u64)]) -> Option<Layout> {
    let value = |word: &str| preamble.iter().find_map(|(line, _)| directive(line, word)?.get(1..));
    let (header, fields) =
        preamble.iter().find_map(|(line, _)| Some((line, line.trim_start().strip_prefix("#fields")?)))?;
    let separator = fields
        .bytes()
        .next()
        .filter(|&byte| byte.is_ascii_whitespace() || (byte.is_ascii_punctuation() && byte != b':'))?;
    let syntax = Syntax::Zeek(separator);
    Some(Layout {
        names: listed_names(header, syntax)?,
        naming: Naming::Directive,
        log: value("path").map(|log| log.trim().into()),
        header: Some((*header).into()),
        unset: Some(value("unset_field").unwrap_or("-").trim().into()),
        empty: Some(value("empty_field").unwrap_or("(empty)").trim().into()),
        ..Layout::new(syntax, preamble.last()?.1)
    })
}

/// The layout of what nfdump or tshark printed, if `first`, at line `number`, is the start of that.
fn tool_output(first: &str, number: u64) -> Option<Layout> {
    let layout = |syntax, names: Vec<String>, lines_before_data| Layout {
        names: unique(names.iter().map(String::as_str)),
        naming: Naming::Own,
        ..Layout::new(syntax, lines_before_data)
    };
    if let Some(names) = nfdump_names(first) {
        return Some(Layout { header: Some(first.into()), ..layout(Syntax::Nfdump, names, number) });
    }
    if is_tshark_summary(&row(Syntax::Whitespace, number, first).cells) {
        return Some(layout(Syntax::Whitespace, TSHARK_NAMES.map(String::from).into(), number - 1));
    }
    Some(layout(Syntax::Nfdump, nfdump_names_for(first)?, number - 1))
}

fn rows(name: &str, layout: &Layout, sample: &[u8], is_whole: bool) -> Result<Vec<SampleRow>> {
    let mut splitter = RecordSplitter::new(name, layout.clone());
    splitter.pending = sample.to_vec();
    let mut records = splitter.cut(is_whole)?;
    if records.records.is_empty() {
        records = splitter.cut(true)?;
    }
    let rows = records
        .records
        .iter()
        .map(|record| row(layout.syntax, record.line, &String::from_utf8_lossy(records.bytes(record))));
    let (mut sampled, mut data) = (Vec::new(), 0);
    for row in rows {
        data += usize::from(!row.is_comment());
        if data > SAMPLE_ROWS {
            break;
        }
        sampled.push(row);
    }
    // A footer is no evidence of the layout. A header may begin as one does, but no row comes before it.
    let first_row = sampled.iter().position(SampleRow::has_time).unwrap_or(sampled.len());
    if let Some(footer) = (first_row + 1..sampled.len())
        .find(|&at| is_footer(&sampled[at].text) && !sampled[at].is_comment() && sampled.len() - at <= 5 && at > 1)
    {
        sampled.truncate(footer);
    }
    Ok(sampled)
}

fn row(syntax: Syntax, line: u64, text: &str) -> SampleRow {
    let mut cells = Vec::new();
    // A row with a broken quote counts with the fields before it.
    fields::split(syntax, text, usize::MAX, &mut cells).ok();
    SampleRow {
        line,
        text: text.to_owned(),
        cells: cells.into_iter().map(|cell| cell.unwrap_or_default().into()).collect(),
    }
}

/// The commonest number of fields above one, and the share of rows that have it.
fn usual_width(rows: &[SampleRow]) -> (usize, f64) {
    let mut data: Vec<&SampleRow> = rows.iter().filter(|row| !row.is_comment()).collect();
    if data.len() < 2 {
        data = rows.iter().collect();
    }
    let mut counts = BTreeMap::<usize, usize>::new();
    for row in data.iter().filter(|row| row.cells.len() > 1) {
        *counts.entry(row.cells.len()).or_default() += 1;
    }
    let usual = counts.into_iter().max_by_key(|&(width, count)| (count, width));
    usual.map_or((data.len().min(1), 0.0), |(width, count)| (width, count as f64 / data.len() as f64))
}

/// The position of the likeliest of the layouts tried, each of which comes with its rows and the share of them that
/// have its width. The weights are round values that only serve to rank the layouts.
fn best(tried: &[(Layout, Vec<SampleRow>, f64)], options: &ReadOptions) -> usize {
    let enough = if options.mode == ReadMode::Table { 2 } else { 3 };
    let tabs = tried.iter().find(|(layout, ..)| layout.syntax == Syntax::Delimited(b'\t')).map_or(0.0, |tabs| tabs.2);
    let merit = |(layout, rows, share): &(Layout, Vec<SampleRow>, f64)| match layout.syntax {
        // Spaces also occur inside fields, so they are the last resort, or stand in for some tabs.
        Syntax::Whitespace if layout.names.len() < 3 => 0.005 * share,
        Syntax::Whitespace
            if tabs > 0.0 && tabs < 0.9 && rows.iter().all(|row| row.cells.len() == layout.names.len()) =>
        {
            1.0
        }
        Syntax::Whitespace => 0.3 * share,
        _ if layout.names.len() < enough => 0.1 * share,
        _ => *share,
    };
    (0..tried.len()).fold(0, |best, at| if merit(&tried[at]) > merit(&tried[best]) { at } else { best })
}

fn find_header<'a>(
    layout: &mut Layout,
    rows: &[SampleRow],
    comments: impl Iterator<Item = (u64, &'a str)>,
    options: &ReadOptions,
) {
    let (syntax, width) = (layout.syntax, layout.names.len());
    let is_title = |row: &&SampleRow| {
        if row.has_time() && row.filled() > 1 {
            row.is_comment() && row.cells.len() != width
        } else {
            row.is_comment() || row.filled() < width.min(2) || row.cells.len() != width
        }
    };
    let first = rows.iter().position(|row| !is_title(&row)).unwrap_or(rows.len());
    let names_columns = |row: &SampleRow| !row.has_time() && known_names(&row.cells, options) >= 2;
    let uncommented = |(line, text): (u64, &str)| SampleRow {
        text: text.into(),
        ..row(syntax, line, text.trim_start_matches(['#', '%', ' ']))
    };
    // In a file without a header, a later row of names can only be a bad row.
    let before_data =
        rows.iter().take(50).take_while(|row| !row.has_time() || row.cells.len() != width || row.filled() < 3);
    // pandas numbers the columns that have no names.
    let is_numbering =
        |row: &&SampleRow| row.cells.len() >= 3 && row.cells.iter().zip(0..).all(|(cell, at)| *cell == at.to_string());
    let has_instants = |row: &SampleRow| row.cells.iter().any(|cell| Values(vec![cell.clone()]).are_instants());
    let first = first
        + usize::from(
            options.header.is_none()
                && rows.get(first).filter(is_numbering).and(rows.get(first + 1)).is_some_and(has_instants),
        );
    let header = match (options.header, options.file_format) {
        (Some(false), _) | (None, Some(FormatName::Penminer)) => None,
        _ => (before_data.filter(|row| !row.is_comment()).filter(|row| names_columns(row)))
            // A title may happen to use some of the usual names, but the real header has more of them.
            .min_by_key(|row| (std::cmp::Reverse(known_names(&row.cells, options)), row.cells.len().abs_diff(width)))
            .cloned()
            .or_else(|| rows.get(first).filter(|row| is_header(row, rows.get(first + 1), options)).cloned())
            .or_else(|| comments.map(uncommented).filter(|row| row.cells.len() == width && names_columns(row)).last()),
    };
    match header {
        Some(header) => {
            let named = header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            let data = rows.iter().filter(|row| row.line > header.line);
            let used = data
                .filter_map(|row| row.cells.iter().rposition(|cell| !cell.is_empty()))
                .max()
                .map_or(0, |last| last + 1);
            layout.names = unique(header.cells.iter().take(named.max(used)).map(String::as_str));
            layout.naming = if header.is_comment() { Naming::Comment } else { Naming::Own };
            let data: Vec<&SampleRow> = rows.iter().filter(|row| row.line > header.line && !row.is_comment()).collect();
            if syntax == Syntax::Whitespace && data.first().is_some_and(|row| row.cells.len() < layout.names.len()) {
                layout.names = with_date_and_time_joined(std::mem::take(&mut layout.names));
            } else if layout.names.len() < used && data.iter().all(|row| row.cells.len() == width) {
                widen_header(layout, &data, options);
            }
            layout.lines_before_data = header.line + header.text.matches('\n').count() as u64;
            layout.header = Some(header.text);
        }
        None => {
            // Where the last field has spaces, the shortest rows show how many fields there are.
            let widths = rows[first..].iter().map(|row| row.cells.len()).filter(|&other| other >= 3);
            let ends_in_words =
                rows[first..].iter().all(|row| row.cells.last().is_some_and(|last| !looks_like_time(last)));
            let width =
                if syntax == Syntax::Whitespace && ends_in_words { widths.min().unwrap_or(width) } else { width };
            layout.names = unique(std::iter::repeat_n("", width));
            layout.lines_before_data = rows.get(first).map_or(layout.lines_before_data, |row| row.line - 1);
        }
    }
}

/// Names the columns that a header leaves out, if the values show which those are. Otherwise the rows will be bad.
fn widen_header(layout: &mut Layout, data: &[&SampleRow], options: &ReadOptions) {
    let (named, width) = (layout.names.len(), data[0].cells.len());
    let values =
        |at: usize| Values(data.iter().map(|row| row.cells[at].clone()).filter(|cell| !cell.is_empty()).collect());
    let role_of = |at: usize| known_names(&layout.names[at..=at], options) > 0;
    let time = (0..named).find(|&at| role_of(at) && time_rank(&layout.names[at]).is_some());
    let is_in_place = |shift: usize| time.is_some_and(|at| values(at + shift).are_instants());
    let names = layout.names.iter().map(String::as_str);
    // R writes no name for the column of row names, which comes first.
    let has_row_names = values(0).count_rows()
        && (data[0].text.starts_with('"')
            || time != Some(0)
            || values(1).tend_to_rise() && values(1).distinct() * 2 > data.len());
    if width == named + 1 && !is_in_place(0) && (has_row_names || (is_in_place(1) && values(0).count_rows())) {
        layout.names = unique([""].into_iter().chain(names));
        return;
    }
    // A delimiter inside a value also widens a row, and moves the fields after it.
    let ends_in_numbers = (named - 1..width).all(|at| values(at).are_numbers());
    let is_time_last = time == Some(named - 1);
    let is_sound = match layout.syntax {
        Syntax::Whitespace => ends_in_numbers,
        _ => {
            (is_time_last && is_in_place(0))
                || (ends_in_numbers && (is_time_last || is_in_place(0) || !role_of(named - 1)))
        }
    };
    if is_sound {
        layout.names = unique(names.chain(std::iter::repeat_n("", width - named)));
    }
}

/// Whether a first row that has none of the usual names still names the columns.
fn is_header(first: &SampleRow, second: Option<&SampleRow>, options: &ReadOptions) -> bool {
    let times = |row: &SampleRow| row.cells.iter().map(|cell| looks_like_time(cell)).collect::<Vec<_>>();
    let differs = options.mode == ReadMode::Table && second.is_some_and(|second| times(first) != times(second));
    let is_formatted = options.time_format.is_some()
        && first.cells.iter().any(|cell| cell.bytes().filter(u8::is_ascii_digit).count() > 3);
    options.header == Some(true) || (!first.has_time() && !is_formatted) || differs
}
