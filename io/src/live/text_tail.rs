//! Reads on in a file of text from where it, or any copy of it, was last read.
//!
//! A text is known by its first lines, and by the bytes just before its offset. So a log that has been renamed or
//! compressed goes on from the same place, and a new log under the old name starts afresh.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use super::gathering::Gathering;
use super::line_parser::{LineParser, LineRules};
use super::position::{LivePosition, RowOffset, TextOffset};
use super::whole_file::known_by_name;
use crate::error::{IoError, Result};
use crate::format::arrow_ipc::is_arrow;
use crate::format::text::layout::is_comment;
use crate::format::text::records::MAX_RECORD_BYTES;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::storage::encoding::as_utf8;
use crate::storage::file::StoredFile;
use crate::storage::unpack::{Content, Input, unreadable};

/// How many lines, and how many bytes before the offset, tell a text from others. They are round values.
const START_LINES: usize = 32;
const END_BYTES: u64 = 256;
/// The layout is taken from this many first bytes, or if they leave it in doubt from the second. They are round values.
const SAMPLE_BYTES: [u64; 2] = [256 << 10, 16 << 20];
/// Text is parsed this much at a time. It is a round value that bounds the size of a batch.
const CHUNK_BYTES: u64 = 1 << 20;
/// A quote that is still open after this many lines at the end of a file is taken for a mistake. It is a round value.
const MAX_QUOTED_LINES: usize = 8;

/// What a file turns out to be.
pub enum Opened {
    Text(Box<TextTail>),
    /// It holds only text that has been read.
    Copy,
    /// It has no whole row yet.
    Empty,
    /// It is no lines of text.
    Other,
}

/// An open text, and the place up to which it has been read.
pub struct TextTail {
    name: String,
    /// The file itself, if its bytes are the text. Only then can it be followed as it grows.
    pub plain: Option<File>,
    /// Otherwise the text, from the offset on.
    unpacked: Option<Content>,
    pub parser: LineParser,
    id: usize,
    offset: TextOffset,
    /// The text's first bytes, while it has fewer lines than tell it from others.
    head: Vec<u8>,
    /// The bytes just before the offset.
    end: Vec<u8>,
    /// Rows at the start that a checkpoint of version 1 has counted as read.
    rows_to_pass: u64,
    /// Whether the text went on past the offset, without the end of a line, when it was last read.
    pub has_rest: bool,
}

fn digest(bytes: &[u8]) -> u64 {
    shortened(blake3::hash(bytes))
}

fn shortened(digest: blake3::Hash) -> u64 {
    let [a, b, c, d, e, f, g, h, ..] = *digest.as_bytes();
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}

fn whole_lines(text: &[u8]) -> &[u8] {
    &text[..memchr::memrchr2(b'\n', b'\r', text).map_or(0, |end| end + 1)]
}

fn starts_of(head: &[u8]) -> Vec<u64> {
    let (mut starts, mut from, mut hasher) = (Vec::new(), 0, blake3::Hasher::new());
    for end in memchr::memchr2_iter(b'\n', b'\r', head) {
        let line = &head[std::mem::replace(&mut from, end + 1)..end];
        if !line.trim_ascii().is_empty() && !is_comment(line) {
            starts.push(shortened(hasher.update(&head[hasher.count() as usize..end]).finalize()));
        }
        if starts.len() == START_LINES {
            break;
        }
    }
    starts
}

/// Whether a file that starts so is Parquet, Arrow, an archive or one JSON document.
fn is_no_lines(head: &[u8]) -> bool {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let is_document = match text {
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b'{' | b'[', ..]),
        [b'{', b'\r' | b'\n', ..] => true,
        _ => false,
    };
    is_document || is_arrow(head) || [b"PAR1", b"PK\x03\x04"].iter().any(|magic| head.starts_with(*magic))
}

/// Reads up to `bytes` more into `buffer`. What came before a failure stays there.
fn read_more(content: &mut dyn Read, bytes: u64, buffer: &mut Vec<u8>) -> io::Result<usize> {
    content.take(bytes).read_to_end(buffer)
}

/// An offset with its number, the bytes just before it, and the text from there on.
struct Place {
    id: usize,
    offset: TextOffset,
    end: Vec<u8>,
    rest: Content,
}

/// The file whose text is wanted, and how that is got.
struct TextOrigin<'a> {
    input: Input,
    encoding: Option<&'a str>,
    is_converted: bool,
    plain: Option<File>,
}

