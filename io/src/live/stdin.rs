//! Rows from stdin, handed on as soon as their line ends.

use std::io::Read;
use std::sync::Arc;

use super::line_parser::{LineParser, LineRules};
use super::position::LivePosition;
use super::source::{LiveSource, SourceEvent};
use crate::error::Result;
use crate::format::rejects::{Keeping, RejectLog};
use crate::format::text::records::MAX_RECORD_BYTES;
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::Reporter;
use crate::storage::encoding::as_utf8;
use crate::storage::unpack::unreadable;

const NAME: &str = "stdin";

/// A live source of the text that comes through stdin. It cannot resume, so its consumer must notice when it starts
/// over.
pub struct StdinSource {
    options: ReadOptions,
    reject_log: Arc<RejectLog>,
}

impl StdinSource {
    /// Makes a source that counts and skips bad rows. They are kept if the options name a rejects file.
    pub fn new(options: ReadOptions) -> Self {
        let keeping = options.rejects.as_ref().map_or(Keeping::Nowhere, |path| Keeping::Appended(Some(path.into())));
        Self { reject_log: Arc::new(RejectLog::reporting(keeping)), options }
    }
}

impl LiveSource for StdinSource {
    fn read(&self, _: LivePosition, send: &dyn Fn(SourceEvent) -> Result<()>, reporter: &dyn Reporter) -> Result<()> {
        read(self.options.clone(), &self.reject_log, send, reporter)
    }

    fn finish(&self, reporter: &dyn Reporter) -> Result<()> {
        let Some(path) = &self.options.rejects else { return Ok(()) };
        for warning in self.reject_log.finish(|| Ok(path.into()))? {
            reporter.warn(&warning);
        }
        Ok(())
    }
}

fn read(
    options: ReadOptions,
    reject_log: &Arc<RejectLog>,
    send: &dyn Fn(SourceEvent) -> Result<()>,
    reporter: &dyn Reporter,
) -> Result<()> {
    let (mut stdin, _) = as_utf8(NAME, Box::new(std::io::stdin()), options.encoding.as_deref(), 4)?;
    let options = ReadOptions { mode: ReadMode::EdgesAsGiven, encoding: None, ..options };
    let rules = LineRules { name: NAME, options: &options, reject_log, is_file: false };
    let (mut buffer, mut text, mut sample) = (vec![0; 1 << 20], Vec::new(), Vec::new());
    let (mut parser, mut is_too_long, mut reported) = (None, false, 0);
    loop {
        let length = stdin.read(&mut buffer).map_err(|error| unreadable(NAME, &error))?;
        let is_end = length == 0;
        text.extend_from_slice(&buffer[..length]);
        if is_too_long {
            let end = memchr::memchr2(b'\n', b'\r', &text);
            text.drain(..end.unwrap_or(text.len()));
            is_too_long = end.is_none();
        }
        let whole = if is_end { text.len() } else { memchr::memrchr2(b'\n', b'\r', &text).map_or(0, |end| end + 1) };
        let mut lines: Vec<u8> = text.drain(..whole).collect();
        if text.len() > MAX_RECORD_BYTES - buffer.len() {
            is_too_long = true;
            text.clear();
            send(SourceEvent::Bad(1, Some(format!("{NAME}: a line is longer than {} MiB", MAX_RECORD_BYTES >> 20))))?;
        }
        if parser.is_none() && (is_end || !lines.is_empty()) {
            sample.append(&mut lines);
            parser = LineParser::once_known(&sample, is_end, &rules, reporter)?;
            lines = if parser.is_some() { std::mem::take(&mut sample) } else { lines };
        }
        if let Some(parser) = &mut parser {
            // A quote that is never closed must not hold back the rows after it.
            let (rows, skipped) = (parser.parse(lines, true)?, reject_log.skipped());
            if skipped > reported {
                send(SourceEvent::Bad(skipped - reported, reject_log.take_latest()))?;
                reported = skipped;
            }
            send(SourceEvent::Piped(rows))?;
        }
        if is_end {
            return Ok(());
        }
    }
}
