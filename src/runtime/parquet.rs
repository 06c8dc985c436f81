//! Writing Parquet, with row groups encoded side by side.

use std::fs::File;
use std::io::BufWriter;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashSet;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, compute_leaves};
use parquet::file::properties::WriterPropertiesBuilder;
use perennial_io::format::parquet_output;

use super::context::ExecContext;
use super::tasks::{ResultStream, in_order, pause};

/// A row group ends once it has this many rows. It is a round value that bounds what one encoding task holds.
const GROUP_ROWS: usize = 256 << 10;
/// Fewer rows than this say too little of how a column repeats. It is a round value.
const MIN_SAMPLE_ROWS: usize = 2000;

/// Writes `batches` to `file` as Parquet, and returns the number of rows. The file is not synced.
pub async fn write(
    file: File,
    schema: SchemaRef,
    batches: ResultStream<RecordBatch>,
    mut properties: WriterPropertiesBuilder,
    exec: &ExecContext,
) -> Result<u64> {
    let mut batches = batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed().fuse();
    let first = batches.try_next().await?;
    for (field, values) in first.iter().flat_map(|first| schema.fields().iter().zip(first.columns())) {
        if is_too_varied(values) {
            properties = properties.set_column_dictionary_enabled(field.name().clone().into(), false);
        }
    }
    let batches = stream::iter(first.map(Ok)).chain(batches).boxed();
    let options = parquet_output::options(&schema, properties);
    let (mut writer, factory) = ArrowWriter::try_new_with_options(BufWriter::new(file), Arc::clone(&schema), options)?
        .into_serialized_writer()?;

    let groups = groups(batches, exec.memory_limit() / 8 / (exec.parallelism() + 1))
        .enumerate()
        .map(|(index, group)| Ok((index, group?)));
    let mut encoded =
        in_order(groups, exec.parallelism(), 1, move |(index, group): (usize, Vec<RecordBatch>), output| {
            let (writers, schema) = (factory.create_column_writers(index), Arc::clone(&schema));
            async move {
                let mut writers = writers?;
                for batch in group {
                    let leaves = schema
                        .fields()
                        .iter()
                        .zip(batch.columns())
                        .map(|(field, column)| compute_leaves(field, column));
                    let leaves = leaves.collect::<Result<Vec<_>, _>>()?;
                    for (writer, leaf) in writers.iter_mut().zip(leaves.iter().flatten()) {
                        writer.write(leaf)?;
                    }
                    pause().await;
                }
                output
                    .send(
                        writers
                            .into_iter()
                            .map(|writer| writer.close())
                            .collect::<Result<Vec<ArrowColumnChunk>, _>>()?,
                    )
                    .await
            }
        });
    while let Some(chunks) = encoded.try_next().await? {
        let mut group = writer.next_row_group()?;
        for chunk in chunks {
            chunk.append_to_row_group(&mut group)?;
        }
        group.close()?;
    }
    Ok(writer.close()?.file_metadata().num_rows() as u64)
}

/// Whether the first values of a column show that a dictionary of it would cost time and save no space.
fn is_too_varied(values: &ArrayRef) -> bool {
    let distinct = match values.data_type() {
        _ if values.len() < MIN_SAMPLE_ROWS => return false,
        // Names may repeat only over many more rows, so they must all differ here.
        DataType::Utf8View => return values.as_string_view().iter().collect::<HashSet<_>>().len() == values.len(),
        DataType::Float64 | DataType::Timestamp(..) => {
            values.to_data().buffer::<u64>(0)[..values.len()].iter().collect::<HashSet<_>>().len()
        }
        _ => return false,
    };
    4 * distinct > values.len()
}

/// Gathers batches into row groups, each of which ends at `GROUP_ROWS` rows or at about `most_bytes`.
fn groups(batches: ResultStream<RecordBatch>, most_bytes: usize) -> ResultStream<Vec<RecordBatch>> {
    let next = move |mut batches: stream::Fuse<ResultStream<RecordBatch>>| async move {
        let (mut group, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < GROUP_ROWS
            && bytes < most_bytes.clamp(4 << 20, 256 << 20)
            && let Some(batch) = batches.try_next().await?
        {
            rows += batch.num_rows();
            bytes += batch
                .columns()
                .iter()
                .map(|column| column.to_data().get_slice_memory_size().unwrap_or(0))
                .sum::<usize>();
            group.push(batch);
        }
        Ok((rows > 0).then_some((group, batches)))
    };
    stream::try_unfold(batches.fuse(), next).boxed()
}
