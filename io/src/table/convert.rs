//! Converting a file's raw columns to the table's: parsing, leaving out bad and incomplete rows, and making trips.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, Int64Array, RecordBatch, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::kernels::{cmp, numeric};
use arrow::compute::{cast, filter, interleave, nullif};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::cells::Cells;
use super::plan::{ColumnMapping, FilePlan};
use crate::batch::{batch_of, compacted_column};
use crate::error::{IoError, Result};
use crate::format::footer::{is_footer, lines_after};
use crate::format::raw::RawBatch;
use crate::format::rejects::{BadRow, RejectLog, RowLocation};
use crate::format::text::layout::{is_comment, may_be_row};
use crate::schema::{Role, is_text};

/// The columns that one read wants of a table, and the log for the rows that it rejects.
#[derive(Debug)]
pub struct ReadTarget {
    pub table: SchemaRef,
    pub columns: Vec<usize>,
    /// Whether names may come in any form, as the reader interns them at once.
    pub dictionaries: bool,
    pub reject_log: Arc<RejectLog>,
}

impl FilePlan {
    /// Whether a column can make a row bad or incomplete, and so is read whether wanted or not.
    fn decides(&self, mapping: ColumnMapping) -> bool {
        match mapping {
            ColumnMapping::Role(Role::Ts | Role::Src | Role::Dst | Role::Op, _) => true,
            ColumnMapping::Role(Role::Seq, at) => !self.types[at].is_integer(),
            ColumnMapping::Role(_, at) => self.types[at].is_floating(),
            _ => false,
        }
    }

    /// The file's columns that `target` needs, in the file's order.
    pub fn needed(&self, target: &ReadTarget) -> Vec<usize> {
        let mappings = self
            .mappings
            .iter()
            .enumerate()
            .filter(|(column, mapping)| target.columns.contains(column) || self.decides(**mapping));
        let positions = mappings.filter_map(|(_, mapping)| {
            if let ColumnMapping::Role(_, at) | ColumnMapping::Other(at) = mapping { Some(*at) } else { None }
        });
        let companions = self.roles.companions.iter().map(|(_, companion)| companion.column());
        let mut needed: Vec<usize> = positions.chain(self.roles.end).chain(companions).collect();
        needed.sort_unstable();
        needed.dedup();
        needed
    }

    /// The file's columns that may be decoded as dictionaries for `target`, which are those that hold names.
    pub fn dictionary_columns(&self, target: &ReadTarget) -> Vec<usize> {
        let names = self.mappings.iter().zip(target.table.fields()).filter_map(|(mapping, table)| match mapping {
            ColumnMapping::Role(Role::Ts | Role::Seq | Role::Op, _) => None,
            ColumnMapping::Role(_, at) => Some(*at),
            ColumnMapping::Other(at) if self.roles.get(Role::Ts).is_none() && is_text(table.data_type()) => Some(*at),
            _ => None,
        });
        if target.dictionaries { names.collect() } else { Vec::new() }
    }

    /// Converts a raw batch to the columns that `target` wants, leaving out bad and incomplete rows and following each
    /// trip with its deletion. `first_row` counts the rows before the batch in all the files.
    pub fn convert(&self, raw: RawBatch, first_row: u64, target: &ReadTarget) -> Result<RecordBatch> {
        let RawBatch { rows, columns: mut raw, mut bad, left_out, locate } = raw;
        for (column, nulls) in raw.iter_mut().zip(&self.nulls) {
            let Some(column) = column.as_mut().filter(|column| !nulls.is_empty() && !column.data_type().is_nested())
            else {
                continue;
            };
            let texts = cast(column, &DataType::Utf8View)?;
            *column = nullif(
                column,
                &BooleanArray::from_unary(texts.as_string_view(), |text| nulls.iter().any(|null| null == text)),
            )?;
        }
        for &(at, companion) in &self.roles.companions {
            if let (Some(own), Some(other)) = (&raw[at], &raw[companion.column()]) {
                raw[at] = Some(companion.complete(own, other)?);
            }
        }
        let raw = |at: usize| raw[at].as_ref().ok_or_else(|| IoError::Internal(format!("column {at} was not read")));
        let mut columns: Vec<Option<ArrayRef>> = vec![None; self.mappings.len()];
        for (column, &mapping) in self
            .mappings
            .iter()
            .enumerate()
            .filter(|(at, mapping)| target.columns.contains(at) || self.decides(**mapping))
        {
            let to = target.table.field(column).data_type();
            columns[column] = Some(match mapping {
                ColumnMapping::Role(role, at) => {
                    Cells { plan: self, at, bad: &mut bad }.of_role(role, raw(at)?, to, target.dictionaries)?
                }
                ColumnMapping::Other(at) if target.dictionaries && is_text(to) && is_text(raw(at)?.data_type()) => {
                    Arc::clone(raw(at)?)
                }
                ColumnMapping::Other(at) => Cells { plan: self, at, bad: &mut bad }.other(raw(at)?, to)?,
                ColumnMapping::RowNumber => {
                    Arc::new(Int64Array::from_iter_values((0..rows as u64).map(|row| (first_row + row) as i64)))
                }
                ColumnMapping::Insertion => Arc::new(Int32Array::from_value(1, rows)),
                ColumnMapping::Nothing => new_null_array(to, rows),
            });
        }
        let ts_type = target.table.fields().first().map_or(&DataType::Null, |ts| ts.data_type());
        let ends =
            self.roles.end.map(|at| Cells { plan: self, at, bad: &mut bad }.times(raw(at)?, ts_type)).transpose()?;

        let required =
            columns.iter().flatten().take(if self.roles.get(Role::Ts).is_some() { Role::REQUIRED.len() } else { 0 });
        let complete = required.fold(None, |all: Option<NullBuffer>, column| {
            NullBuffer::union(all.as_ref(), column.logical_nulls().as_ref())
        });
        let kept = kept(rows, complete, bad, &left_out, &target.reject_log, &self.name, locate)?;
        let keep = |column: ArrayRef| kept.as_ref().map_or(Ok(Arc::clone(&column)), |kept| filter(&column, kept));
        let mut rows = kept.as_ref().map_or(rows, BooleanArray::true_count);
        let mut columns =
            columns.into_iter().map(|column| column.map(keep).transpose()).collect::<Result<Vec<_>, _>>()?;
        if let Some(ends) = ends {
            rows = self.make_trips(&mut columns, &keep(ends)?, &target.reject_log)?;
        }

        let mut wanted: Vec<ArrayRef> = target.columns.iter().filter_map(|&column| columns[column].clone()).collect();
        // Text points into its whole chunk, which rows that are kept for long must not hold.
        if self.conventions.is_text && !target.dictionaries {
            wanted = wanted.iter().map(compacted_column).collect();
        }
        let field = |(&column, array): (&usize, &ArrayRef)| {
            target.table.field(column).clone().with_data_type(array.data_type().clone())
        };
        Ok(batch_of(
            &Schema::new(target.columns.iter().zip(&wanted).map(field).collect::<Vec<Field>>()).into(),
            wanted,
            rows,
        )?)
    }

