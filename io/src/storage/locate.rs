//! From the paths that a user gives to the files that they mean.

use std::io;

use percent_encoding::percent_decode_str;

use super::file::{Origin, StoredFile};
use super::lake::keep_live_files;
use super::listing::Listing;
use super::s3;
use crate::error::{IoError, Result};
use crate::message::listed;
use crate::reporter::Reporter;

/// More files than this are opened one read at a time. It is a round value, to stay well within the system's limit on
/// open files.
const MAX_HELD_OPEN: usize = 64;

/// Whether a file found in a folder or an archive is a document or a picture, going by its name.
pub fn is_document(path: &str) -> bool {
    let name = path.rsplit(['/', '\\']).next().unwrap_or(path).to_lowercase();
    name.starts_with("readme")
        || name.starts_with("license")
        || [".md", ".pdf", ".html", ".docx", ".png", ".rejects.csv"].iter().any(|ending| name.ends_with(ending))
}

/// Notes the documents that were left out, if there are any.
pub fn note_documents(names: &[String], reporter: &dyn Reporter) {
    match names {
        [] => {}
        [name] => reporter.note(&format!("left out {name}, which is no data file")),
        _ => reporter.note(&format!("left out {}, which are no data files", listed(names))),
    }
}

/// Finds the data files that `paths` mean. Each is a file, a folder or a glob, local or on S3, and must give a file.
pub fn locate(paths: &[String], reporter: &dyn Reporter) -> Result<Vec<StoredFile>> {
    let (mut files, mut documents) = (Vec::new(), Vec::new());
    for path in paths {
        if path.starts_with(s3::SCHEME) {
            // The path is not repeated, as what is wrong with it may be a password.
            s3::split(path).map_err(|error| IoError::Invalid(format!("cannot read that S3 path: {error}")))?;
        } else if let Some((scheme, _)) = path.split_once("://") {
            return Err(IoError::Invalid(format!(
                "cannot read {scheme}:// paths; download the file, or use a local or s3:// path"
            )));
        }
        let (mut listing, mut member) = (Listing::of(path), None);
        if listing.as_ref().map_or(true, |listing| listing.entries.is_empty())
            && let Some((archive, inner)) = split_at_archive(path)
        {
            (listing, member) = (Listing::of(archive), Some(inner.to_owned()));
        }
        let mut listing = listing.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => IoError::Invalid(format!("{path}: no such file or folder; check the path")),
            _ => IoError::Invalid(format!("cannot read {path}: {error}")),
        })?;
        if !listing.is_one {
            documents
                .extend(listing.entries.extract_if(.., |entry| is_document(&entry.name())).map(|entry| entry.name()));
            keep_live_files(&mut listing.entries, reporter)?;
        }
        if listing.entries.is_empty() {
            return Err(IoError::Invalid(format!("{path}: no data files there; check the path")));
        }
        let hold_open = files.len() + listing.entries.len() <= MAX_HELD_OPEN;
        for entry in &listing.entries {
            let mut file = entry
                .open(hold_open)
                .map_err(|error| IoError::Invalid(format!("cannot read {}: {error}", entry.name())))?;
            file.origin = Origin {
                is_found: listing.is_searched(entry),
                member: member.clone(),
                partitions: partitions(&listing.below(entry)),
            };
            files.push(file);
        }
    }
    note_documents(&documents, reporter);
    Ok(files)
}

/// Splits a path such as `2024.zip/march/*.csv` into the archive's and that within it.
fn split_at_archive(path: &str) -> Option<(&str, &str)> {
    let lower = path.to_ascii_lowercase();
    let end = [".zip/", ".xlsx/"].iter().filter_map(|ending| Some(lower.find(ending)? + ending.len())).min()?;
    Some((&path[..end - 1], &path[end..]))
}

/// The keys and values of the `key=value` folders among the parts of a file's path, as Hive writes them.
pub fn partitions<S: AsRef<str>>(parts: &[S]) -> Vec<(String, Option<String>)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = parts[..parts.len().saturating_sub(1)]
        .iter()
        .filter_map(|part| part.as_ref().split_once('='))
        .filter(|(key, _)| !key.is_empty());
    pairs
        .map(|(key, value)| {
            (decoded(key), (!matches!(value, "" | "NULL" | "__HIVE_DEFAULT_PARTITION__")).then(|| decoded(value)))
        })
        .collect()
}
