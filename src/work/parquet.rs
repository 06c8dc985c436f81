//! Writing Parquet, with row groups encoded side by side.

use std::fs::File;
use std::io::BufWriter;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowWriterOptions, compute_leaves};
use parquet::arrow::{ArrowWriter, add_encoded_arrow_schema_to_metadata};
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

use super::Job;
use super::ordered::{Results, in_order, pause};

const GROUP_ROWS: usize = 256 << 10;

pub fn properties() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_created_by(concat!("perennial ", env!("CARGO_PKG_VERSION")).into())
}

pub fn options(schema: &Schema, properties: WriterPropertiesBuilder) -> ArrowWriterOptions {
    // Older readers refuse a schema that mentions string views, which are plain strings in the file.
    let plain = |field: &arrow::datatypes::FieldRef| match field.data_type() {
        DataType::Utf8View => field.as_ref().clone().with_data_type(DataType::Utf8),
        _ => field.as_ref().clone(),
    };
    let mut properties = properties.build();
    add_encoded_arrow_schema_to_metadata(
        &Schema::new(schema.fields().iter().map(plain).collect::<Vec<_>>()),
        &mut properties,
    );
    ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true)
}

/// Returns the number of rows. The file is not synced.
pub async fn write(
    file: File,
    schema: SchemaRef,
    batches: Results<RecordBatch>,
    properties: WriterPropertiesBuilder,
    job: &Job,
) -> Result<u64> {
    let options = options(&schema, properties);
    let (mut writer, factory) = ArrowWriter::try_new_with_options(BufWriter::new(file), Arc::clone(&schema), options)?
        .into_serialized_writer()?;

    let groups = groups(batches, job.memory_limit() / 8 / (job.lanes() + 1))
        .enumerate()
        .map(|(index, group)| Ok((index, group?)));
    let mut encoded = in_order(groups, job.lanes(), 1, move |(index, group): (usize, Vec<RecordBatch>), output| {
        let (writers, schema) = (factory.create_column_writers(index), Arc::clone(&schema));
        async move {
            let mut writers = writers?;
            for batch in group {
                let leaves =
                    schema.fields().iter().zip(batch.columns()).map(|(field, column)| compute_leaves(field, column));
                let leaves = leaves.collect::<Result<Vec<_>, _>>()?;
                writers.iter_mut().zip(leaves.iter().flatten()).try_for_each(|(writer, leaf)| writer.write(leaf))?;
                pause().await;
            }
            output
                .send(writers.into_iter().map(|writer| writer.close()).collect::<Result<Vec<ArrowColumnChunk>, _>>()?)
                .await
        }
    });
    while let Some(chunks) = encoded.try_next().await? {
        let mut group = writer.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group))?;
        group.close()?;
    }
    Ok(writer.close()?.file_metadata().num_rows() as u64)
}

fn groups(batches: Results<RecordBatch>, most_bytes: usize) -> Results<Vec<RecordBatch>> {
    let next = move |mut batches: stream::Fuse<Results<RecordBatch>>| async move {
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
