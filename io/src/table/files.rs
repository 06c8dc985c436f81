//! Files as one table, read in pieces.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::SchemaRef;
use perennial_core::time::clock::{ALL_TIME, Clock, Tick, overlap};

use super::cells::Cells;
use super::convert::Target;
use super::open::{Opened, plan_table};
use super::plan::{Feed, FilePlan};
use crate::error::{IoError, Result};
use crate::format::parquet::{BATCH_ROWS, ParquetFile, check_store_version};
use crate::format::raw::Raw;
use crate::format::rejects::{Place, Problems, check_replaceable};
use crate::format::text::file::TextFile;
use crate::format::text::records::Records;
use crate::message::listed;
use crate::options::ReadOptions;
use crate::reporter::{Reporter, Silent};
use crate::schema::Role;
use crate::source::{Finish, Piece, Pieces, Recipe, Request, Source};
use crate::storage::file::StoredFile;
use crate::storage::locate::locate;
use crate::storage::unpack::Input;

/// A larger row group is not held in memory whole, and goes through the sort.
const MOST_ROWS_IN_ORDERED_PIECE: i64 = 2 << 20;

#[derive(Debug)]
pub struct Files {
    options: ReadOptions,
    /// The files as they were when opened, unless they were not found from the paths.
    located: Option<Vec<StoredFile>>,
    files: Vec<(Opened, Arc<FilePlan>)>,
    schema: SchemaRef,
    is_edges: bool,
    /// Set by the first reading that ends, so that a second warns of nothing.
    rows_skipped: OnceLock<u64>,
}

/// A row group, with the rows before it in its file and in all files.
struct Group {
    file: usize,
    group: usize,
    rows: i64,
    first_row_in_file: u64,
    ticks: RangeInclusive<Tick>,
}

impl Files {
    pub fn open(options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        let located = locate(&options.paths, reporter)?;
        let inputs = located.iter().map(|file| Input::all_in(file.clone(), reporter)).collect::<Result<Vec<_>>>()?;
        Ok(Self { located: Some(located), ..Self::of(inputs.concat(), options, reporter)? })
    }

    pub fn of(inputs: Vec<Input>, options: ReadOptions, reporter: &dyn Reporter) -> Result<Self> {
        options.rejects.iter().try_for_each(|path| check_replaceable(path.as_ref()))?;
        let mut opened =
            inputs.into_iter().map(|input| Opened::new(input, &options, reporter)).collect::<Result<Vec<_>>>()?;
        let names = listed(opened.iter().map(Opened::name));
        opened.retain(|file| !file.column_names().is_empty());
        if opened.is_empty() {
            return Err(IoError::Invalid(format!(
                "{names} is empty, without even a header; check that it was written whole"
            )));
        }
        opened
            .iter()
            .try_for_each(|file| if let Opened::Parquet(file) = file { check_store_version(file) } else { Ok(()) })?;
        let (plans, schema, is_edges) = plan_table(&opened, &options, reporter)?;
        let files = opened.into_iter().zip(plans.into_iter().map(Arc::new)).collect();
        Ok(Self { options, located: None, files, schema: schema.into(), is_edges, rows_skipped: OnceLock::new() })
    }

    /// Bad and incomplete rows, once the files have been read through.
    pub fn rows_skipped(&self) -> u64 {
        self.rows_skipped.get().copied().unwrap_or(0)
    }

    pub fn has_own_seq(&self) -> bool {
        self.files.iter().any(|(_, plan)| plan.roles.get(Role::Seq).is_some())
    }

    /// The row groups of one file, with the times that they may hold.
    fn groups(&self, file: usize, parquet: &ParquetFile) -> Vec<Group> {
        let plan = &self.files[file].1;
        let extremes = || {
            let column = self.schema.fields().iter().position(|field| field.name().eq_ignore_ascii_case("ts"))?;
            let (Feed::Role(_, at) | Feed::Other(at)) = plan.feeds[column] else { return None };
            let to = self.schema.field(column).data_type();
            // Text, local times and trips do not keep the order of what is stored.
            let keeps_order =
                Clock::of(&plan.types[at]).is_some() && plan.rules.zone.is_none() && plan.roles.end.is_none();
            let clock = Clock::of(to).filter(|_| keeps_order && (self.is_edges || plan.types[at] == *to))?;
            let ticks = parquet.extremes(at)?.map(|raw| {
                let times =
                    if self.is_edges { Cells { plan, at, bad: &mut Vec::new() }.times(&raw, to).ok()? } else { raw };
                let ticks = clock.ticks(&times).ok()?;
                Some((0..times.len()).map(|group| times.is_valid(group).then(|| ticks[group])).collect::<Vec<_>>())
            });
            let [least, greatest] = ticks;
            least.zip(greatest)
        };
        let (extremes, mut rows_before) = (extremes(), 0);
        let group = |(group, metadata): (usize, &parquet::file::metadata::RowGroupMetaData)| {
            let ticks = extremes.as_ref().and_then(|(least, greatest)| Some(least[group]?..=greatest[group]?));
            let rows = metadata.num_rows();
            rows_before += rows as u64;
            let ticks = ticks.filter(|ticks| !ticks.is_empty()).unwrap_or(ALL_TIME);
            Group { file, group, rows, first_row_in_file: rows_before - rows as u64, ticks }
        };
        parquet.groups().iter().enumerate().map(group).filter(|group| group.rows > 0).collect()
    }

