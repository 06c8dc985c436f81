//! Parses lines of text as they come, in the way that the first of them show.

use std::any::Any;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Schema};
use perennial_core::time::arrays::strict_cast;

use super::source::{LiveRows, UNSHOWN};
use crate::batch::batch_of;
use crate::error::{IoError, Result};
use crate::format::detect;
use crate::format::logs::{kind_column, usual_lateness};
use crate::format::rejects::{Keeping, RejectLog};
use crate::format::text::fields::Syntax;
use crate::format::text::file::TextFile;
use crate::format::text::layout::is_comment;
use crate::format::text::records::RecordSplitter;
use crate::options::ReadOptions;
use crate::reporter::{Reporter, Silent};
use crate::schema::Role;
use crate::storage::archive::inputs_in;
use crate::storage::file::StoredFile;
use crate::storage::unpack::Input;
use crate::table::convert::ReadTarget;
use crate::table::open::plan_table;
use crate::table::plan::{ColumnMapping, FilePlan};

/// After this many lines without a good row, the layout is taken as it seems. It is a round value that bounds the wait,
/// and as many rows as sniffing looks at.
const MAX_SAMPLE_LINES: usize = 200;
/// A log of several kinds of event may take this many lines to show the kind that is wanted. It is a round value.
const MAX_OTHER_EVENTS: usize = 10_000;

/// How the lines of one input are to be read.
pub struct LineRules<'a> {
    pub name: &'a str,
    pub options: &'a ReadOptions,
    pub reject_log: &'a Arc<RejectLog>,
    /// Whether the input is a file, whose columns get the types that its first lines show. On stdin a column without a
    /// role is text, and a plain time may have a fraction.
    pub is_file: bool,
}

/// A parser of the lines of one input.
pub struct LineParser {
    text: TextFile,
    plan: FilePlan,
    target: ReadTarget,
    /// For each column that is read as text and then cast, its type so far.
    types: Vec<Option<DataType>>,
    pub splitter: RecordSplitter,
}

