//! Splitting text into records: the one sequential step of reading, kept light so that the rest can be parallel.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use arrow::buffer::Buffer;
use memchr::{memchr2, memchr3};
use perennial_core::simd::with_avx2;

use super::fields::{Syntax, closing_quote, split};
use super::header::{directive, listed_names, unique};
use super::json::{Cell, value_length};
use super::layout::{Layout, Naming, Section, is_comment, may_be_row};
use super::masks::{digits, sixteen};
use super::simple_lines::simple_length;
use super::spare::{SpareBuffers, lent};
use crate::error::{IoError, Result};
use crate::format::names::simplified;
use crate::storage::unpack::{Content, unreadable};

/// The size of the longest record. It is a round value that bounds the memory taken by a file without line breaks.
pub const MAX_RECORD_BYTES: usize = 8 << 20;
/// The bytes of text read for each split. It is a round value that bounds a split's memory.
const CHUNK_BYTES: usize = 1 << 20;

/// The location of one record, in a chunk of text and in its file.
#[derive(Debug, Clone)]
pub struct TextRecord {
    pub bytes: Range<u32>,
    /// The number of the line on which the record starts, from 1.
    pub line: u64,
}

/// A chunk of text and the whole records in it, leaving out empty lines and headers. Comments are left out too, except
/// in delimited text, where one may turn out to be a row.
#[derive(Debug, Default)]
pub struct TextRecords {
    text: Buffer,
    /// It is found while the text is still in the cache of the thread that has read it.
    is_ascii: bool,
    pub records: Vec<TextRecord>,
    /// The sections that the records lie in, each with the line after which it starts.
    sections: Vec<(u64, Option<Arc<Section>>)>,
}

impl TextRecords {
    /// The whole chunk.
    pub fn text(&self) -> &Buffer {
        &self.text
    }

    /// The whole chunk, if it is ASCII.
    pub fn ascii(&self) -> Option<&str> {
        // SAFETY: ASCII is UTF-8.
        self.is_ascii.then(|| unsafe { std::str::from_utf8_unchecked(&self.text) })
    }

    /// The section that a record lies in, unless its fields are just the file's columns.
    #[inline]
    pub fn section(&self, record: &TextRecord) -> Option<&Section> {
        let later = self.sections.partition_point(|(line, _)| *line < record.line);
        self.sections[..later].last()?.1.as_deref()
    }

    /// The text of one of this chunk's records, without its line ending.
    pub fn bytes(&self, record: &TextRecord) -> &[u8] {
        &self.text[record.bytes.start as usize..record.bytes.end as usize]
    }
}

/// Splits text into records as its bytes come.
#[derive(Debug)]
pub struct RecordSplitter {
    name: String,
    layout: Layout,
    /// The bytes that have not been split yet. The caller appends to them.
    pub pending: Vec<u8>,
    lines: u64,
    /// The last record ended in CR, so an LF that comes next belongs to it.
    after_cr: bool,
    /// Whether a JSON array has begun and not ended.
    in_array: bool,
    section: Option<Arc<Section>>,
    /// The kind of log that the latest `#path` line named.
    log: Option<String>,
    /// The names in later headers that the layout lacks.
    pub new_names: Vec<String>,
    /// The text of the latest header.
    pub header: Vec<u8>,
    spare: Option<SpareBuffers>,
}

impl RecordSplitter {
    /// Makes a splitter for the start of a file, which messages call `name`.
    pub fn new(name: &str, layout: Layout) -> Self {
        Self {
            name: name.to_owned(),
            layout,
            pending: Vec::new(),
            lines: 0,
            after_cr: false,
            in_array: false,
            section: None,
            log: None,
            new_names: Vec::new(),
            header: Vec::new(),
            spare: None,
        }
    }

    /// The number of lines that have been split.
    pub fn lines(&self) -> u64 {
        self.lines
    }

    /// Goes on in the middle of a file, after this many `lines`, of which `header` was the latest header.
    pub fn resume(&mut self, lines: u64, header: &[u8]) {
        (self.lines, self.header) = (lines, header.into());
        self.section = Some(header)
            .filter(|header| !header.is_empty())
            .and_then(|header| self.header_in(header))
            .and_then(|names| self.section_with(names));
    }