    /// The file as `target` wants it decoded.
    fn prepared(&self, file: usize, target: &Target) -> Result<Opened> {
        let (opened, plan) = &self.files[file];
        let (Opened::Parquet(parquet), true) = (opened, target.dictionaries) else { return Ok(opened.clone()) };
        let names = plan.feeds.iter().filter_map(|feed| match feed {
            Feed::Role(Role::Ts | Role::Seq | Role::Op, _) => None,
            Feed::Role(_, at) => Some(*at),
            _ => None,
        });
        parquet.with_dictionaries(&names.collect::<Vec<_>>()).map(Opened::Parquet)
    }

    fn parquet_pieces(&self, request: &Request, target: &Arc<Target>) -> Result<Option<Pieces>> {
        let (mut parquets, mut groups, mut rows_before) = (Vec::new(), Vec::new(), 0);
        for file in 0..self.files.len() {
            let Opened::Parquet(parquet) = self.prepared(file, target)? else { return Ok(None) };
            groups.extend(self.groups(file, &parquet));
            rows_before += parquet.rows();
            parquets.push((rows_before - parquet.rows(), parquet));
        }
        groups.retain(|group| !overlap(&group.ticks, &request.ticks).is_empty());
        if request.by_time {
            groups.sort_by_key(|group| (*group.ticks.start(), *group.ticks.end()));
        }
        let in_time_order = groups.iter().all(|group| group.rows <= MOST_ROWS_IN_ORDERED_PIECE)
            && groups.windows(2).all(|pair| pair[0].ticks.end() <= pair[1].ticks.start());
        let pieces = groups.iter().map(|group| {
            let (rows_before, parquet) = &parquets[group.file];
            Ok(group_piece(parquet, &self.files[group.file].1, group, *rows_before, target))
        });
        let (pieces, rows) = (pieces.collect::<Vec<_>>(), groups.iter().map(|group| group.rows as u64).sum());
        Ok(Some(Pieces {
            pieces: Box::new(pieces.into_iter()),
            in_time_order,
            rows: Some(rows),
            finish: Box::new(|_| Ok(())),
        }))
    }

    /// One file's pieces, in its order. `rows_before` runs on through all the files.
    fn pieces_of(
        &self,
        file: usize,
        target: &Arc<Target>,
        rows_before: &Arc<AtomicU64>,
    ) -> Result<Box<dyn Iterator<Item = Result<Piece>> + Send>> {
        let (plan, target, rows_before) =
            (Arc::clone(&self.files[file].1), Arc::clone(target), Arc::clone(rows_before));
        Ok(match self.prepared(file, &target)? {
            Opened::Parquet(parquet) => {
                let first_row = rows_before.fetch_add(parquet.rows(), Relaxed);
                Box::new(
                    self.groups(file, &parquet)
                        .into_iter()
                        .map(move |group| Ok(group_piece(&parquet, &plan, &group, first_row, &target))),
                )
            }
            Opened::Text(text) => {
                let (records, text) = (text.records()?, Arc::new(text));
                Box::new(records.map(move |records| {
                    let (records, text, plan, target) =
                        (records?, Arc::clone(&text), Arc::clone(&plan), Arc::clone(&target));
                    let first_row = rows_before.fetch_add(records.records.len() as u64, Relaxed);
                    Ok(Box::new(std::iter::once_with(move || text_batch(&text, &plan, &records, first_row, &target)))
                        as Piece)
                }))
            }
        })
    }

    fn finish(&self, problems: &Problems, reporter: &dyn Reporter) -> Result<()> {
        if self.rows_skipped.get().is_some() {
            return Ok(());
        }
        let unnamed = || Ok(tempfile::Builder::new().prefix("perennial-").suffix(".rejects.csv").tempfile()?.keep()?.1);
        let warnings =
            problems.finish(|| self.options.rejects.as_ref().map_or_else(unnamed, |path| Ok(PathBuf::from(path))))?;
        let skipped = problems.bad.load(Relaxed) + problems.incomplete.load(Relaxed);
        if !warnings.is_empty() && self.rows_skipped.set(skipped).is_ok() {
            for warning in warnings {
                reporter.warn(&warning);
            }
        }
        Ok(())
    }
}

