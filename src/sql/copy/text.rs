//! Writing CSV and JSON Lines, with batches formatted and compressed side by side.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use arrow::json::WriterBuilder;
use arrow::json::writer::LineDelimited;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use perennial_io::format::text::json::with_outer_spaces_escaped;
use perennial_io::format::text::write::CsvWriter;
use perennial_io::storage::compress::Codec;

use crate::runtime::context::ExecContext;
use crate::runtime::tasks::in_order;

/// How a text file is written.
#[derive(Debug, Clone, Copy)]
pub struct TextFormat {
    /// Without it, the file is JSON Lines.
    csv: Option<CsvWriter>,
    has_header: bool,
    codec: Option<Codec>,
}

impl TextFormat {
    /// The format with this name and these options of `COPY`, unless only DataFusion's writer knows one of them.
    pub fn new(name: &str, options: &HashMap<String, String>) -> Option<Self> {
        let csv = match name {
            "csv" => Some(CsvWriter { delimiter: b',', quotes_lone_column: true }),
            "json" => None,
            _ => return None,
        };
        let mut format = Self { csv, has_header: true, codec: None };
        for (key, value) in options {
            match (key.as_str(), &mut format.csv, value.as_bytes()) {
                ("format.delimiter", Some(csv), &[delimiter]) => csv.delimiter = delimiter,
                ("format.has_header", Some(_), _) => format.has_header = value.to_lowercase().parse().ok()?,
                ("format.compression", ..) if value.eq_ignore_ascii_case("uncompressed") => {}
                ("format.compression", ..) => format.codec = Some(Codec::named(value)?),
                _ => return None,
            }
        }
        Some(format)
    }

    /// Writes all the rows, and returns their number. `failed` words an error of the file.
    pub async fn write(
        self,
        mut file: File,
        batches: SendableRecordBatchStream,
        exec: &ExecContext,
        failed: impl Fn(io::Error) -> DataFusionError,
    ) -> Result<u64> {
        let header = self.csv.filter(|_| self.has_header).map(|csv| csv.header(&batches.schema()));
        file.write_all(&self.compressed(header.unwrap_or_default())?).map_err(&failed)?;
        let monitor = std::sync::Arc::clone(&exec.monitor);
        let mut parts = in_order(batches, exec.parallelism(), 1, move |batch: RecordBatch, output| {
            if self.csv.is_none()
                && let Some(name) = non_finite_column(&batch)
            {
                monitor.warn_once(&format!(
                    "column {name} has NaN or infinity, which JSON writes as null; use Parquet or CSV to keep them"
                ));
            }
            async move { output.send((self.compressed(self.lines(&batch)?)?, batch.num_rows())).await }
        });
        let mut rows = 0;
        while let Some((bytes, count)) = parts.try_next().await? {
            file.write_all(&bytes).map_err(&failed)?;
            rows += count as u64;
        }
        Ok(rows)
    }

    fn lines(self, batch: &RecordBatch) -> Result<Vec<u8>> {
        if let Some(csv) = self.csv {
            return Ok(csv.rows(batch)?);
        }
        // Without its nulls, a column that has nothing else would be lost.
        let mut writer = WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
        writer.write(batch)?;
        writer.finish()?;
        Ok(with_outer_spaces_escaped(writer.into_inner()))
    }

    fn compressed(self, bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        match self.codec {
            Some(codec) => codec.compress(&bytes),
            None => Ok(bytes),
        }
    }
}

fn non_finite_column(batch: &RecordBatch) -> Option<&str> {
    let floats =
        batch.schema_ref().fields().iter().zip(batch.columns()).filter(|(field, _)| field.data_type().is_floating());
    for (field, column) in floats {
        let numbers = cast(column, &DataType::Float64).ok()?;
        if numbers.as_primitive::<Float64Type>().iter().flatten().any(|number| !number.is_finite()) {
            return Some(field.name());
        }
    }
    None
}
