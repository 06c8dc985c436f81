//! What makes a Parquet file a part of a store. docs/formats.md describes it for other readers.

use arrow::datatypes::Schema;
use parquet::basic::Encoding;
use parquet::file::metadata::{KeyValue, SortingColumn};
use parquet::file::properties::WriterPropertiesBuilder;
use serde_json::json;

use super::ingested::IngestedFile;
use super::remembered::{OPTIONS_KEY, meaning_of};
use crate::error::{IoError, Result};
use crate::format::file_format::FileFormat;
use crate::format::parquet::{ParquetFile, STORE_VERSION, STORE_VERSION_KEY};
use crate::options::ReadOptions;

/// The footer key under which a part lists its ingested files, as JSON.
const TAKEN_KEY: &str = "perennial.store.taken";

/// The file name of the part with this number.
pub fn part_name(number: u64) -> String {
    format!("part-{number:08}.parquet")
}

/// Whether the file's footer declares it to be a part of a store.
pub fn is_part(file: &ParquetFile) -> bool {
    file.annotation(STORE_VERSION_KEY).is_some()
}

/// The input files whose rows a part holds.
pub fn ingested_in(file: &ParquetFile) -> Result<Vec<IngestedFile>> {
    serde_json::from_str(file.annotation(TAKEN_KEY).unwrap_or("[]")).map_err(|error| {
        IoError::Failed(format!("the list of inputs in {} is damaged ({error}); ingest anew", file.name()))
    })
}

/// What a part's footer records of how its rows came.
#[derive(Debug, Clone)]
pub struct Provenance {
    pub ingested: Vec<IngestedFile>,
    pub options: ReadOptions,
}

/// The writer properties for a part: its order by `ts` and `seq`, their encodings, and a footer with the store version
/// and the `provenance`.
pub fn properties(schema: &Schema, provenance: &Provenance) -> Result<WriterPropertiesBuilder> {
    let annotations = [
        (STORE_VERSION_KEY, STORE_VERSION.to_string()),
        (TAKEN_KEY, json!(provenance.ingested).to_string()),
        (OPTIONS_KEY, json!(meaning_of(&provenance.options)).to_string()),
    ]
    .map(|(key, value)| KeyValue::new(key.into(), value));
    let (mut properties, mut order) = (crate::format::parquet_output::properties(), Vec::new());
    for name in ["ts", "seq"] {
        // No nested column comes before these, so their positions are also their leaves'.
        let (column, data_type) = (schema.index_of(name)?, schema.field_with_name(name)?.data_type());
        order.push(SortingColumn { column_idx: column as i32, descending: false, nulls_first: false });
        if data_type.is_integer() || data_type.is_temporal() {
            properties = properties
                .set_column_dictionary_enabled(name.into(), false)
                .set_column_encoding(name.into(), Encoding::DELTA_BINARY_PACKED);
        }
    }
    Ok(properties.set_sorting_columns(Some(order)).set_key_value_metadata(Some(annotations.into())))
}
