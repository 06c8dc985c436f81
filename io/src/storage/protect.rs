//! The places that an output must not go: into a store, or over an input.

use std::io;
use std::path::{Path, PathBuf};

/// The file that a store's writer locks. Readers of Parquet folders pass over names that begin with `_` or `.`.
pub const STORE_LOCK: &str = "_lock";

/// The number in the name of a store's part, if it is such a name.
pub fn part_number(name: &str) -> Option<u64> {
    name.strip_prefix("part-")?.strip_suffix(".parquet")?.parse().ok()
}

/// `path` from the root and without links, as far as it exists.
pub fn resolved(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let existing =
        path.ancestors().find_map(|start| Some((start.canonicalize().ok()?, path.strip_prefix(start).ok()?)));
    Ok(existing.map_or_else(|| path.clone(), |(start, rest)| start.components().chain(rest.components()).collect()))
}

/// Fails if `path` is a store or lies within one. Whatever is there would be read as the store's rows.
pub fn check_outside_stores(path: &Path) -> io::Result<()> {
    let has_part = |folder: &Path| {
        let mut names = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
        names.any(|name| part_number(&name.to_string_lossy()).is_some())
    };
    match resolved(path)?.ancestors().find(|folder| folder.join(STORE_LOCK).exists() && has_part(folder)) {
        Some(store) => Err(io::Error::other(format!(
            "{} is a store, into which only ingest writes; choose a place outside it",
            store.display()
        ))),
        None => Ok(()),
    }
}

/// Whether two paths lead to one file that exists.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}