    /// Takes the whole records out of `pending`. If `at_end` is set, the last needs no line break.
    pub fn cut(&mut self, at_end: bool) -> Result<TextRecords> {
        if self.layout.syntax == Syntax::JsonDocument {
            return self.cut_document(at_end);
        }
        with_avx2(
            #[inline(always)]
            || self.cut_lines(at_end),
        )
    }

    #[inline(always)]
    fn cut_lines(&mut self, at_end: bool) -> Result<TextRecords> {
        let mut text = std::mem::take(&mut self.pending);
        let (mut records, mut start) = (Vec::with_capacity(text.len() / 64), 0);
        let mut sections: Vec<_> = self.section.iter().map(|section| (0, Some(Arc::clone(section)))).collect();
        while start < text.len() {
            if std::mem::take(&mut self.after_cr) && text[start] == b'\n' {
                start += 1;
                continue;
            }
            let simple = match self.layout.syntax {
                Syntax::Delimited(delimiter) => simple_length(&text[start..], delimiter),
                _ => None,
            };
            let found = simple.map_or_else(|| self.record_end(&text[start..], at_end), |length| Some((length, 0)));
            if found.map_or(text.len() - start, |(length, _)| length) > MAX_RECORD_BYTES {
                return Err(self.too_long("line"));
            }
            let Some((length, inner_lines)) = found else { break };
            // Files joined end to end keep their byte-order marks.
            let from = start + if text[start..start + length].starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
            let end = start + length;
            if self.is_surely_data(&text[from..end]) {
                records.push(TextRecord { bytes: from as u32..end as u32, line: self.lines + 1 });
            } else if let Some(names) = self.header_in(&text[from..end]) {
                self.section = self.section_with(names);
                self.header = text[from..end].to_vec();
                sections.push((self.lines, self.section.clone()));
            } else if self.lines >= self.layout.lines_before_data && self.is_data(&text[from..end]) {
                records.push(TextRecord { bytes: from as u32..end as u32, line: self.lines + 1 });
            }
            self.lines += 1 + inner_lines;
            self.after_cr = text.get(end) == Some(&b'\r');
            start = end + 1;
        }
        self.pending = text.split_off(start.min(text.len()));
        Ok(TextRecords { is_ascii: text.is_ascii(), text: lent(text, self.spare.as_ref()), records, sections })
    }

    fn too_long(&self, what: &str) -> IoError {
        let (name, line, limit) = (&self.name, self.lines + 1, MAX_RECORD_BYTES >> 20);
        IoError::Failed(format!(
            "{name}, line {line}: the {what} is longer than the limit of {limit} MiB; is this the right file?"
        ))
    }

    /// Takes the whole values out of `pending`, passing over the brackets and commas of the array that they are in.
    fn cut_document(&mut self, at_end: bool) -> Result<TextRecords> {
        let (mut text, mut records, mut start) = (std::mem::take(&mut self.pending), Vec::new(), 0);
        while let Some(&first) = text.get(start) {
            let mut length = 1;
            match first {
                _ if self.lines < self.layout.lines_before_data => {}
                b'[' if !self.in_array => self.in_array = true,
                b']' if self.in_array => self.in_array = false,
                b' ' | b'\t' | b'\r' | b'\n' | b',' => {}
                _ => {
                    let found = value_length(&text[start..]).or(at_end.then_some(text.len() - start));
                    if found.unwrap_or(text.len() - start) > MAX_RECORD_BYTES {
                        return Err(self.too_long("object"));
                    }
                    let Some(found) = found else { break };
                    records.push(TextRecord { bytes: start as u32..(start + found) as u32, line: self.lines + 1 });
                    length = found;
                }
            }
            self.lines += memchr::memchr_iter(b'\n', &text[start..start + length]).count() as u64;
            start += length;
        }
        if at_end && self.in_array {
            return Err(IoError::Failed(format!(
                "{} is truncated, as its JSON array is not closed; copy or write it again",
                self.name
            )));
        }
        self.pending = text.split_off(start);
        Ok(TextRecords {
            is_ascii: text.is_ascii(),
            text: lent(text, self.spare.as_ref()),
            records,
            sections: Vec::new(),
        })
    }

