//! Record batches in memory, such as a dataframe's, read as a file is and without a copy.

use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch, new_null_array};
use arrow::compute::{cast, concat};
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use perennial_core::time::clock::Clock;

use super::file_format::{FileFormat, InferredTypes};
use super::parquet::BATCH_ROWS;
use super::raw::{RawSplit, RawSplits};
use super::roles::Roles;
use super::typed::{first_texts, infer_times, raw, warn_of_periods};
use crate::batch::batch_of;
use crate::error::Result;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::schema::Role;
use crate::storage::unpack::Input;

/// The batches in one split. It is a round value that makes about as many rows as a row group of Parquet has.
const SPLIT_BATCHES: usize = 32;

/// A table in memory.
#[derive(Debug)]
pub struct MemoryTable {
    name: String,
    schema: SchemaRef,
    /// They are not empty, and have at most `BATCH_ROWS` rows.
    batches: Vec<RecordBatch>,
    /// The extremes of each column, once they have been asked for.
    extremes: Vec<OnceLock<Option<[ArrayRef; 2]>>>,
}

impl MemoryTable {
    /// The table that messages call `name`. It is an error if a batch does not have the columns of `schema`.
    pub fn new(name: &str, schema: SchemaRef, given: Vec<RecordBatch>) -> Result<Self> {
        let (mut batches, given_schema) = (Vec::new(), schema);
        let schema = SchemaRef::new(Schema::new(given_schema.fields().iter().map(with_wide_keys).collect::<Vec<_>>()));
        for batch in given {
            let (rows, batch) = (batch.num_rows(), batch_of(&given_schema, batch.columns().into(), batch.num_rows())?);
            let columns = batch.columns().iter().zip(schema.fields()).map(|(column, to)| cast(column, to.data_type()));
            let batch = batch_of(&schema, columns.collect::<Result<_, _>>()?, rows)?;
            batches.extend((0..rows).step_by(BATCH_ROWS).map(|start| batch.slice(start, BATCH_ROWS.min(rows - start))));
        }
        Ok(Self { name: name.into(), extremes: vec![OnceLock::new(); schema.fields().len()], schema, batches })
    }

    /// `table` with the original field of each dictionary that it has, which says whether that is ordered or an enum.
    pub fn with_own_dictionaries(&self, table: Schema) -> Schema {
        let own = |field: &FieldRef| match self.schema.field_with_name(field.name()) {
            Ok(own) if own.dict_is_ordered().is_some() && own.data_type() == field.data_type() => {
                own.clone().with_nullable(field.is_nullable()).into()
            }
            _ => Arc::clone(field),
        };
        Schema::new(table.fields().iter().map(own).collect::<Vec<_>>())
    }

    fn find_extremes(&self, column: usize) -> Option<[ArrayRef; 2]> {
        let data_type = self.schema.field(column).data_type();
        let (clock, mut ends) = (Clock::of(data_type)?, [Vec::new(), Vec::new()]);
        for split in self.batches.chunks(SPLIT_BATCHES) {
            let mut candidates = Vec::new();
            for times in split.iter().map(|batch| batch.column(column)) {
                let (ticks, nulls) = (clock.ticks(times).ok()?, times.logical_nulls());
                let rows = (0..ticks.len()).filter(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
                let rows = match nulls {
                    None if ticks.is_sorted() => [Some(0), Some(ticks.len() - 1)],
                    _ => [rows.clone().min_by_key(|&row| ticks[row]), rows.max_by_key(|&row| ticks[row])],
                };
                candidates.extend(rows.into_iter().flatten().map(|row| (ticks[row], times, row)));
            }
            candidates.sort_by_key(|(tick, ..)| *tick);
            for (ends, end) in ends.iter_mut().zip([candidates.first(), candidates.last()]) {
                ends.push(end.map_or_else(|| new_null_array(data_type, 1), |(_, times, row)| times.slice(*row, 1)));
            }
        }
        let [least, greatest] = ends.map(|ends| concat(&ends.iter().map(AsRef::as_ref).collect::<Vec<_>>()).ok());
        Some([least?, greatest?])
    }
}

/// `field` with keys of 32 bits, if it is a dictionary with narrower ones. Those overflow when columns are combined.
fn with_wide_keys(field: &FieldRef) -> FieldRef {
    match field.data_type() {
        DataType::Dictionary(keys, values) if keys.primitive_width() < Some(4) => {
            field.as_ref().clone().with_data_type(DataType::Dictionary(DataType::Int32.into(), values.clone())).into()
        }
        _ => Arc::clone(field),
    }
}

fn rows_in(batches: &[RecordBatch]) -> u64 {
    batches.iter().map(|batch| batch.num_rows() as u64).sum()
}

impl FileFormat for MemoryTable {
    fn detect(_: &Input, _: &ReadOptions, _: &dyn Reporter) -> Result<Option<Self>> {
        Ok(None)
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn column_names(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    fn first_values(&self, column: usize) -> Vec<String> {
        self.batches.first().map_or(Vec::new(), |batch| first_texts(batch.column(column)))
    }

    fn infer_types(&self, roles: &Roles, _: bool, options: &ReadOptions, _: &dyn Reporter) -> Result<InferredTypes> {
        let times = roles.get(Role::Ts).map(|ts| {
            let columns = self.batches.iter().map(|batch| Ok(Arc::clone(batch.column(ts))));
            infer_times(&self.name, self.schema.field(ts), columns, roles.time_of_day(ts).is_some(), options)
        });
        let columns = self.schema.fields().iter().map(|field| field.data_type().clone()).collect();
        let times = warn_of_periods(times.transpose()?.unwrap_or_default(), &self.name, &self.schema, roles);
        Ok(InferredTypes { times, columns, points: Vec::new() })
    }

    fn split_rows(&self) -> Option<Vec<u64>> {
        Some(self.batches.chunks(SPLIT_BATCHES).map(rows_in).collect())
    }

    fn extremes(&self, column: usize) -> Option<[ArrayRef; 2]> {
        self.extremes[column].get_or_init(|| self.find_extremes(column)).clone()
    }

    fn splits(self: Arc<Self>, columns: Vec<usize>, _: &[usize]) -> Result<RawSplits> {
        let (mut splits, mut rows_before, width) = (Vec::new(), 0, self.schema.fields().len());
        for split in self.batches.chunks(SPLIT_BATCHES) {
            let (rows, columns, mut first_row) = (rows_in(split), columns.clone(), rows_before);
            let batches = Vec::from(split).into_iter().map(move |batch| {
                first_row += batch.num_rows() as u64;
                Ok(raw(batch.project(&columns)?, &columns, width, first_row - batch.num_rows() as u64))
            });
            splits.push(Ok(RawSplit { rows, batches: Box::new(batches) }));
            rows_before += rows;
        }
        Ok(Box::new(splits.into_iter()))
    }
}