impl TextOrigin<'_> {
    /// The text from byte `start` on.
    fn text_from(&self, start: u64) -> Result<Content> {
        if self.plain.is_some() {
            return Ok(Box::new(self.input.file.reader(start.min(self.input.file.bytes))));
        }
        let mut content = self.input.content()?;
        if self.is_converted {
            content = as_utf8(&self.input.name, content, self.encoding, 1024)?.0;
        }
        io::copy(&mut content.by_ref().take(start), &mut io::sink()).map_err(|error| self.failed(&error))?;
        Ok(content)
    }

    /// Up to `bytes` of the text from `start` on, and the rest.
    fn part(&self, start: u64, bytes: u64) -> Result<(Vec<u8>, Content)> {
        let (mut part, mut rest) = (Vec::new(), self.text_from(start)?);
        read_more(&mut rest, bytes, &mut part).map_err(|error| self.failed(&error))?;
        Ok((part, rest))
    }

    /// Where this text has been read before, and whether it is shorter than one that begins with the same `starts`.
    fn find(&self, starts: &[u64], position: &LivePosition) -> Result<(Option<Place>, bool)> {
        let begins_alike =
            |offset: &TextOffset| !starts.is_empty() && offset.starts.iter().zip(starts).all(|(a, b)| a == b);
        let mut alike: Vec<_> = position.texts.iter().filter(|(_, offset)| begins_alike(offset)).collect();
        alike.sort_by_key(|(_, offset)| std::cmp::Reverse(offset.bytes));
        let mut is_shorter = false;
        for (&id, offset) in alike {
            let length = offset.bytes.min(END_BYTES);
            let (end, rest) = self.part(offset.bytes - length, length)?;
            is_shorter |= (end.len() as u64) < length;
            if digest(&end) == offset.end {
                return Ok((Some(Place { id, offset: offset.clone(), end, rest }), is_shorter));
            }
        }
        Ok((None, is_shorter))
    }

    /// The rows of the text that begins with `head` that a checkpoint of version 1 has counted, under any name.
    fn counted_rows(&self, head: &[u8], position: &LivePosition) -> u64 {
        let begins_alike = |offset: &&RowOffset| {
            head.get(..offset.head.0 as usize).is_some_and(|head| blake3::hash(head) == offset.head.1)
        };
        let by_content = position
            .others
            .values()
            .filter(|offset| offset.digest.is_none())
            .filter(begins_alike)
            .map(|offset| offset.rows);
        by_content.chain(known_by_name(&self.input.file, position).map(|(_, offset)| offset.rows)).max().unwrap_or(0)
    }

    fn failed(&self, error: &io::Error) -> IoError {
        unreadable(&self.input.name, error)
    }
}

impl TextTail {
    /// Opens the file `name` at the offset that its text has reached. If `is_still` is set, no more lines are awaited in
    /// order to tell the layout. If `is_complete` is set too, the last line needs no end.
    pub fn open(
        name: &str,
        options: &ReadOptions,
        (is_still, is_complete): (bool, bool),
        gathering: &Gathering,
        reporter: &dyn Reporter,
    ) -> Result<Opened> {
        let file = File::open(name)?;
        let input = Input::whole(StoredFile::temporary(name.into(), file.try_clone()?)?);
        let mut magic = Vec::new();
        read_more(&mut input.content()?, 1024, &mut magic).map_err(|error| unreadable(name, &error))?;
        if is_no_lines(&magic) {
            return Ok(Opened::Other);
        }
        let encoding = options.encoding.as_deref();
        let is_converted = as_utf8(name, Box::new(io::Cursor::new(magic)), encoding, 1024)?.1;
        let plain = (!is_converted && !input.is_compressed()).then_some(file);
        let origin = TextOrigin { input, encoding, is_converted, plain };
        let mut head = origin.part(0, SAMPLE_BYTES[0])?.0;

        let (starts, position) = (starts_of(&head), &gathering.position);
        let (known, is_shorter) = origin.find(&starts, position)?;
        // A last line without an end is not among the starts, and may yet tell this text from the longer one.
        if known.is_none() && is_shorter && (starts.len() == START_LINES || whole_lines(&head).len() == head.len()) {
            return Ok(Opened::Copy);
        }

        let options = ReadOptions { encoding: None, ..options.clone() };
        let rules = LineRules { name, options: &options, reject_log: &gathering.reject_log, is_file: true };
        let parser_of = |head: &[u8], asked: u64| {
            let sample = if is_complete && (head.len() as u64) < asked { head } else { whole_lines(head) };
            let has_row = starts_of(&[sample, b"\n"].concat()).len() > 1;
            LineParser::once_known(sample, is_still && has_row, &rules, reporter)
        };
        let mut parser = parser_of(&head, SAMPLE_BYTES[0]);
        if !matches!(parser, Ok(Some(_))) && head.len() as u64 == SAMPLE_BYTES[0] {
            head = origin.part(0, SAMPLE_BYTES[1])?.0;
            parser = parser_of(&head, SAMPLE_BYTES[1]);
        }
        // A log that is emptied in place goes on without its header.
        let earlier = known
            .as_ref()
            .map(|known| &known.offset)
            .or_else(|| position.texts.values().rfind(|offset| offset.name == name));
        let lacks_header =
            parser.as_ref().map_or(true, |parser| parser.as_ref().is_some_and(|parser| !parser.has_names()));
        let lender = earlier.filter(|earlier| lacks_header && !earlier.preamble.is_empty()).cloned();
        if let Some(lender) = &lender {
            parser = parser_of(&[&lender.preamble[..], whole_lines(&head)].concat(), 0);
        }
        let Some(mut parser) = parser? else { return Ok(Opened::Empty) };
        let rows_to_pass = if known.is_none() { origin.counted_rows(&head, position) } else { 0 };
        let Place { id, offset, end, rest } = match known {
            Some(known) => known,
            None => {
                let offset = match lender {
                    Some(TextOffset { preamble, header, .. }) => {
                        TextOffset { lines: parser.lines_before_data(), preamble, header, ..TextOffset::default() }
                    }
                    None => TextOffset { preamble: parser.preamble(&head).into(), ..TextOffset::default() },
                };
                Place {
                    id: position.texts.len(),
                    offset: TextOffset { name: name.into(), ..offset },
                    end: Vec::new(),
                    rest: origin.text_from(0)?,
                }
            }
        };
        parser.splitter.resume(offset.lines, &offset.header);
        let head = if offset.starts.len() < START_LINES {
            head[..head.len().min(offset.bytes as usize)].into()
        } else {
            Vec::new()
        };
        let (unpacked, plain) = (origin.plain.is_none().then_some(rest), origin.plain);
        let tail =
            Self { name: name.into(), plain, unpacked, parser, id, offset, head, end, rows_to_pass, has_rest: false };
        Ok(Opened::Text(tail.into()))
    }

