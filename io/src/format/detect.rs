//! The list of formats.

use std::sync::Arc;

use super::file_format::FileFormat;
use super::parquet::ParquetFile;
use super::partitioned::Partitioned;
use super::text::file::TextFile;
use crate::error::{IoError, Result};
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::storage::unpack::Input;

type Detect = fn(&Input, &ReadOptions, &dyn Reporter) -> Result<Option<Arc<dyn FileFormat>>>;

/// The formats, in the order that they are tried. Text has no magic bytes, so it comes last.
const FORMATS: [Detect; 2] = [detect::<ParquetFile>, detect::<TextFile>];

fn detect<F: FileFormat>(
    input: &Input,
    options: &ReadOptions,
    reporter: &dyn Reporter,
) -> Result<Option<Arc<dyn FileFormat>>> {
    Ok(F::detect(input, options, reporter)?.map(|file| Arc::new(file) as _))
}

/// Opens `input` in the first format that takes it.
pub fn open(input: &Input, options: &ReadOptions, reporter: &dyn Reporter) -> Result<Arc<dyn FileFormat>> {
    for detect in FORMATS {
        if let Some(file) = detect(input, options, reporter)? {
            return Ok(Partitioned::wrap(file, &input.file.origin.partitions));
        }
    }
    Err(IoError::Invalid(format!("{} is in no known format; save it as CSV or Parquet", input.name)))
}
