//! Files as one table, read in splits.

use std::any::Any;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use arrow::array::Array;
use arrow::datatypes::{FieldRef, SchemaRef};
use perennial_core::time::clock::{ALL_TIME, Clock, Tick, overlap};

use super::cells::Cells;
use super::convert::ReadTarget;
use super::date_order::AllDates;
use super::duplicates::without_duplicates;
use super::open::plan_table;
use super::plan::{ColumnMapping, FilePlan};
use crate::error::{IoError, Result};

use super::select::open_selected;
use crate::format::file_format::FileFormat;
use crate::format::memory::MemoryTable;
use crate::format::names::may_be_used;
use crate::format::raw::RawSplit;
use crate::format::rejects::{RejectLog, check_replaceable, unnamed_rejects};
use crate::format::times::TimeStyle;
use crate::message::listed;
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::{Message, Recorder, Reporter, Silent};
use crate::schema::Role;
use crate::source::{Finish, ReadRequest, Source, SourceDescriptor, Span, Split, Splits};
use crate::storage::archive::inputs_in_all;
use crate::storage::file::StoredFile;
use crate::storage::locate::locate;
use crate::storage::unpack::Input;

/// A split with more rows than this is not held in memory whole, and goes through the sort. It is a round value, twice
/// the rows that Arrow's Parquet writer puts in a row group by default.
const MAX_ORDERED_SPLIT_ROWS: u64 = 2 << 20;

/// Files up to this size are read through when they are opened. It is a round value that takes milliseconds.
const MAX_SHORT_BYTES: u64 = 1 << 20;

/// A source that reads some files, of any formats, as one table.
#[derive(Debug)]
pub struct Files {
    options: ReadOptions,
    /// The files as they were when opened, unless they were not found from the paths.
    located: Option<Vec<StoredFile>>,
    files: Vec<(Arc<dyn FileFormat>, Arc<FilePlan>)>,
    schema: SchemaRef,
    is_edges: bool,
    /// The number of rows skipped. The first read that ends with warnings sets it, so that no later one repeats them.
    rows_skipped: OnceLock<u64>,
    /// What the user was told when the files were opened ahead of their queries.
    told: Vec<Message>,
}

impl Files {
    /// Finds the files at the options' paths, and opens them as one table.
    pub fn open(options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        Self::open_located(locate(&options.paths, reporter)?, options, reporter)
    }

    /// As `open`, but long text files are read no further than their start, until `opened_for` is called for a query.
    pub fn open_ahead(options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let located = locate(&options.paths, reporter)?;
        if located.iter().any(|file| file.bytes > MAX_SHORT_BYTES) {
            let (recorder, ahead) =
                (Recorder::new(reporter), ReadOptions { query_text: Some(String::new()), ..options.clone() });
            // The rest of a file may settle a doubt that its start raises.
            if let Ok(files) = Self::open_located(located.clone(), ahead, &recorder)
                && !(files.has_text() && recorder.has_warnings())
            {
                return Ok(Self { told: recorder.pass_on(&[]), ..files });
            }
        }
        Self::open_located(located, options, reporter)
    }

    fn has_text(&self) -> bool {
        self.files.iter().any(|(_, plan)| plan.conventions.is_text)
    }

    /// Whether the files that are there `now` are the ones that were opened.
    fn is_as_located(&self, now: &[StoredFile]) -> bool {
        let before = self.located.as_deref().unwrap_or_default();
        now.len() == before.len() && now.iter().zip(before).all(|(now, before)| now.is_same_version(before))
    }

    fn open_located(located: Vec<StoredFile>, options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let inputs = inputs_in_all(&located, reporter)?;
        Ok(Self { located: Some(located), ..Self::of(without_duplicates(inputs, reporter)?, options, reporter)? })
    }

    /// Opens `inputs` as one table, leaving out those that are empty. It is an error if all are.
    pub fn of(inputs: Vec<Input>, options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        if let Some(path) = &options.rejects {
            check_replaceable(path.as_ref())?;
        }
        Self::of_opened(open_selected(inputs, &options, reporter)?, options, reporter)
    }

    /// Opens a table in memory as if it were a file.
    pub fn in_memory(table: MemoryTable, options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        if let Some(path) = &options.rejects {
            check_replaceable(path.as_ref())?;
        }
        let paths = vec![table.name().into()];
        Self::of_opened(vec![Arc::new(table)], ReadOptions { paths, ..options }, reporter)
    }

    fn of_opened(opened: Vec<Arc<dyn FileFormat>>, options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let (mut plans, mut schema, is_edges) = plan_table(&opened, &options, reporter)?;
        for (plan, file) in plans.iter_mut().zip(&opened).filter(|_| options.date_order.is_none()) {
            plan.all_dates = Some(AllDates::of(Arc::clone(file)).into());
        }
        if let Some(table) = opened.first().and_then(memory_table) {
            schema = table.with_own_dictionaries(schema);
        }
        let files = opened.into_iter().zip(plans.into_iter().map(Arc::new)).collect();
        Ok(Self {
            options,
            located: None,
            files,
            schema: schema.into(),
            is_edges,
            rows_skipped: OnceLock::new(),
            told: Vec::new(),
        })
    }