    /// Whether none of the text has been read.
    pub fn is_new(&self) -> bool {
        self.offset.bytes == 0
    }

    /// Whether its place still holds. It does not if the file has been written over, or a copy has been read further.
    pub fn is_valid(&mut self, position: &LivePosition) -> bool {
        let (mut end, start) = (vec![0; self.end.len()], self.offset.bytes - self.end.len() as u64);
        let read = |file: &mut File| file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut end)).is_ok();
        position.texts.get(&self.id) == Some(&self.offset) && self.plain.as_mut().is_some_and(read) && end == self.end
    }

    /// Gathers the whole lines that follow the offset. If `is_complete` is set, the last needs no end.
    pub fn read(&mut self, is_complete: bool, gathering: &mut Gathering, reporter: &dyn Reporter) -> Result<()> {
        let mut content: Content = match (&mut self.plain, self.unpacked.take()) {
            (Some(file), _) => {
                // A writer that never rests must not keep the rows from being sent.
                let length = file.metadata()?.len().saturating_sub(self.offset.bytes);
                file.seek(SeekFrom::Start(self.offset.bytes))?;
                Box::new(file.try_clone()?.take(length))
            }
            (None, unpacked) => unpacked.unwrap_or(Box::new(io::empty())),
        };
        let mut text = Vec::new();
        loop {
            reporter.check_cancelled()?;
            let read = read_more(&mut content, CHUNK_BYTES, &mut text);
            let is_end = read.as_ref().is_ok_and(|&length| (length as u64) < CHUNK_BYTES);
            let is_last = is_end && is_complete;
            let whole = if is_last || text.len() > MAX_RECORD_BYTES { text.len() } else { whole_lines(&text).len() };
            if whole > 0 {
                let taken = self.take(&text[..whole], is_last, gathering)?;
                text.drain(..taken);
            }
            if is_end && memchr::memchr_iter(b'\n', &text).count() > MAX_QUOTED_LINES {
                let taken = self.take(whole_lines(&text), true, gathering)?;
                text.drain(..taken);
            }
            self.has_rest = !text.is_empty();
            read.map_err(|error| unreadable(&self.name, &error))?;
            if is_end {
                return Ok(());
            }
        }
    }

    /// Gathers the records in `lines`, and returns how many bytes they take.
    fn take(&mut self, lines: &[u8], is_last: bool, gathering: &mut Gathering) -> Result<usize> {
        let mut rows = self.parser.parse(lines.into(), is_last)?;
        let taken = &lines[..lines.len() - self.parser.splitter.pending.len()];
        let passed = self.rows_to_pass.min(rows.rows.num_rows() as u64) as usize;
        self.rows_to_pass -= passed as u64;
        rows.rows = rows.rows.slice(passed, rows.rows.num_rows() - passed);

        self.end.extend_from_slice(&taken[taken.len().saturating_sub(END_BYTES as usize)..]);
        self.end.drain(..self.end.len().saturating_sub(END_BYTES as usize));
        let (offset, splitter) = (&mut self.offset, &self.parser.splitter);
        if offset.starts.len() < START_LINES {
            self.head.extend_from_slice(taken);
            offset.starts = starts_of(&self.head);
        }
        if offset.starts.len() == START_LINES {
            self.head = Vec::new();
        }
        (offset.bytes, offset.end) = (offset.bytes + taken.len() as u64, digest(&self.end));
        (offset.lines, offset.header) = (splitter.lines(), splitter.header.clone());
        let mut change = LivePosition { log: self.parser.log().map(String::from), ..LivePosition::default() };
        // Until the rows of the old checkpoint have been passed, it alone says what has been read.
        if self.rows_to_pass == 0 {
            change.texts.insert(self.id, offset.clone());
        }
        gathering.add(Some(rows), change)?;
        Ok(taken.len())
    }
}