    /// The names in `line`, if it is a header. Files joined end to end have several, which may differ.
    #[inline]
    fn header_in(&mut self, line: &[u8]) -> Option<Vec<String>> {
        let layout = &self.layout;
        match (layout.naming, layout.syntax) {
            (Naming::Directive, _) if is_comment(line) => {
                let line = String::from_utf8_lossy(line);
                if let Some(log) = directive(&line, "path").filter(|_| layout.log.is_some()) {
                    self.log = Some(log.get(1..).unwrap_or_default().trim().into());
                }
                listed_names(&line, layout.syntax)
            }
            // Every row has a digit in its time.
            (Naming::Own, Syntax::Delimited(_))
                if self.lines >= layout.lines_before_data
                    && (self.is_header(line) || !line.iter().any(u8::is_ascii_digit)) =>
            {
                if self.is_header(line) {
                    return Some(layout.names.clone());
                }
                let mut cells = Vec::new();
                split(layout.syntax, std::str::from_utf8(line).ok()?, usize::MAX, &mut cells).ok()?;
                let known = |cell: &Cell| {
                    layout
                        .names
                        .iter()
                        .find(|name| cell.as_deref().is_some_and(|cell| simplified(cell) == simplified(name)))
                        .cloned()
                };
                let names: Vec<String> = cells.iter().map(known).collect::<Option<_>>()?;
                (names.len() >= 3 && unique(names.iter().map(String::as_str)) == names).then_some(names)
            }
            _ => None,
        }
    }

    fn is_header(&self, line: &[u8]) -> bool {
        self.layout.header.as_ref().is_some_and(|header| header.as_bytes() == line)
    }

    fn section_with(&mut self, names: Vec<String>) -> Option<Arc<Section>> {
        let logs = self.layout.log.as_ref().zip(self.log.as_ref()).filter(|(first, latest)| first != latest);
        let problem = logs.map(|(first, latest)| {
            format!("it is from a {latest} log, joined to a {first} log; keep each kind in its own file")
        });
        if problem.is_none() && names == self.layout.names {
            return None;
        }
        let places: Vec<_> =
            names.iter().map(|name| self.layout.names.iter().position(|known| known == name)).collect();
        for (name, _) in names.into_iter().zip(&places).filter(|(_, place)| place.is_none() && problem.is_none()) {
            if !self.new_names.contains(&name) {
                self.new_names.push(name);
            }
        }
        Some(Arc::new(Section { places, problem }))
    }

    /// The length of the first record and the line breaks inside it, unless more text is needed to tell.
    #[inline]
    fn record_end(&self, text: &[u8], at_end: bool) -> Option<(usize, u64)> {
        let line_end = || memchr2(b'\n', b'\r', text).or(at_end.then_some(text.len())).map(|end| (end, 0));
        let Syntax::Delimited(delimiter) = self.layout.syntax else { return line_end() };
        let (mut from, mut inner_lines) = (0, 0);
        loop {
            let Some(at) = memchr3(b'\n', b'\r', b'"', &text[from..]).map(|at| from + at) else {
                return at_end.then_some((text.len(), inner_lines));
            };
            if text[at] != b'"' {
                return Some((at, inner_lines));
            }
            if self.lines < self.layout.lines_before_data {
                return line_end();
            }
            from = at + 1;
            let is_padding = |byte: &&u8| **byte == b' ' && delimiter != b' ';
            if text[..at].iter().rev().find(|byte| !is_padding(byte)).is_some_and(|&before| before != delimiter) {
                continue;
            }
            // A broken quote makes a bad row of its own line, and leaves the next lines alone.
            let may_continue = !at_end && text.len() <= MAX_RECORD_BYTES / 2;
            let Some(length) = closing_quote(&text[from..]) else {
                return if may_continue { None } else { line_end() };
            };
            let quoted = &text[from..from + length];
            from += length + 1;
            match text[from..].iter().find(|byte| !is_padding(byte)) {
                None if !at_end => return None,
                Some(&after) if after != delimiter && after != b'\n' && after != b'\r' => return line_end(),
                _ if quoted.contains(&b'\n') && joins_rows(text, from, delimiter) => return line_end(),
                _ => inner_lines += memchr::memchr_iter(b'\n', quoted).count() as u64,
            }
        }
    }

    /// A quick test for the usual line, which is no header or comment. It starts as a value does, and has a digit.
    #[inline(always)]
    fn is_surely_data(&self, line: &[u8]) -> bool {
        matches!(line.first(), Some(b'0'..=b'z' | b'"'))
            && (0..line.len() / 16).any(|part| sixteen(line, 16 * part).is_some_and(|bytes| digits(bytes) != 0))
            && self.lines >= self.layout.lines_before_data
            && !self.is_header(line)
    }