impl LineParser {
    /// Makes a parser from the first lines, or returns `None` while more are needed to tell how to read them.
    pub fn once_known(sample: &[u8], is_end: bool, rules: &LineRules, reporter: &dyn Reporter) -> Result<Option<Self>> {
        let options = rules.options;
        let lines = sample.split(|byte| b"\r\n".contains(byte)).skip(options.skip_lines.unwrap_or(0) as usize);
        let lines = lines.filter(|line| !line.trim_ascii().is_empty() && !is_comment(line)).count();
        if lines == 0 {
            return Ok(None);
        }

        if sample.trim_ascii_start().strip_prefix(b"[").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"{")) {
            return Err(one_document(rules.name));
        }
        let mut awaits_its_kind = false;
        let tried =
            Self::new(sample, rules, RejectLog::reporting(Keeping::Nowhere).into(), &Silent).and_then(|mut trial| {
                awaits_its_kind =
                    trial.text.layout.kind_column.is_none() && kind_column(&trial.text.layout.names).is_some();
                trial.parse(sample.into(), true)
            });
        match tried {
            _ if awaits_its_kind && lines < MAX_OTHER_EVENTS && !is_end => Ok(None),
            _ if awaits_its_kind && rules.is_file => Err(IoError::NoEdges(format!(
                "{} has no {} events yet; --log chooses another kind",
                rules.name,
                options.log.as_deref().unwrap_or("flow")
            ))),
            Ok(LiveRows { rows, .. }) if rows.num_rows() == 0 && lines < MAX_SAMPLE_LINES && !is_end => Ok(None),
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
            _ => Self::new(sample, rules, Arc::clone(rules.reject_log), reporter).map(Some),
        }
    }

    fn new(mut sample: &[u8], rules: &LineRules, reject_log: Arc<RejectLog>, reporter: &dyn Reporter) -> Result<Self> {
        let LineRules { name, options, is_file, .. } = *rules;
        let mut inputs = inputs_in(StoredFile::copy_of(name.into(), &mut sample)?, &Silent)?;
        let is_packed = |input: &Input| input.is_member() || input.is_compressed();
        let file = inputs.pop().filter(|input| !is_packed(input)).map(|input| detect::open(&input, options, reporter));
        let text = file.transpose()?.and_then(|file| (file.as_ref() as &dyn Any).downcast_ref::<TextFile>().cloned());
        let Some(mut text) = text else {
            return Err(IoError::Failed(format!(
                "{name} must be plain CSV or JSON Lines; unpack it in the pipe, or watch a folder"
            )));
        };
        if text.layout.syntax == Syntax::JsonDocument {
            return Err(one_document(rules.name));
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
                (ColumnMapping::Role(Role::Ts, _), DataType::Int64) if options.time_unit.is_none() && !is_file => {
                    field.as_ref().clone().with_data_type(DataType::Float64)
                }
                (ColumnMapping::Role(_, at), _) if *at >= named => {
                    field.as_ref().clone().with_metadata([(UNSHOWN.into(), String::new())].into())
                }
                _ => field.as_ref().clone(),
            });
        let table = Schema::new(widened.collect::<Vec<_>>()).into();
        let columns: Vec<_> =
            (0..plan.mappings.len()).filter(|&at| plan.mappings[at] != ColumnMapping::RowNumber).collect();
        let is_cast = |at: usize| is_file && matches!(plan.mappings[at], ColumnMapping::Other(_));
        let types = columns.iter().map(|&at| is_cast(at).then(|| schema.field(at).data_type().clone())).collect();
        // The rows from a pipe are copied as soon as they arrive.
        let target = ReadTarget { table, columns, dictionaries: !is_file, reject_log };
        Ok(Self { splitter: RecordSplitter::new(name, text.layout.clone()), text, plan, target, types })
    }

    /// Whether the lines name their own columns.
    pub fn has_names(&self) -> bool {
        self.text.layout.has_names()
    }

    /// The number of lines that titles, comments and the header take.
    pub fn lines_before_data(&self) -> u64 {
        self.text.layout.lines_before_data
    }

    /// Those lines of `head`, the start of the text, if they name the columns.
    pub fn preamble<'a>(&self, head: &'a [u8]) -> &'a [u8] {
        let lines = head.split_inclusive(|&byte| byte == b'\n').take(self.lines_before_data() as usize);
        &head[..if self.has_names() { lines.map(<[u8]>::len).sum() } else { 0 }]
    }

    /// The kind of log or of events that the lines are, if they tell.
    pub fn log(&self) -> Option<&str> {
        self.text.layout.log.as_deref()
    }

    /// Parses the next `lines`. Unless `is_end` is set, a last record that may go on is left in the splitter.
    pub fn parse(&mut self, lines: Vec<u8>, is_end: bool) -> Result<LiveRows> {
        self.splitter.pending = lines;
        let raw = self.text.raw(self.splitter.cut(is_end)?, &self.plan.needed(&self.target));
        let (schema, mut columns, rows) = self.plan.convert(raw, 0, &self.target)?.into_parts();
        for (column, data_type) in columns.iter_mut().zip(&mut self.types) {
            if let Some(data_type) = data_type {
                *column = narrowest(column, data_type);
                *data_type = column.data_type().clone();
            }
        }
        let fields = schema.fields().iter().zip(&columns);
        let fields = fields.map(|(field, column)| field.as_ref().clone().with_data_type(column.data_type().clone()));
        let rows = batch_of(&Schema::new(fields.collect::<Vec<_>>()).into(), columns, rows)?;
        let is_zeek = matches!(self.text.layout.syntax, Syntax::Zeek(_));
        let usual_lateness = self.log().or(is_zeek.then_some("conn")).map_or(0, usual_lateness);
        Ok(LiveRows { rows, origin: self.plan.name.clone(), usual_lateness })
    }
}

fn one_document(name: &str) -> IoError {
    IoError::Failed(format!("{name} is one JSON document; give an object on each line (jq -c '.[]')"))
}

/// `texts` as the type that they have had so far, or else as the next wider one that holds them all.
fn narrowest(texts: &ArrayRef, so_far: &DataType) -> ArrayRef {
    let is_padded = |text: &str| matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]);
    let is_code = || texts.as_string_view_opt().is_some_and(|texts| texts.iter().flatten().any(is_padded));
    let typed = match so_far {
        number if number.is_numeric() && is_code() => None,
        DataType::Int64 => strict_cast(texts, so_far).or_else(|_| strict_cast(texts, &DataType::Float64)).ok(),
        _ => strict_cast(texts, so_far).ok(),
    };
    typed.unwrap_or_else(|| Arc::clone(texts))
}
