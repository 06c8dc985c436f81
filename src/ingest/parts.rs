//! Sorting rows, and writing them as the parts of a store.

use std::fs::File;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{cast, ident, lit};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::DataFrame;
use futures::lock::Mutex;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::time::clock::Clock;
use perennial_io::store::part::{Provenance, properties};
use perennial_io::store::writer::StoreWriter;
use perennial_io::table::files::Files;

use crate::runtime::context::ExecContext;
use crate::runtime::parquet;
use crate::scan::sort_rows::by_time;
use crate::scan::table::SourceTable;
use crate::sql::query::Query;

/// The rows of some files, as a table.
pub fn table(query: &Query, files: &Arc<Files>) -> Result<DataFrame> {
    query.read_table(Arc::new(SourceTable(Arc::clone(files) as _)))
}

/// Sorts rows by `ts` and their own `seq`.
pub async fn by_time_and_seq(rows: DataFrame) -> Result<SendableRecordBatchStream> {
    let sorted = rows.sort_by(vec![ident("ts"), ident("seq")])?;
    // The store's own numbers will replace the input's `seq`, whatever its type was.
    sorted.with_column("seq", cast(lit(ScalarValue::Null), DataType::Int64))?.execute_stream().await
}

/// Sorts rows by `ts`, keeping the order of those that tie.
pub async fn by_time_and_arrival(rows: DataFrame, exec: ExecContext) -> Result<SendableRecordBatchStream> {
    let batches = rows.execute_stream().await?;
    let schema = batches.schema();
    let clock = Clock::of(schema.field(0).data_type()).ok_or_else(|| internal_datafusion_err!("ts is no time"))?;
    Ok(Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&schema), by_time(batches, schema, clock, exec))))
}

/// Writes sorted rows as drafts of parts, with `seq` renumbered from `first_seq`. Returns their paths and the number of
/// rows.
pub async fn write_parts(
    query: &Query,
    sorted: SendableRecordBatchStream,
    first_seq: u64,
    mut provenance: Provenance,
    writer: &mut StoreWriter,
) -> Result<(Vec<PathBuf>, u64)> {
    let (schema, monitor) = (sorted.schema(), Arc::clone(&query.monitor));
    let (seq, mut next) = (schema.index_of("seq")?, first_seq as i64);
    // A part ends between batches, so none may be long.
    let batch_rows = query.exec().batch_rows();
    let short = sorted.map_ok(move |batch| {
        let rows = batch.num_rows();
        stream::iter((0..rows).step_by(batch_rows).map(move |at| Ok(batch.slice(at, batch_rows.min(rows - at)))))
    });
    let renumbered = short.try_flatten().map(move |batch: Result<RecordBatch>| -> Result<RecordBatch> {
        let (schema, mut columns, rows) = batch?.into_parts();
        if next == first_seq as i64 {
            // Every row has now been read once, and is about to be written.
            let (read, expected) = monitor.done_and_expected();
            monitor.expect((2 * read).saturating_sub(expected));
        }
        columns[seq] = Arc::new(Int64Array::from_iter_values(next..next + rows as i64));
        next += rows as i64;
        monitor.advance(rows as u64)?;
        Ok(RecordBatch::try_new(schema, columns)?)
    });
    let part_rows = if writer.can_change_several() { query.exec().tuning().part_rows } else { usize::MAX };
    let (rest, mut drafts, mut rows) = (Arc::new(Mutex::new(renumbered.boxed().peekable())), Vec::new(), 0);
    while drafts.is_empty() || Pin::new(&mut *rest.lock().await).peek().await.is_some() {
        // A part ends with the batch that fills it.
        let part = stream::try_unfold((Arc::clone(&rest), 0), move |(rest, taken)| async move {
            let batch = if taken < part_rows { rest.lock().await.try_next().await? } else { None };
            Ok(batch.map(|batch| (batch.clone(), (rest, taken + batch.num_rows()))))
        });
        let draft = writer.new_draft();
        let file = File::create(&draft).map_err(|error| writer.failed(error))?;
        let written =
            parquet::write(file, Arc::clone(&schema), part.boxed(), properties(&schema, &provenance)?, &query.exec())
                .await;
        rows += written.map_err(|error| {
            if matches!(error, DataFusionError::ParquetError(_)) { writer.failed(error).into() } else { error }
        })?;
        provenance.ingested.clear();
        drafts.push(draft);
    }
    Ok((drafts, rows))
}