    /// Follows each row with its deletion at its end time. Returns how many rows there now are.
    fn make_trips(&self, columns: &mut [Option<ArrayRef>], ends: &ArrayRef, reject_log: &RejectLog) -> Result<usize> {
        let halves = |row| [(0, row), (1, row)].into_iter().take(1 + usize::from(ends.is_valid(row)));
        let order: Vec<(usize, usize)> = (0..ends.len()).flat_map(halves).collect();
        reject_log.unfinished_trips.fetch_add(ends.null_count() as u64, Relaxed);
        for (column, mapping) in columns.iter_mut().zip(&self.mappings) {
            let Some(start) = column.take() else { continue };
            let (start, end): (ArrayRef, ArrayRef) = match mapping {
                ColumnMapping::Role(Role::Ts, _) => {
                    reject_log.backward_trips.fetch_add(cmp::lt(ends, &start)?.true_count() as u64, Relaxed);
                    (start, Arc::clone(ends))
                }
                ColumnMapping::Insertion => (start, Arc::new(Int32Array::from_value(-1, ends.len()))),
                ColumnMapping::RowNumber | ColumnMapping::Role(Role::Seq, _) => {
                    let doubled = numeric::add(&start, &start)?;
                    let one = cast(&Int64Array::from(vec![1]), start.data_type())?;
                    (Arc::clone(&doubled), numeric::add(&doubled, &arrow::array::Scalar::new(one))?)
                }
                _ => (Arc::clone(&start), start),
            };
            *column = Some(interleave(&[&start, &end], &order)?);
        }
        Ok(order.len())
    }
}

/// Which rows stay, unless all do. Reports the others.
fn kept(
    rows: usize,
    complete: Option<NullBuffer>,
    mut bad: Vec<BadRow>,
    left_out: &[usize],
    reject_log: &RejectLog,
    file: &str,
    locate: impl Fn(usize) -> RowLocation,
) -> Result<Option<BooleanArray>> {
    if bad.is_empty() && left_out.is_empty() && complete.as_ref().is_none_or(|complete| complete.null_count() == 0) {
        return Ok(None);
    }
    let mut kept: Vec<bool> = complete.map_or_else(|| vec![true; rows], |complete| complete.iter().collect());
    let mut incomplete = kept.iter().filter(|kept| !**kept).count();
    for &row in left_out {
        incomplete -= usize::from(!std::mem::take(&mut kept[row]));
    }
    bad.sort_by_key(|bad| bad.row);
    bad.dedup_by_key(|bad| bad.row);
    let mut footer_end = 0;
    for bad in &bad {
        incomplete -= usize::from(!std::mem::take(&mut kept[bad.row]));
        let place = locate(bad.row);
        if bad.row < footer_end || is_footer(&place.text) {
            footer_end = footer_end.max(bad.row + 1 + lines_after(&place.text));
            reject_log.pass_footer(file, &place);
        } else if !is_comment(place.text.as_bytes()) {
            reject_log.reject(bad, file, &place)?;
        } else if may_be_row(place.text.as_bytes()) {
            reject_log.pass_footer(file, &place);
        }
    }
    reject_log.incomplete.fetch_add(incomplete as u64, Relaxed);
    Ok(Some(BooleanArray::new(BooleanBuffer::from(kept), None)))
}
