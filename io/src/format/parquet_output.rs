//! The settings of every Parquet file that we write.

use arrow::datatypes::{DataType, Schema};
use arrow::datatypes::{FieldRef, TimeUnit};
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
    let plain = |field: &FieldRef| match field.data_type() {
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

/// The nearest type that Parquet has. It has no times in seconds, and no dates in milliseconds.
pub fn storable(data_type: &DataType) -> DataType {
    let field = |field: &FieldRef| FieldRef::new(field.as_ref().clone().with_data_type(storable(field.data_type())));
    match data_type {
        DataType::Timestamp(TimeUnit::Second, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        DataType::List(item) => DataType::List(field(item)),
        DataType::LargeList(item) => DataType::LargeList(field(item)),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        other => other.clone(),
    }
}
