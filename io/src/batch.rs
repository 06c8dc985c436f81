//! Record batches that may have no columns.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use arrow::compute::take_record_batch;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;

/// Makes a batch of `rows` rows, which keeps that count even if it has no columns.
pub fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch, ArrowError> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)
}

/// Copies the rows at the given positions into a new batch, even if `batch` has no columns.
pub fn take_rows(batch: &RecordBatch, rows: Vec<u64>) -> Result<RecordBatch, ArrowError> {
    match batch.num_columns() {
        0 => batch_of(batch.schema_ref(), Vec::new(), rows.len()),
        _ => take_record_batch(batch, &UInt64Array::from(rows)),
    }
}

/// Lets go of the text of rows that were filtered or sliced out of a batch.
pub fn compacted(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    batch_of(batch.schema_ref(), batch.columns().iter().map(compacted_column).collect(), batch.num_rows())
}

/// Lets go of the text that a column's values do not use.
pub fn compacted_column(column: &ArrayRef) -> ArrayRef {
    match column.as_string_view_opt() {
        Some(texts) => Arc::new(texts.gc()),
        None => Arc::clone(column),
    }
}
