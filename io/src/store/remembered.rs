//! The reader's options that a store was made with, which later appends reuse.

use arrow::datatypes::{DataType, TimeUnit};
use serde_json::{Map, Value, json};

use crate::error::{IoError, Result};
use crate::format::file_format::FileFormat;
use crate::format::parquet::ParquetFile;
use crate::options::ReadOptions;

/// The footer key under which a part records the options, as a JSON object.
pub const OPTIONS_KEY: &str = "perennial.store.options";

/// The options that say what a row means, by name. Those that were not given are left out.
pub fn meaning_of(options: &ReadOptions) -> Map<String, Value> {
    let (all, of_one_read) = (json!(options), ["path", "skip_bad_rows", "rejects"]);
    let names = ReadOptions::NAMES.into_iter().filter(|name| !of_one_read.contains(name) && !all[name].is_null());
    names.map(|name| (name.into(), all[name].clone())).collect()
}

fn remembered(part: &ParquetFile) -> Result<Map<String, Value>> {
    let Some(text) = part.annotation(OPTIONS_KEY) else {
        // An older part shows only its zone, in the type of its times.
        let zone = match part.schema().fields().first().map(|ts| ts.data_type()) {
            Some(DataType::Timestamp(TimeUnit::Nanosecond, Some(zone))) if !is_utc(zone) => Some(zone.to_string()),
            _ => None,
        };
        return Ok(meaning_of(&ReadOptions { time_zone: zone, ..ReadOptions::default() }));
    };
    serde_json::from_str(text).map_err(|error| damaged(part, &error))
}

fn damaged(part: &ParquetFile, error: &serde_json::Error) -> IoError {
    IoError::Failed(format!("the options in {} are damaged ({error}); ingest anew", part.name()))
}

fn is_utc(zone: &str) -> bool {
    matches!(zone, "UTC" | "Etc/UTC" | "+00:00")
}

/// The `given` options, with the others as the store whose last part is `part` has them. It is an error if a given one
/// would shift the times or turn the edges round.
pub fn with_remembered(given: &ReadOptions, part: &ParquetFile) -> Result<ReadOptions> {
    let (before, mut all) = (remembered(part)?, json!(given));
    let text = |name: &str| before.get(name).and_then(Value::as_str);
    let refused = |cause: String| {
        Err(IoError::Invalid(format!("{cause}; leave the option out to read as before, or ingest into another store")))
    };
    let own_zone = match part.schema().fields().first().map(|ts| ts.data_type()) {
        Some(DataType::Timestamp(_, zone)) => Some(text("time_zone").or(zone.as_deref()).unwrap_or("UTC")),
        _ => None,
    };
    if let (Some(own), Some(zone)) = (own_zone, &given.time_zone)
        && own != zone
        && !(is_utc(own) && is_utc(zone))
    {
        return refused(format!("the store's times were read in the zone {own}, and --time-zone says {zone}"));
    }
    for (role, other, column) in [("src", "dst", &given.src), ("dst", "src", &given.dst)] {
        if let Some(column) =
            column.as_deref().filter(|column| text(other) == Some(column) && column.parse::<u64>().is_err())
        {
            return refused(format!("the store took {column} as {other}, and --{role} names it"));
        }
    }
    for (name, value) in before {
        if all[&name].is_null() {
            all[&name] = value;
        }
    }
    serde_json::from_value(all).map_err(|error| damaged(part, &error))
}
