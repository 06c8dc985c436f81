//! Rows from stdin, handed on as soon as their line ends.

use std::any::Any;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};

use super::source::{LivePosition, LiveSource, SourceEvent};
use crate::error::{IoError, Result};
use crate::format::detect;
use crate::format::rejects::RejectLog;
use crate::format::text::fields::Syntax;
use crate::format::text::file::TextFile;
use crate::format::text::layout::is_comment;
use crate::format::text::records::{MAX_RECORD_BYTES, RecordSplitter};
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::{Reporter, Silent};
use crate::schema::Role;
use crate::storage::archive::inputs_in;
use crate::storage::encoding::as_utf8;
use crate::storage::file::StoredFile;
use crate::storage::unpack::{Input, unreadable};
use crate::table::convert::ReadTarget;
use crate::table::open::plan_table;
use crate::table::plan::{ColumnMapping, FilePlan};

const NAME: &str = "stdin";
/// After this many lines without a good row, the layout is taken as it seems. It is a round value that bounds the wait,
/// and as many rows as sniffing looks at.
const MAX_SAMPLE_LINES: usize = 200;

/// A live source of the text that comes through stdin. It cannot resume, so its consumer must notice when it starts
/// over.
pub struct StdinSource {
    options: ReadOptions,
    reject_log: Arc<RejectLog>,
}

impl StdinSource {
    /// Makes a source that counts and skips bad rows. They are kept if the options name a rejects file.
    pub fn new(options: ReadOptions) -> Self {
        Self { reject_log: Arc::new(RejectLog::reporting(options.rejects.is_some())), options }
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
    let (mut buffer, mut text, mut sample) = (vec![0; 256 << 10], Vec::new(), Vec::new());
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
            parser = LineParser::once_known(&sample, is_end, &options, reject_log, reporter)?;
            lines = if parser.is_some() { std::mem::take(&mut sample) } else { lines };
        }
        if let Some(parser) = &mut parser {
            let rows = parser.parse(lines)?;
            let skipped = reject_log.bad.load(Relaxed) + reject_log.incomplete.load(Relaxed);
            if skipped > reported {
                send(SourceEvent::Bad(skipped - reported, reject_log.take_latest()))?;
                reported = skipped;
            }
            send(SourceEvent::Rows(rows, None))?;
        }
        if is_end {
            return Ok(());
        }
    }
}

struct LineParser {
    text: TextFile,
    plan: FilePlan,
    target: ReadTarget,
    splitter: RecordSplitter,
}

impl LineParser {
    /// Makes a parser from the first lines, or returns `None` while more are needed to tell how to read them.
    fn once_known(
        sample: &[u8],
        is_end: bool,
        options: &ReadOptions,
        reject_log: &Arc<RejectLog>,
        reporter: &dyn Reporter,
    ) -> Result<Option<Self>> {
        let lines = sample.split(|byte| b"\r\n".contains(byte)).skip(options.skip_lines.unwrap_or(0) as usize);
        let lines = lines.filter(|line| !line.trim_ascii().is_empty() && !is_comment(line)).count();
        if lines == 0 {
            return Ok(None);
        }

        if sample.trim_ascii_start().strip_prefix(b"[").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"{")) {
            return Err(one_document());
        }
        let tried = Self::new(sample, options, RejectLog::reporting(false).into(), &Silent)
            .and_then(|mut trial| trial.parse(sample.into()));
        match tried {
            Ok(rows) if rows.num_rows() == 0 && lines < MAX_SAMPLE_LINES && !is_end => Ok(None),
            // One line alone may be a title.
            Err(_) if lines == 1 && !is_end => Ok(None),
            // A time that has not changed yet may still do so.
            Err(IoError::NoEdges(_))
                if lines < MAX_SAMPLE_LINES
                    && !is_end
                    && sample.iter().find(|byte| byte.is_ascii_digit() || **byte == b'\n') != Some(&b'\n') =>
            {
                Ok(None)
            }
            _ => Self::new(sample, options, Arc::clone(reject_log), reporter).map(Some),
        }
    }

    fn new(
        mut sample: &[u8],
        options: &ReadOptions,
        reject_log: Arc<RejectLog>,
        reporter: &dyn Reporter,
    ) -> Result<Self> {
        let mut inputs = inputs_in(StoredFile::copy_of(NAME.into(), &mut sample)?, &Silent)?;
        let is_packed = |input: &Input| input.is_member() || input.is_compressed();
        let file = inputs.pop().filter(|input| !is_packed(input)).map(|input| detect::open(&input, options, reporter));
        let text = file.transpose()?.and_then(|file| (file.as_ref() as &dyn Any).downcast_ref::<TextFile>().cloned());
        let Some(mut text) = text else {
            return Err(IoError::Failed(format!(
                "{NAME} must be plain CSV or JSON Lines; unpack it in the pipe, or watch a folder"
            )));
        };
        if text.layout.syntax == Syntax::JsonDocument {
            return Err(one_document());
        }
        let named = text.layout.names.len();
        if text.layout.syntax.has_keys() {
            // A line may leave these out, and the first lines are all that there is to go by.
            let later = [Role::Rel, Role::Op].into_iter().filter(|&role| options.column(role).is_none());
            let later = later.filter(|&role| role != Role::Op || options.end_ts.is_none()).map(Role::name);
            let missing: Vec<_> =
                later.filter(|name| !text.layout.names.iter().any(|known| known.eq_ignore_ascii_case(name))).collect();
            text.layout.names.extend(missing.into_iter().map(String::from));
        }
        let (mut plans, schema, _) = plan_table(&[Arc::new(text.clone())], options, reporter)?;
        let plan = plans.swap_remove(0);
        // Later rows may not fit the narrow types of the first.
        let widened =
            schema.fields().iter().zip(&plan.mappings).map(|(field, mapping)| match (mapping, field.data_type()) {
                (ColumnMapping::Other(_), _) => field.as_ref().clone().with_data_type(DataType::Utf8View),
                (ColumnMapping::Role(Role::Ts, _), DataType::Int64) if options.time_unit.is_none() => {
                    field.as_ref().clone().with_data_type(DataType::Float64)
                }
                (ColumnMapping::Role(_, at), _) if *at >= named => {
                    field.as_ref().clone().with_metadata([(crate::live::source::UNSHOWN.into(), String::new())].into())
                }
                _ => field.as_ref().clone(),
            });
        let table = Schema::new(widened.collect::<Vec<_>>()).into();
        let columns = (0..plan.mappings.len()).filter(|&at| plan.mappings[at] != ColumnMapping::RowNumber).collect();
        let target = ReadTarget { table, columns, dictionaries: false, reject_log };
        Ok(Self { splitter: RecordSplitter::new(NAME, text.layout.clone()), text, plan, target })
    }

    fn parse(&mut self, lines: Vec<u8>) -> Result<RecordBatch> {
        self.splitter.pending = lines;
        // A quote that is never closed must not hold back the rows after it.
        let raw = self.text.raw(self.splitter.cut(true)?, &self.plan.needed(&self.target))?;
        self.plan.convert(raw, 0, &self.target)
    }
}

fn one_document() -> IoError {
    IoError::Failed(format!("{NAME} is one JSON document; give an object on each line (jq -c '.[]')"))
}
