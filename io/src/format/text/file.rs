//! One text file: its layout, the inference of its types, and its records as raw columns.

use std::io::Read;
use std::sync::Arc;

use arrow::datatypes::DataType;

use super::fields::Syntax;
use super::json::Cell;
use super::keys::Keys;
use super::layout::{Layout, MAX_COLUMNS, Naming};
use super::passes::study_chunks;
use super::records::{MAX_RECORD_BYTES, RecordReader, TextRecords};
use super::rows::{RowSplitter, not_utf8};
use super::sniff::sniff;
use super::types::TypeInference;
use super::values::ValueRules;
use crate::error::{IoError, Result};
use crate::format::column_inference::ColumnInference;
use crate::format::evidence::Values;
use crate::format::file_format::{Conventions, FIRST_ROWS, FileFormat, InferredTypes};
use crate::format::grouping::with_comma;
use crate::format::logs::{choose_log, kind_column, zeek_json_log};
use crate::format::missing::{among_nodes, is_marker};
use crate::format::raw::{RawBatch, RawSplit, RawSplits};
use crate::format::roles::Roles;
use crate::format::times::number;
use crate::message::{listed, shortened};
use crate::options::{ReadMode, ReadOptions, option};
use crate::reporter::Reporter;
use crate::schema::Role;
use crate::storage::encoding::as_utf8;
use crate::storage::unpack::{Content, Input, unreadable};

/// The size of the first read for sniffing. It is a round value, as the sample doubles until it has enough lines.
const SAMPLE_BYTES: usize = 64 << 10;

/// A text file whose layout has been inferred.
#[derive(Debug, Clone)]
pub struct TextFile {
    pub input: Input,
    pub layout: Layout,
    encoding: Option<String>,
    /// Whether the text is converted to UTF-8, which leaves a replacement character in place of bad bytes.
    is_converted: bool,
    /// The first values of each column, each shortened and followed by a line feed. Many files may be open at once.
    first_values: Arc<[String]>,
}

impl TextFile {
    fn open(input: Input, options: &ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let (mut content, is_converted) = as_utf8(&input.name, input.content()?, options.encoding.as_deref(), 1024)?;
        let (mut sample, mut is_whole) = (Vec::new(), false);
        let enough_lines = options.skip_lines.unwrap_or(0) as usize + 20;
        let lines = |sample: &[u8]| {
            sample.split(|byte| b"\r\n".contains(byte)).filter(|line| !matches!(line, [] | [b'#' | b'%', ..])).count()
        };
        while !is_whole && lines(&sample) < enough_lines && sample.len() <= MAX_RECORD_BYTES {
            let wanted = SAMPLE_BYTES.max(sample.len());
            let read = content.by_ref().take(wanted as u64).read_to_end(&mut sample);
            is_whole = read.map_err(|error| unreadable(&input.name, &error))? < wanted;
        }
        let layout = sniff(&input.name, &sample, is_whole, options)?;
        let mut file =
            Self { input, layout, encoding: options.encoding.clone(), is_converted, first_values: [].into() };
        if file.layout.syntax.has_keys() {
            let kinds;
            (file.layout.names, kinds) = file.keys(options, reporter)?;
            if options.mode != ReadMode::Table {
                file.choose_kind(&kinds, options);
            }
        }
        if file.layout.naming == Naming::Directive
            && options.mode != ReadMode::Mining
            && !options.reads_only_the_start()
        {
            let mut records = file.records()?;
            for chunk in &mut records {
                reporter.check_cancelled()?;
                chunk?;
            }
            file.layout.names.append(&mut records.splitter.new_names);
        }
        if file.layout.names.len() > MAX_COLUMNS {
            return Err(IoError::Invalid(format!(
                "{} has more columns than the limit of {MAX_COLUMNS}; is this the right file?",
                file.input.name
            )));
        }
        if !is_converted && file.layout.header.as_ref().is_some_and(|header| header.contains('\u{fffd}')) {
            return Err(IoError::Invalid(format!(
                "{}, line {}: {}",
                file.input.name,
                file.layout.lines_before_data,
                not_utf8()
            )));
        }
        file.layout.rules = ValueRules::new(&[], &[], Roles::default(), false, options.nulls.as_deref());
        file.first_values = file.read_first_values()?.into();
        file.infer_value_rules(options, reporter);
        Ok(file)
    }

