//! The settings of every Parquet file that we write.

use arrow::datatypes::{DataType, Schema};
use parquet::arrow::add_encoded_arrow_schema_to_metadata;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

/// The writer properties that all our Parquet files share: Snappy compression, and this release as their creator.
pub fn properties() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_created_by(concat!("perennial ", env!("CARGO_PKG_VERSION")).into())
}

/// Makes the options to write `schema` with `properties`, declaring string views as plain strings.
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