    /// The number of bad and incomplete rows, which is 0 until the files have been read through.
    pub fn rows_skipped(&self) -> u64 {
        self.rows_skipped.get().copied().unwrap_or(0)
    }

    /// Whether any of the files has a `seq` column of its own.
    pub fn has_own_seq(&self) -> bool {
        self.files.iter().any(|(_, plan)| plan.roles.get(Role::Seq).is_some())
    }

    /// The least and the greatest time in each split of a file, where they are known.
    fn time_extremes(&self, file: &dyn FileFormat, plan: &FilePlan) -> Option<[Vec<Option<Tick>>; 2]> {
        let column = self.schema.fields().iter().position(|field| field.name().eq_ignore_ascii_case("ts"))?;
        let (ColumnMapping::Role(_, at) | ColumnMapping::Other(at)) = plan.mappings[column] else { return None };
        let to = self.schema.field(column).data_type();
        // Text, digits of dates, local times and trips do not keep the order of what is stored.
        let is_count = matches!(
            plan.time_style,
            None | Some(TimeStyle::Typed | TimeStyle::Number { .. } | TimeStyle::Epoch { .. })
        );
        let keeps_order =
            is_count && Clock::of(&plan.types[at]).is_some() && plan.rules.zone.is_none() && plan.roles.end.is_none();
        let clock = Clock::of(to).filter(|_| keeps_order && (self.is_edges || plan.types[at] == *to))?;
        let [least, greatest] = file.extremes(at)?.map(|raw| {
            let times =
                if self.is_edges { Cells { plan, at, bad: &mut Vec::new() }.times(&raw, to).ok()? } else { raw };
            let ticks = clock.ticks(&times).ok()?;
            Some(
                (0..times.len())
                    .map(|raw_split| times.is_valid(raw_split).then(|| ticks[raw_split]))
                    .collect::<Vec<_>>(),
            )
        });
        Some([least?, greatest?])
    }

    /// The rows and times of every split of every file, in their order, if all are known without reading.
    fn known_spans(&self) -> Option<Vec<Span>> {
        let mut spans = Vec::new();
        for (file, plan) in &self.files {
            let split_rows = file.split_rows()?;
            let extremes = self.time_extremes(file.as_ref(), plan);
            for (raw_split, rows) in split_rows.into_iter().enumerate() {
                let ticks =
                    extremes.as_ref().and_then(|[least, greatest]| Some(least[raw_split]?..=greatest[raw_split]?));
                spans.push(Span { ticks: ticks.filter(|ticks| !ticks.is_empty()).unwrap_or(ALL_TIME), rows });
            }
        }
        Some(spans)
    }

    /// Every split of every file, in their order. A file is opened when its turn comes.
    fn all_splits(&self, target: Arc<ReadTarget>) -> impl Iterator<Item = Result<Split>> + Send + use<> {
        let wanted = Arc::clone(&target);
        let raw_splits = self.files.clone().into_iter().flat_map(move |(file, plan)| {
            let raw_splits = file.splits(plan.needed(&wanted), &plan.dictionary_columns(&wanted));
            let raw_splits = raw_splits.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
            raw_splits.map(move |raw_split| (raw_split, Arc::clone(&plan)))
        });
        let mut rows_before = 0;
        raw_splits.map(move |(raw_split, plan)| {
            let raw_split = raw_split?;
            let first_row = rows_before;
            rows_before += raw_split.rows;
            Ok(converted(raw_split, plan, first_row, Arc::clone(&target)))
        })
    }

    fn finish(&self, reject_log: &RejectLog, reporter: &dyn Reporter) -> Result<()> {
        if self.rows_skipped.get().is_some() {
            return Ok(());
        }

        let warnings = reject_log
            .finish(|| self.options.rejects.as_ref().map_or_else(unnamed_rejects, |path| Ok(PathBuf::from(path))))?;
        let skipped = reject_log.skipped();
        if !warnings.is_empty() && self.rows_skipped.set(skipped).is_ok() {
            for warning in warnings {
                reporter.warn(&warning);
            }
        }
        Ok(())
    }
}

fn memory_table(file: &Arc<dyn FileFormat>) -> Option<&MemoryTable> {
    (file.as_ref() as &dyn Any).downcast_ref()
}

/// A split as batches of the table. `first_row` counts the rows before it in all the files.
fn converted(raw_split: RawSplit, plan: Arc<FilePlan>, mut first_row: u64, target: Arc<ReadTarget>) -> Split {
    Box::new(raw_split.batches.map(move |raw| {
        let raw = raw?;
        let rows = raw.rows as u64;
        let batch = plan.convert(raw, first_row, &target);
        first_row += rows;
        batch
    }))
}

impl Source for Files {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn label(&self) -> String {
        listed(&self.options.paths)
    }

