//! One Parquet file: its footer, the times that each row group covers, and a row group as raw columns.

use std::cell::Cell;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{LogicalType, SortOrder, Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescriptor;

use super::arrow_ipc::{as_parquet, is_arrow};
use super::file_format::{FileFormat, InferredTypes};
use super::raw::{RawSplit, RawSplits};
use super::roles::Roles;
use super::typed::{first_texts, infer_times, raw, warn_of_periods};
use crate::error::{IoError, Result};
use crate::options::{FormatName, ReadOptions};
use crate::reporter::Reporter;
use crate::schema::{Role, is_text};
use crate::storage::archive::MAX_UNPACKED_BYTES;
use crate::storage::file::{FileReader, StoredFile};
use crate::storage::unpack::{Input, peek, unreadable};

/// The most rows in a batch decoded from Parquet. It is a round value, the same as DataFusion's default batch size.
pub const BATCH_ROWS: usize = 8192;

thread_local!(static IS_DECODING: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread is the decoder meeting a damaged file, and will become an error.
pub fn panic_is_expected() -> bool {
    IS_DECODING.get()
}

/// Runs the decoder, and turns its errors and panics into an error that names the damaged file.
fn guarded<T, E: std::fmt::Display>(name: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    guarded_as("Parquet", name, decode)
}

fn guarded_as<T, E: std::fmt::Display>(format: &str, name: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    IS_DECODING.set(true);
    let result = catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(false);
    result
        .map_err(|_| damaged(format, name, &"its pages contradict its footer"))?
        .map_err(|error| damaged(format, name, &error))
}

fn damaged(format: &str, name: &str, cause: &dyn std::fmt::Display) -> IoError {
    IoError::Failed(format!(
        "cannot read {name} as {format}; if it is truncated or damaged, copy or write it again ({cause})"
    ))
}

/// A file with some ranges fetched ahead, one request each.
struct Fetched {
    file: StoredFile,
    ranges: Vec<(u64, Bytes)>,
}

impl Fetched {
    fn rest(&self, start: u64) -> Option<Bytes> {
        let holds = |(at, bytes): &&(u64, Bytes)| (*at..at + bytes.len() as u64).contains(&start);
        self.ranges.iter().find(holds).map(|(at, bytes)| bytes.slice((start - at) as usize..))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.file.bytes
    }
}

impl ChunkReader for Fetched {
    type T = std::io::Chain<bytes::buf::Reader<Bytes>, FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let fetched = self.rest(start).unwrap_or_default();
        let beyond = self.file.reader(start + fetched.len() as u64);
        Ok(std::io::Read::chain(bytes::Buf::reader(fetched), beyond))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        match self.rest(start).filter(|fetched| fetched.len() >= length) {
            Some(fetched) => Ok(fetched.slice(..length)),
            None => Ok(self.file.read_range(start..start.saturating_add(length as u64))?),
        }
    }
}

/// A Parquet file whose footer has been read.
#[derive(Debug, Clone)]
pub struct ParquetFile {
    pub file: StoredFile,
    metadata: ArrowReaderMetadata,
}

impl ParquetFile {
    /// Reads the footer of `file`. Text columns will be decoded as string views, and dictionaries as their values.
    pub fn open(file: StoredFile) -> Result<Self> {
        let reader = Fetched { file: file.clone(), ranges: Vec::new() };
        let metadata = guarded(&file.name, || ArrowReaderMetadata::load(&reader, ArrowReaderOptions::new()))?;
        let opened = Self { file, metadata };
        if opened.groups().iter().any(|group| !(0..1 << 48).contains(&group.num_rows())) {
            return Err(damaged("Parquet", opened.name(), &"a row count is impossible"));
        }
        let mut coarse = Vec::new();
        for at in 0..opened.schema().fields().len() {
            if opened.leaf(at).is_some_and(|(_, leaf)| leaf.physical_type() == Type::INT96)
                && !opened.needs_nanoseconds(at)?
            {
                coarse.push(at);
            }
        }
        opened.retyped(|at, data_type| match data_type {
            text if is_text(text) => DataType::Utf8View,
            DataType::Dictionary(_, values) => values.as_ref().clone(),
            DataType::Timestamp(_, zone) if coarse.contains(&at) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            other => other.clone(),
        })
    }

    /// The position and description of the one leaf that holds a column, unless the column is nested.
    fn leaf(&self, column: usize) -> Option<(usize, &ColumnDescriptor)> {
        let descriptor = self.metadata.parquet_schema();
        let at = (column..descriptor.num_columns()).find(|&leaf| descriptor.get_column_root_idx(leaf) == column)?;
        (!self.schema().field(column).data_type().is_nested()).then(|| (at, descriptor.columns()[at].as_ref()))
    }

    /// Whether an INT96 column has parts of a microsecond in its first rows, and fits in 64 bits of nanoseconds.
    /// The decoder wraps round silently where it does not, as for the year 9999.
    fn needs_nanoseconds(&self, column: usize) -> Result<bool> {
        let in_unit = |unit| {
            let file =
                self.retyped(|at, own| if at == column { DataType::Timestamp(unit, None) } else { own.clone() })?;
            let batches = (0..self.groups().len()).flat_map(move |group| file.read(group, vec![column]));
            Ok::<_, IoError>(batches.map(|batch| -> Result<Int64Array> {
                Ok(cast(batch?.column(0), &DataType::Int64)?.as_primitive().clone())
            }))
        };
        let first = in_unit(TimeUnit::Nanosecond)?.next().transpose()?;
        if first.iter().flatten().flatten().all(|time| time % 1000 == 0) {
            return Ok(false);
        }
        for times in in_unit(TimeUnit::Microsecond)? {
            if times?.iter().flatten().any(|time| time.unsigned_abs() >= i64::MAX.unsigned_abs() / 1000) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_uuid(&self, column: usize) -> bool {
        self.leaf(column).is_some_and(|(_, leaf)| leaf.logical_type_ref() == Some(&LogicalType::Uuid))
    }

    /// Whether a column's statistics follow the order of its values. Old writers compared all as signed.
    fn has_sound_statistics(&self, column: usize) -> bool {
        let Some((at, leaf)) = self.leaf(column) else { return false };
        let is_signed_number = leaf.sort_order() == SortOrder::SIGNED
            && !matches!(leaf.physical_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
        let mut statistics = self.groups().iter().filter_map(|group| group.columns().get(at)?.statistics());
        leaf.physical_type() != Type::INT96 && (is_signed_number || !statistics.any(Statistics::is_min_max_deprecated))
    }

    fn retyped(&self, retype: impl Fn(usize, &DataType) -> DataType) -> Result<Self> {
        let fields = self.schema().fields().iter().enumerate();
        let fields: Vec<_> =
            fields.map(|(at, field)| field.as_ref().clone().with_data_type(retype(at, field.data_type()))).collect();
        let options = ArrowReaderOptions::new().with_schema(Schema::new(fields).into());
        let metadata =
            guarded(self.name(), || ArrowReaderMetadata::try_new(Arc::clone(self.metadata.metadata()), options))?;
        Ok(Self { file: self.file.clone(), metadata })
    }

    /// The same file, giving those of `columns` that are stored as dictionaries of text as such.
    fn with_dictionaries(&self, columns: &[usize]) -> Result<Self> {
        let is_coded = |at: usize| {
            self.leaf(at).is_some_and(|(leaf, _)| {
                self.groups().iter().all(|group| group.column(leaf).dictionary_page_offset().is_some())
            })
        };
        self.retyped(|at, data_type| {
            if columns.contains(&at) && is_text(data_type) && is_coded(at) {
                DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into())
            } else {
                data_type.clone()
            }
        })
    }

    /// The Arrow schema that the file's rows are decoded to.
    pub fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// The metadata in the file's footer.
    pub fn footer(&self) -> &ParquetMetaData {
        self.metadata.metadata()
    }

    /// The metadata of each row group, in the file's order.
    pub fn groups(&self) -> &[RowGroupMetaData] {
        self.footer().row_groups()
    }

    /// The number of rows in the file, according to its footer.
    pub fn rows(&self) -> u64 {
        self.groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    /// The value of `key` in the footer's key-value metadata.
    pub fn annotation(&self, key: &str) -> Option<&str> {
        self.footer().file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
    }

    /// Batches of `columns`, which are in the file's order. Nothing is read until the first is asked for.
    fn read(&self, group: usize, columns: Vec<usize>) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let (this, mut reader) = (self.clone(), None);
        let mut rows_left = self.groups()[group].num_rows() as usize;
        (0..rows_left.div_ceil(BATCH_ROWS)).map(move |_| {
            guarded(this.name(), || {
                let reader = match &mut reader {
                    Some(reader) => reader,
                    none => none.insert(this.builder(group, &columns)?.build()?),
                };
                let rows = rows_left.min(BATCH_ROWS);
                rows_left -= rows;
                let batch = reader.next().transpose()?.filter(|batch| batch.num_rows() == rows);
                batch.ok_or_else(|| ParquetError::General("a row group has fewer rows than its footer says".into()))
            })
        })
    }

    fn builder(
        &self,
        group: usize,
        columns: &[usize],
    ) -> Result<ParquetRecordBatchReaderBuilder<Fetched>, ParquetError> {
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        let mut ranges = Vec::new();
        for (_, chunk) in
            self.groups()[group].columns().iter().enumerate().filter(|(leaf, _)| mask.leaf_included(*leaf))
        {
            let (start, length) = chunk.byte_range();
            ranges.push((start, self.file.read_range(start..start.saturating_add(length))?));
        }
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            Fetched { file: self.file.clone(), ranges },
            self.metadata.clone(),
        );
        Ok(builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(BATCH_ROWS))
    }
}

/// The version of the store format that this release writes, which is also the latest that it reads.
pub const STORE_VERSION: u32 = 1;
/// The footer key under which each part of a store records its format version.
pub const STORE_VERSION_KEY: &str = "perennial.store.version";

/// Fails if `file` is part of a store whose format version this release cannot read.
pub fn check_store_version(file: &ParquetFile) -> Result<()> {
    match file.annotation(STORE_VERSION_KEY) {
        Some(version) if version.parse().ok().is_none_or(|version: u32| version > STORE_VERSION) => {
            Err(IoError::Invalid(format!(
                "{} is in store format version {version}, and this release reads up to {STORE_VERSION}; upgrade perennial",
                file.name()
            )))
        }
        _ => Ok(()),
    }
}

impl FileFormat for ParquetFile {
    fn detect(input: &Input, options: &ReadOptions, _: &dyn Reporter) -> Result<Option<Self>> {
        let failed = |error| unreadable(&input.name, &error);
        let is_parquet = |start: &[u8]| match options.file_format {
            Some(format) => format == FormatName::Parquet,
            None => start == b"PAR1" || input.name.to_lowercase().ends_with(".parquet"),
        };
        let stored =
            if !input.is_member() && is_parquet(&input.file.read_range(0..input.file.bytes.min(4)).map_err(failed)?) {
                input.file.clone()
            } else {
                let (start, content) = peek(input.content()?, 6).map_err(failed)?;
                let is_arrow = is_arrow(&start) && options.file_format.is_none();
                if !is_arrow && !is_parquet(&start[..start.len().min(4)]) {
                    return Ok(None);
                }
                let copy =
                    StoredFile::copy_of(input.name.clone(), &mut content.take(MAX_UNPACKED_BYTES)).map_err(failed)?;
                if copy.bytes == MAX_UNPACKED_BYTES {
                    return Err(IoError::Invalid(format!(
                        "{} is past the limit of {} GiB for a temporary copy; unpack it, or save it as Parquet",
                        input.name,
                        MAX_UNPACKED_BYTES >> 30
                    )));
                }
                if is_arrow { guarded_as("Arrow", &input.name, || as_parquet(&copy))? } else { copy }
            };
        let file = Self::open(stored)?;
        check_store_version(&file)?;
        Ok(Some(file))
    }

    fn name(&self) -> &str {
        &self.file.name
    }

    fn column_names(&self) -> Vec<String> {
        self.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn first_values(&self, column: usize) -> Vec<String> {
        let first = (0..self.groups().len()).flat_map(|group| self.read(group, vec![column])).next();
        first.and_then(Result::ok).map_or(Vec::new(), |batch| first_texts(batch.column(0)))
    }

    fn infer_types(&self, roles: &Roles, _: bool, options: &ReadOptions, _: &dyn Reporter) -> Result<InferredTypes> {
        let times = roles.get(Role::Ts).map(|ts| {
            let batches = (0..self.groups().len()).flat_map(|group| self.read(group, vec![ts]));
            let columns = batches.map(|batch| Ok(batch?.remove_column(0)));
            infer_times(self.name(), self.schema().field(ts), columns, roles.time_of_day(ts).is_some(), options)
        });
        let times = warn_of_periods(times.transpose()?.unwrap_or_default(), self.name(), self.schema(), roles);
        let shown = |(at, field): (usize, &FieldRef)| {
            if self.is_uuid(at) { DataType::Utf8View } else { field.data_type().clone() }
        };
        Ok(InferredTypes {
            times,
            columns: self.schema().fields().iter().enumerate().map(shown).collect(),
            points: Vec::new(),
        })
    }

    fn split_rows(&self) -> Option<Vec<u64>> {
        Some(self.groups().iter().map(|group| group.num_rows() as u64).collect())
    }

    fn extremes(&self, column: usize) -> Option<[ArrayRef; 2]> {
        if !self.has_sound_statistics(column) {
            return None;
        }
        let name = self.schema().field(column).name();
        let extremes = guarded(self.name(), || {
            let statistics = StatisticsConverter::try_new(name, self.schema(), self.metadata.parquet_schema())?;
            Ok::<_, ParquetError>([
                statistics.row_group_mins(self.groups())?,
                statistics.row_group_maxes(self.groups())?,
            ])
        });
        extremes.ok()
    }

    fn splits(self: Arc<Self>, columns: Vec<usize>, dictionaries: &[usize]) -> Result<RawSplits> {
        let file = if dictionaries.is_empty() { self } else { Arc::new(self.with_dictionaries(dictionaries)?) };
        let mut next_row = 0;
        Ok(Box::new((0..file.groups().len()).map(move |group| {
            let (first_row, rows) = (next_row, file.groups()[group].num_rows() as u64);
            next_row += rows;
            let (width, columns) = (file.schema().fields().len(), columns.clone());
            let uuids: Vec<usize> = columns.iter().copied().filter(|&at| file.is_uuid(at)).collect();
            let batches = file.read(group, columns.clone()).enumerate().map(move |(index, batch)| {
                let mut raw = raw(batch?, &columns, width, first_row + (index * BATCH_ROWS) as u64);
                for &at in &uuids {
                    raw.columns[at] = raw.columns[at].take().map(uuids_as_text);
                }
                Ok(raw)
            });
            Ok(RawSplit { rows, batches: Box::new(batches) })
        })))
    }
}

fn uuids_as_text(column: ArrayRef) -> ArrayRef {
    let Some(uuids) = column.as_fixed_size_binary_opt() else { return column };
    let text = |bytes: &[u8]| {
        let hex = format!("{:032x}", u128::from_be_bytes(bytes.try_into().ok()?));
        Some([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
    };
    Arc::new(uuids.iter().map(|bytes| text(bytes?)).collect::<StringViewArray>())
}