    /// Works out which words are missing values. A file whose roles cannot be chosen says so when its table is planned.
    fn infer_value_rules(&mut self, options: &ReadOptions, reporter: &dyn Reporter) {
        // Zeek says itself what is missing.
        let nulls = options.nulls.as_deref().or(self.layout.empty.as_ref().map(|_| &[][..]));
        let (names, roles) = (&self.layout.names, self.choose_roles(&[], options).unwrap_or_default());
        let values: Vec<Values> = (0..names.len()).map(|at| Values(self.first_values(at))).collect();
        let nodes = [Role::Src, Role::Dst].map(|role| roles.get(role));
        let counted = among_nodes(&Values(nodes.iter().flatten().flat_map(|&at| values[at].0.clone()).collect()));
        let mut written = nodes.iter().flatten().flat_map(|&at| self.first_values[at].lines());
        if let Some(name) =
            written.find(|name| is_marker(name) && !counted.contains(name) && *name != "NA").filter(|_| nulls.is_none())
        {
            reporter.note(&format!(
                "{}: {name} is taken as a name; if it marks a missing value, pass {}",
                self.input.name,
                option("nulls", name)
            ));
        }
        self.layout.rules = ValueRules::new(names, &values, roles, self.layout.syntax.has_keys(), nulls);
    }

    /// Opens the file's content from its start, as UTF-8.
    pub fn content(&self) -> Result<Content> {
        Ok(as_utf8(&self.input.name, self.input.content()?, self.encoding.as_deref(), 1024)?.0)
    }

    /// Opens a reader of the file's records, from its start.
    pub fn records(&self) -> Result<RecordReader> {
        Ok(RecordReader::new(&self.input.name, self.layout.clone(), self.content()?))
    }

    /// Settles which of the `kinds` of event in a file with keys is read.
    fn choose_kind(&mut self, kinds: &[String], options: &ReadOptions) {
        let layout = &mut self.layout;
        let Some(column) = kind_column(&layout.names) else {
            layout.log = zeek_json_log(&self.input.name, &layout.names).map(String::from);
            return;
        };
        let chosen = choose_log(&kinds.iter().map(String::as_str).collect::<Vec<_>>(), options.log.as_deref());
        layout.kind_column = chosen.map(|_| column);
        layout.log = Some(chosen.map_or_else(|| listed(kinds), String::from));
    }

    /// Every key in the file that can matter, and the kinds of event that it has.
    fn keys(&mut self, options: &ReadOptions, reporter: &dyn Reporter) -> Result<(Vec<String>, Vec<String>)> {
        let mut reader = self.records()?;
        let mut keys = Keys::of(&self.layout, &reader.next().transpose()?.unwrap_or_default());
        self.layout.trusts_first_keys = !reader.has_ended() && self.has_all_needed(&keys.names, options);
        if !options.reads_only_the_start() && !self.layout.trusts_first_keys {
            let take = |_: &TextRecords, later| {
                keys.extend(later);
                false
            };
            study_chunks(&mut reader, (options.threads(), reporter), |records| Keys::of(&self.layout, records), take)?;
        }
        match keys.first_problem {
            Some((line, problem)) if keys.names.is_empty() => {
                Err(IoError::Invalid(format!("{}, line {line}: {problem}", self.input.name)))
            }
            _ => Ok((keys.names, keys.kinds.into_iter().collect())),
        }
    }

    /// Whether the first `keys` are enough. Mining needs only the time and the nodes, which each of Zeek's connections has.
    fn has_all_needed(&self, keys: &[String], options: &ReadOptions) -> bool {
        let names_keys = Role::ALL.into_iter().any(|role| options.column(role).is_some()) || options.end_ts.is_some();
        options.mode == ReadMode::Mining
            && !names_keys
            && !options.skips_bad_rows()
            && kind_column(keys).is_none()
            && zeek_json_log(&self.input.name, keys) == Some("conn")
            && ["ts", "id.orig_h", "id.resp_h"].iter().all(|needed| keys.iter().any(|key| key == needed))
    }

    fn splitter(&self) -> RowSplitter<'_> {
        RowSplitter { layout: &self.layout, is_converted: self.is_converted }
    }

    /// Calls `see` on each readable row, and now and then asks `is_done` whether to stop.
    fn for_rows<S>(&self, state: &mut S, see: impl Fn(&mut S, &[Cell]), is_done: impl Fn(&S) -> bool) -> Result<()> {
        for records in self.records()? {
            if self.splitter().for_rows(&records?, state, &see, |state| is_done(state)) {
                break;
            }
        }
        Ok(())
    }

    fn read_first_values(&self) -> Result<Vec<String>> {
        let mut state = (0, vec![String::new(); self.layout.names.len()]);
        let keep = |(rows, columns): &mut (usize, Vec<String>), cells: &[Cell]| {
            *rows += 1;
            for (column, cell) in columns.iter_mut().zip(cells) {
                if let Some(text) = cell.as_ref().filter(|text| !text.is_empty()) {
                    column.push_str(&shortened(text).replace('\n', " "));
                    column.push('\n');
                }
            }
        };
        self.for_rows(&mut state, keep, |(rows, _)| *rows >= FIRST_ROWS)?;
        let (rows, columns) = state;
        // If no row can be read, what is wrong with the first is the cause.
        for records in self.records()?.take(usize::from(rows == 0 && !self.layout.has_names())) {
            let records = records?;
            if let Some(first) = records.records.first()
                && let Err(problem) = self.splitter().split(&records, first, &mut Vec::new())
            {
                return Err(IoError::Invalid(format!("{}, line {}: {problem}", self.input.name, first.line)));
            }
        }
        Ok(columns)
    }

    fn has_decimal_commas(&self, options: &ReadOptions) -> bool {
        options.decimal_comma.unwrap_or(self.layout.syntax == Syntax::Delimited(b';'))
    }

    /// Splits records into their `wanted` columns, as text. A record that does not split is a bad row, NULL in all.
    pub fn raw(&self, records: TextRecords, wanted: &[usize]) -> RawBatch {
        self.splitter().columns(records.into(), wanted)
    }
}