    fn descriptor(&self) -> SourceDescriptor {
        SourceDescriptor::Files(self.options.clone().into())
    }

    fn is_edges(&self) -> bool {
        self.is_edges
    }

    fn rows(&self) -> Option<u64> {
        self.files.iter().map(|(file, _)| Some(file.split_rows()?.iter().sum::<u64>())).sum()
    }

    fn bytes(&self) -> u64 {
        self.located.iter().flatten().map(|file| file.bytes).sum()
    }

    fn spans(self: Arc<Self>) -> Result<Vec<Span>> {
        // There is one rejects file, so it needs one reader.
        let mut spans = self.known_spans().filter(|_| !self.options.skips_bad_rows()).unwrap_or_default();
        spans.retain(|span| span.rows > 0);
        Ok(spans)
    }

    fn reopened(&self) -> Result<Option<Arc<dyn Source>>> {
        let can_change = self.located.as_ref().is_some_and(|files| files.iter().all(|file| file.modified.is_some()));
        if !can_change || self.is_as_located(&locate(&self.options.paths, &Silent)?) {
            return Ok(None);
        }
        let reopened = Self::open(self.options.clone(), &Silent)?;
        // A column that no query uses has a type only while its file is short.
        let is_alike = |(now, before): (&FieldRef, &FieldRef)| {
            now == before || (now.name() == before.name() && self.has_text() && !may_be_used(now.name(), &self.options))
        };
        let (now, before) = (reopened.schema.fields(), self.schema.fields());
        if now.len() != before.len() || !now.iter().zip(before).all(is_alike) {
            return Err(IoError::Failed(format!(
                "the columns of {} have changed since it was opened; define the table or view again",
                self.label()
            )));
        }
        Ok(Some(Arc::new(reopened)))
    }

    fn opened_for(&self, query_text: Option<&str>, reporter: &dyn Reporter) -> Result<Option<Arc<dyn Source>>> {
        let (Some(before), Some(located), true) = (&self.options.query_text, &self.located, self.has_text()) else {
            return Ok(None);
        };
        let options =
            ReadOptions { query_text: query_text.map(|text| format!("{before} {text}")), ..self.options.clone() };
        let is_new = |name: &String| may_be_used(name, &options) && !may_be_used(name, &self.options);
        if !before.is_empty() && !self.files.iter().any(|(_, plan)| plan.names.iter().any(is_new)) {
            return Ok(None);
        }
        // What came through a pipe cannot be found again.
        let is_copy = located.iter().any(|file| file.modified.is_none());
        let (located, recorder) =
            (if is_copy { located.clone() } else { locate(&options.paths, &Silent)? }, Recorder::new(reporter));
        let rows_skipped = if self.is_as_located(&located) { self.rows_skipped.clone() } else { OnceLock::new() };
        let files = Self::open_located(located, options, &recorder)?;
        Ok(Some(Arc::new(Self { told: recorder.pass_on(&self.told), rows_skipped, ..files })))
    }

    fn in_mode(&self, mode: ReadMode, reporter: &dyn Reporter) -> Result<Option<Arc<dyn Source>>> {
        if self.files.iter().all(|(file, _)| memory_table(file).is_none()) {
            return Ok(None);
        }
        let opened = self.files.iter().map(|(file, _)| Arc::clone(file)).collect();
        Ok(Some(Arc::new(Self::of_opened(opened, ReadOptions { mode, ..self.options.clone() }, reporter)?)))
    }

    fn read(self: Arc<Self>, request: ReadRequest) -> Result<Splits> {
        let reject_log = Arc::new(RejectLog::new(self.options.skips_bad_rows()));
        let (table, columns) = (self.schema(), request.columns.clone());
        let target = Arc::new(ReadTarget {
            table,
            columns,
            dictionaries: request.dictionaries,
            reject_log: Arc::clone(&reject_log),
        });
        let finishing = Arc::clone(&self);
        let finish: Finish = Box::new(move |reporter| finishing.finish(&reject_log, reporter));
        let splits = self.all_splits(target);
        let Some(spans) = self.known_spans() else {
            return Ok(Splits { splits: Box::new(splits), in_time_order: false, rows: None, finish });
        };
        let mut wanted: Vec<(Span, Split)> = spans.into_iter().zip(splits.collect::<Result<Vec<_>>>()?).collect();
        wanted.retain(|(span, _)| span.rows > 0 && !overlap(&span.ticks, &request.ticks).is_empty());
        if request.by_time {
            wanted.sort_by_key(|(span, _)| (*span.ticks.start(), *span.ticks.end()));
        }
        let in_time_order = wanted.iter().all(|(span, _)| span.rows <= MAX_ORDERED_SPLIT_ROWS)
            && wanted.is_sorted_by(|(a, _), (b, _)| a.ticks.end() <= b.ticks.start());
        let rows = Some(wanted.iter().map(|(span, _)| span.rows).sum());
        let splits = Box::new(wanted.into_iter().map(|(_, split)| Ok(split)));
        Ok(Splits { splits, in_time_order, rows, finish })
    }
}
