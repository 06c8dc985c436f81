//! One Parquet file: its footer, the times that each row group covers, and a row group as raw columns.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};

use crate::error::{IoError, Result};
use crate::schema::is_text;
use crate::storage::file::{FileReader, StoredFile};

pub const BATCH_ROWS: usize = 8192;

thread_local!(static IS_DECODING: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread is the decoder meeting a damaged file, and will become an error.
pub fn panic_is_expected() -> bool {
    IS_DECODING.get()
}

fn guarded<T, E: std::fmt::Display>(name: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    IS_DECODING.set(true);
    let result = catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(false);
    result.map_err(|_| damaged(name, &"its pages contradict its footer"))?.map_err(|error| damaged(name, &error))
}

fn damaged(name: &str, cause: &dyn std::fmt::Display) -> IoError {
    IoError::Failed(format!(
        "cannot read {name} as Parquet; if it is truncated or damaged, copy or write it again ({cause})"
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

#[derive(Debug, Clone)]
pub struct ParquetFile {
    pub file: StoredFile,
    metadata: ArrowReaderMetadata,
}

impl ParquetFile {
    pub fn open(file: StoredFile) -> Result<Self> {
        let reader = Fetched { file: file.clone(), ranges: Vec::new() };
        let metadata = guarded(&file.name, || ArrowReaderMetadata::load(&reader, ArrowReaderOptions::new()))?;
        let opened = Self { file, metadata };
        if opened.groups().iter().any(|group| !(0..1 << 48).contains(&group.num_rows())) {
            return Err(damaged(opened.name(), &"a row count is impossible"));
        }
        opened.retyped(|_, data_type| match data_type {
            text if is_text(text) => DataType::Utf8View,
            DataType::Dictionary(_, values) => values.as_ref().clone(),
            other => other.clone(),
        })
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
    pub fn with_dictionaries(&self, columns: &[usize]) -> Result<Self> {
        let descriptor = self.metadata.parquet_schema();
        let is_coded = |at: usize| {
            let leaf = (0..descriptor.num_columns()).find(|&leaf| descriptor.get_column_root_idx(leaf) == at);
            leaf.is_some_and(|leaf| {
                self.groups().iter().all(|group| group.column(leaf).dictionary_page_offset().is_some())
            })
        };
        self.retyped(|at, data_type| match columns.contains(&at) && is_text(data_type) && is_coded(at) {
            true => DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into()),
            false => data_type.clone(),
        })
    }

    pub fn name(&self) -> &str {
        &self.file.name
    }

    pub fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    pub fn footer(&self) -> &ParquetMetaData {
        self.metadata.metadata()
    }

    pub fn groups(&self) -> &[RowGroupMetaData] {
        self.footer().row_groups()
    }

    pub fn rows(&self) -> u64 {
        self.groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    pub fn annotation(&self, key: &str) -> Option<&str> {
        self.footer().file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
    }

    /// The least and the greatest value of a column in each row group, NULL where unknown.
    pub fn extremes(&self, column: usize) -> Option<[ArrayRef; 2]> {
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

    /// Batches of `columns`, which are in the file's order. Nothing is read until the first is asked for.
    pub fn read(&self, group: usize, columns: Vec<usize>) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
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

pub const STORE_VERSION: u32 = 1;
pub const STORE_VERSION_KEY: &str = "perennial.store.version";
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