impl FileFormat for TextFile {
    fn detect(input: &Input, options: &ReadOptions, reporter: &dyn Reporter) -> Result<Option<Self>> {
        Self::open(input.clone(), options, reporter).map(Some)
    }

    fn name(&self) -> &str {
        &self.input.name
    }

    fn column_names(&self) -> Vec<String> {
        self.layout.names.clone()
    }

    fn conventions(&self, options: &ReadOptions) -> Conventions {
        let layout = &self.layout;
        let has_preamble = layout.lines_before_data > u64::from(layout.header.is_some());
        Conventions {
            is_text: true,
            is_headerless: !layout.has_names(),
            has_loose_names: layout.naming == Naming::Comment,
            is_sparse: layout.syntax.has_keys(),
            mixes_kinds: layout.kind_column.is_some(),
            decimal_comma: self.has_decimal_commas(options),
            first_line: has_preamble.then_some(layout.lines_before_data + 1),
        }
    }

    fn first_values(&self, column: usize) -> Vec<String> {
        self.first_values
            .get(column)
            .map_or(Vec::new(), |values| values.lines().filter(|value| !is_marker(value)).map(String::from).collect())
    }

    fn log(&self) -> Option<&str> {
        self.layout.log.as_deref()
    }

    fn rises(&self, column: usize) -> bool {
        let mut steps = (None, 0_u64, 0_u64);
        let see = |(previous, ups, downs): &mut (Option<f64>, u64, u64), cells: &[Cell]| {
            let Some(value) = cells[column].as_deref().and_then(number) else { return };
            let before = previous.replace(value).unwrap_or(value);
            *ups += u64::from(value > before);
            *downs += u64::from(value < before);
        };
        // A hundred steps settle it. What cannot be read is reported when the rows are.
        self.for_rows(&mut steps, see, |(_, ups, downs)| ups + downs > 100).is_err() || steps.1 > 4 * steps.2
    }

    fn infer_types(
        &self,
        roles: &Roles,
        keeps_others: bool,
        options: &ReadOptions,
        reporter: &dyn Reporter,
    ) -> Result<InferredTypes> {
        let names = &self.layout.names;
        let others = (0..names.len()).filter(|&at| keeps_others && !roles.uses(at));
        let others: Vec<_> =
            others.map(|at| (at, ColumnInference::new(&names[at], self.has_decimal_commas(options)))).collect();
        let first_with_comma = |at: usize, groups| with_comma(&self.first_values(at), groups).cloned();
        // Between tabs or bars, a comma in one column casts doubt on the points in the others.
        let is_doubtful = options.decimal_comma.is_none()
            && matches!(self.layout.syntax, Syntax::Delimited(b'\t' | b'|'))
            && others.iter().any(|(at, _)| first_with_comma(*at, false).is_some());
        let may_group = self.has_decimal_commas(options) || is_doubtful;
        let inference = TypeInference::new(names, (roles, options), others, may_group);
        let TypeInference { times, others, points, .. } = inference.read(self.records()?, self.splitter(), reporter)?;
        reporter.check_cancelled()?;
        let is_stated = options.decimal_comma == Some(true);
        let has_decimal_commas = is_stated || others.iter().any(|(_, column)| column.shows_decimal_comma());
        let mut columns = vec![DataType::Utf8View; names.len()];
        for (at, column) in others {
            if let Some(value) = first_with_comma(at, true).filter(|_| column.is_settled() && !column.holds_ids) {
                reporter.warn(&format!("{}: column {} stays text, as values such as '{value}' may have thousands separators; remove those with replace() before a CAST", self.input.name, names[at]));
            }
            columns[at] = column.data_type;
        }
        let points = points.iter().map(|points| points.meaning(has_decimal_commas)).collect();
        Ok(InferredTypes { times: times.finish(&self.input.name, options)?, columns, points })
    }

    fn splits(self: Arc<Self>, columns: Vec<usize>, _: &[usize]) -> Result<RawSplits> {
        Ok(Box::new(self.records()?.map(move |records| {
            let (records, file, columns) = (records?, Arc::clone(&self), columns.clone());
            let rows = records.records.len() as u64;
            Ok(RawSplit { rows, batches: Box::new(std::iter::once_with(move || Ok(file.raw(records, &columns)))) })
        })))
    }
}