pub fn text_batch(
    text: &TextFile,
    plan: &FilePlan,
    records: &Records,
    first_row: u64,
    target: &Target,
) -> Result<RecordBatch> {
    plan.convert(text.raw(records, &plan.needed(target))?, first_row, target, |row| {
        let record = &records.records[row];
        Place {
            file: &plan.name,
            counting: "line",
            number: record.line,
            text: String::from_utf8_lossy(records.bytes(record)).into(),
        }
    })
}

fn group_piece(
    parquet: &ParquetFile,
    plan: &Arc<FilePlan>,
    group: &Group,
    rows_before: u64,
    target: &Arc<Target>,
) -> Piece {
    let (plan, target, first_row_in_file) = (Arc::clone(plan), Arc::clone(target), group.first_row_in_file);
    let needed = plan.needed(&target);
    Box::new(parquet.read(group.group, needed.clone()).enumerate().map(move |(index, batch)| {
        let (batch, first_row) = (batch?, first_row_in_file + (index * BATCH_ROWS) as u64);
        let mut columns = vec![None; plan.names.len()];
        needed.iter().zip(batch.columns()).for_each(|(&at, column)| columns[at] = Some(Arc::clone(column)));
        let raw = Raw { rows: batch.num_rows(), columns, bad: Vec::new() };
        plan.convert(raw, rows_before + first_row, &target, |row| {
            let value = |(&at, column)| {
                format!(
                    "{}={}",
                    plan.names[at],
                    arrow::util::display::array_value_to_string(column, row).unwrap_or_default()
                )
            };
            let values: Vec<String> = needed.iter().zip(batch.columns().iter().map(AsRef::as_ref)).map(value).collect();
            Place {
                file: &plan.name,
                counting: "row",
                number: first_row + row as u64 + 1,
                text: format!("({})", values.join(", ")),
            }
        })
    }))
}

impl Source for Files {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn label(&self) -> String {
        listed(&self.options.paths)
    }

    fn recipe(&self) -> Recipe {
        Recipe::Files(self.options.clone().into())
    }

    fn is_edges(&self) -> bool {
        self.is_edges
    }

    fn rows(&self) -> Option<u64> {
        self.files.iter().map(|(file, _)| if let Opened::Parquet(file) = file { Some(file.rows()) } else { None }).sum()
    }

    fn bytes(&self) -> u64 {
        self.located.iter().flatten().map(|file| file.bytes).sum()
    }

    fn spans(self: Arc<Self>) -> Result<Vec<crate::source::Span>> {
        let mut spans = Vec::new();
        for (at, (file, _)) in self.files.iter().enumerate() {
            // There is one rejects file, so it needs one reader.
            let (Opened::Parquet(parquet), false) = (file, self.options.skips_bad_rows()) else {
                return Ok(Vec::new());
            };
            let groups = self.groups(at, parquet).into_iter();
            spans.extend(groups.map(|group| crate::source::Span { ticks: group.ticks, rows: group.rows as u64 }));
        }
        Ok(spans)
    }

    fn reopened(&self) -> Result<Option<Arc<dyn Source>>> {
        let Some(before) = self.located.as_ref().filter(|files| files.iter().all(|file| file.modified.is_some()))
        else {
            return Ok(None);
        };
        let now = locate(&self.options.paths, &Silent)?;
        if now.len() == before.len() && now.iter().zip(before).all(|(now, before)| now.is_same_version(before)) {
            return Ok(None);
        }
        let reopened = Self::open(self.options.clone(), &Silent)?;
        if reopened.schema != self.schema {
            return Err(IoError::Failed(format!(
                "the columns of {} have changed since it was opened; define the table or view again",
                self.label()
            )));
        }
        Ok(Some(Arc::new(reopened)))
    }

    fn read(self: Arc<Self>, request: Request) -> Result<Pieces> {
        let problems = Arc::new(Problems::new(self.options.skips_bad_rows()));
        let (table, columns) = (self.schema(), request.columns.clone());
        let target =
            Arc::new(Target { table, columns, dictionaries: request.dictionaries, problems: Arc::clone(&problems) });
        let finishing = Arc::clone(&self);
        let finish: Finish = Box::new(move |reporter| finishing.finish(&problems, reporter));
        if let Some(pieces) = self.parquet_pieces(&request, &target)? {
            return Ok(Pieces { finish, ..pieces });
        }
        let rows_before = Arc::default();
        let pieces = (0..self.files.len()).flat_map(move |file| {
            self.pieces_of(file, &target, &rows_before).unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
        });
        Ok(Pieces { pieces: Box::new(pieces), in_time_order: false, rows: None, finish })
    }
}