    #[inline]
    fn is_data(&self, line: &[u8]) -> bool {
        let layout = &self.layout;
        let is_filler = |byte: &u8| matches!(byte, b' ' | b'\t' | 0x1a) || layout.syntax == Syntax::Delimited(*byte);
        let is_ruler = || {
            line.iter().all(|byte| b"-+=| ".contains(byte)) && line.windows(3).any(|run| run == b"---" || run == b"===")
        };
        if line.iter().all(is_filler) || is_ruler() || self.is_header(line) {
            return false;
        }
        match layout.syntax {
            // Here a name may begin with `#`, so it is only a comment if it turns out to be no row.
            Syntax::Delimited(_) => true,
            Syntax::Zeek(_) => !line.trim_ascii_start().starts_with(b"#"),
            // tshark puts an order for Elasticsearch before each packet.
            Syntax::Json if line.starts_with(br#"{"index":{"_index":"#) => false,
            // A line such as `#tag b 17` is no row, but is counted in case it was meant as one.
            Syntax::Whitespace => !is_comment(line) || may_be_row(line),
            _ => !is_comment(line),
        }
    }
}

/// Whether the lines up to the one that holds position `end` are each a whole row, so that the quotes in them are text.
fn joins_rows(text: &[u8], end: usize, delimiter: u8) -> bool {
    let end = memchr2(b'\n', b'\r', &text[end..]).map_or(text.len(), |rest| end + rest);
    let numbers = |line: &[u8]| {
        line.split(|&byte| byte == delimiter)
            .map(|field| field.first().is_some_and(u8::is_ascii_digit))
            .collect::<Vec<_>>()
    };
    let lines: Vec<Vec<bool>> = text[..end].split(|&byte| byte == b'\n').map(numbers).collect();
    let width = lines[0].len();
    width >= 3 && lines.iter().all(|line| line.len() == width) && (0..width).any(|at| lines.iter().all(|line| line[at]))
}

/// An iterator over all the records of a file, a chunk at a time.
pub struct RecordReader {
    pub splitter: RecordSplitter,
    content: Option<Content>,
}

impl RecordReader {
    /// Makes a reader of `content`, which is a whole file in UTF-8 that messages call `name`.
    pub fn new(name: &str, layout: Layout, content: Content) -> Self {
        Self {
            splitter: RecordSplitter { spare: Some(Arc::default()), ..RecordSplitter::new(name, layout) },
            content: Some(content),
        }
    }

    /// Whether every record has been given.
    pub fn has_ended(&self) -> bool {
        self.content.is_none()
    }
}

/// Appends `CHUNK_BYTES` of `content` to `text`, or fewer at its end, and returns how many. `read_to_end` would ask for
/// small pieces, each of which is copied once more. The text moves into the `spare` buffer.
fn read_chunk(content: &mut Content, text: &mut Vec<u8>, mut spare: Vec<u8>) -> std::io::Result<usize> {
    let (start, mut length) = (text.len(), 0);
    // Rounding up leaves room for the start of a line when the buffer is used again.
    spare.reserve_exact((start + 1).next_multiple_of(4096) + CHUNK_BYTES - spare.len().min(start + CHUNK_BYTES));
    spare.resize(spare.len().clamp(start, start + CHUNK_BYTES), 0);
    spare[..start].copy_from_slice(text);
    *text = spare;
    while length < CHUNK_BYTES {
        // A new buffer is cleared in steps, since most files are far shorter than a chunk.
        if text.len() == start + length {
            text.resize(start + (4 * length).clamp(CHUNK_BYTES / 16, CHUNK_BYTES), 0);
        }
        match content.read(&mut text[start + length..]) {
            Ok(0) => break,
            Ok(more) => length += more,
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    text.truncate(start + length);
    Ok(length)
}

impl Iterator for RecordReader {
    type Item = Result<TextRecords>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut content = self.content.take()?;
        let spare = self.splitter.spare.as_ref().and_then(|spare| spare.lock().pop()).unwrap_or_default();
        let records = match read_chunk(&mut content, &mut self.splitter.pending, spare) {
            Ok(CHUNK_BYTES) => self.splitter.cut(false).inspect(|_| self.content = Some(content)),
            Ok(_) => self.splitter.cut(true),
            Err(error) => Err(unreadable(&self.splitter.name, &error)),
        };
        Some(records)
    }
}
