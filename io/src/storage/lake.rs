//! Delta and Iceberg tables, whose folders also hold files and rows that have been deleted.

use std::collections::{BTreeSet, HashSet};
use std::io::{BufReader, Read};

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::listing::{Entry, Listing};
use super::unpack::{Input, unreadable};
use crate::error::{IoError, Result};
use crate::message::counted;
use crate::reporter::Reporter;

/// Leaves out the entries that a table's log has removed. It is an error if the log removes rows in a way that is not
/// followed here.
pub fn keep_live_files(entries: &mut Vec<Entry>, reporter: &dyn Reporter) -> Result<()> {
    let roots: BTreeSet<String> = entries.iter().flat_map(|entry| possible_roots(&entry.name())).collect();
    for root in roots {
        let files_in =
            |folder: &str| Listing::of(&format!("{root}{folder}/")).map_or(Vec::new(), |listing| listing.entries);
        let (delta, mut iceberg) = (files_in("_delta_log"), files_in("metadata"));
        iceberg.retain(|entry| entry.name().ends_with(".metadata.json"));
        let inner = |entry: &Entry| entry.name().strip_prefix(&root).map(String::from);
        if !delta.is_empty() {
            let (live, before) = (delta_files(&root, &delta)?, entries.len());
            entries.retain(|entry| inner(entry).is_none_or(|path| live.contains(&path)));
            if entries.len() < before {
                reporter.note(&format!(
                    "left out {} that the Delta table at {root} does not hold now",
                    counted((before - entries.len()) as u64, "file")
                ));
            }
        } else if !iceberg.is_empty() {
            entries.retain(|entry| inner(entry).is_none_or(|path| !path.starts_with("metadata/")));
            check_iceberg(&root, &iceberg, entries.iter().filter_map(inner).count() as u64)?;
        }
    }
    Ok(())
}

/// The folders that could be the table of a Parquet file, each with its final slash.
fn possible_roots(name: &str) -> Vec<String> {
    let mut parts: Vec<&str> = name.split_inclusive('/').collect();
    if parts.pop().is_none_or(|file| !file.ends_with(".parquet")) {
        return Vec::new();
    }
    while parts.pop_if(|part| part.contains('=')).is_some() {}
    let mut roots = vec![parts.concat()];
    // Iceberg keeps its files under data, and Delta may put them under two random letters.
    if parts.pop_if(|part| *part == "data/" || part.len() == 3).is_some() {
        roots.push(parts.concat());
    }
    roots
}

fn refused(format: &str, root: &str, cause: &str) -> IoError {
    let root = if root.is_empty() { "." } else { root };
    IoError::Invalid(format!(
        "{root} is a table in {format} format {cause}, so its files are not its rows; export it as plain Parquet, as with DuckDB's {}_scan",
        format.to_lowercase()
    ))
}

fn json_values(entry: &Entry) -> Result<Vec<Value>> {
    let failed = |error| unreadable(&entry.name(), &error);
    let content: Box<dyn Read> = Input::whole(entry.open(false).map_err(failed)?).content()?;
    serde_json::Deserializer::from_reader(BufReader::new(content))
        .into_iter()
        .collect::<Result<_, _>>()
        .map_err(|error| failed(error.into()))
}

/// Replays a Delta log, and returns the paths of the files that the table now holds.
fn delta_files(root: &str, log: &[Entry]) -> Result<HashSet<String>> {
    let version = |entry: &Entry| entry.name().rsplit('/').next()?.strip_suffix(".json")?.parse::<u64>().ok();
    let commits: Vec<(u64, &Entry)> = log.iter().filter_map(|entry| Some((version(entry)?, entry))).collect();
    if commits.is_empty() || !commits.iter().map(|(version, _)| *version).eq(0..commits.len() as u64) {
        return Err(refused("Delta", root, "whose first commits are only in a checkpoint"));
    }
    let (mut live, mut with_deleted_rows) = (HashSet::new(), HashSet::new());
    let path =
        |action: &Value| action["path"].as_str().map(|path| percent_decode_str(path).decode_utf8_lossy().into_owned());
    for (_, commit) in commits {
        let actions = json_values(commit)?;
        for path in actions.iter().filter_map(|action| path(&action["remove"])) {
            with_deleted_rows.remove(&path);
            live.remove(&path);
        }
        for action in &actions {
            if action["metaData"]["configuration"]["delta.columnMapping.mode"]
                .as_str()
                .is_some_and(|mode| mode != "none")
            {
                return Err(refused("Delta", root, "that renames its columns"));
            }
            let Some(path) = path(&action["add"]) else { continue };
            if !action["add"]["deletionVector"].is_null() {
                with_deleted_rows.insert(path.clone());
            }
            live.insert(path);
        }
    }
    if !with_deleted_rows.is_empty() {
        return Err(refused("Delta", root, "that deletes rows within files"));
    }
    if live.iter().any(|path| path.starts_with('/') || path.contains(":/")) {
        return Err(refused("Delta", root, "that holds files in other folders"));
    }
    Ok(live)
}

/// Fails unless an Iceberg table has only been appended to, and holds all the `found` files.
fn check_iceberg(root: &str, metadata: &[Entry], found: u64) -> Result<()> {
    let version = |entry: &&Entry| {
        let name = entry.name();
        name.rsplit('/').next()?.trim_start_matches('v').split(['-', '.']).next()?.parse::<u64>().ok()
    };
    let latest =
        metadata.iter().max_by_key(version).map(json_values).transpose()?.unwrap_or_default().pop().unwrap_or_default();
    let snapshots = latest["snapshots"].as_array().map_or(&[][..], Vec::as_slice);
    let current = snapshots.iter().find(|snapshot| snapshot["snapshot-id"] == latest["current-snapshot-id"]);
    let total = |key: &str| current?["summary"][key].as_str()?.parse::<u64>().ok();
    let only_appends = snapshots.iter().all(|snapshot| snapshot["summary"]["operation"] == "append");
    if only_appends
        && total("total-delete-files").unwrap_or(0) == 0
        && total("total-data-files").is_some_and(|total| found <= total)
    {
        return Ok(());
    }
    Err(refused("Iceberg", root, "from which files or rows may have been deleted"))
}
