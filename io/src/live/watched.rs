//! Which files a watched path means at one moment.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Metadata;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::position::FileVersion;
use crate::error::{IoError, Result};
use crate::format::logs::{USUAL_LOGS, choose_log, zeek_log_named};
use crate::storage::listing::Listing;
use crate::storage::locate::is_document;
use crate::storage::protect::is_same_file;

/// The version of the file that has this metadata.
pub fn version_of(metadata: &Metadata) -> FileVersion {
    (metadata.len(), metadata.modified().ok())
}

/// The files that may hold rows.
#[derive(Default)]
pub struct Watched {
    pub files: BTreeMap<String, FileVersion>,
    /// The kinds of Zeek log that were left out.
    pub other_logs: BTreeSet<&'static str>,
}

impl Watched {
    /// Lists what `path` means, without the watch's `own_files`, and without Zeek's logs of other kinds than `log`. It is
    /// `None` if a part of the path is gone, as it may be while a log is rotated.
    pub fn list(path: &str, log: Option<&str>, own_files: &[PathBuf]) -> Result<Option<Self>> {
        let listing = match Listing::of(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            listing => listing.map_err(|error| IoError::Failed(format!("cannot watch {path}: {error}")))?,
        };
        let names: Vec<String> = listing.entries.iter().map(|entry| entry.name()).collect();
        let log_of = |name: &str| zeek_log_named(name).filter(|_| !listing.is_one && name.contains(".log"));
        let kinds: Vec<&str> =
            names.iter().filter_map(|name| log_of(name)).collect::<BTreeSet<_>>().into_iter().collect();
        let has_eve = names
            .iter()
            .any(|name| Path::new(name).file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"eve")));
        // Of several kinds, the usual one is awaited even if it is not there yet.
        let wanted = match (log, &kinds[..]) {
            (Some(log), _) => log,
            (None, [only]) if !has_eve => only,
            (None, _) => choose_log(&kinds, None).unwrap_or(USUAL_LOGS[0]),
        };
        let mut watched = Self::default();
        for name in names {
            if let Some(other) = log_of(&name).filter(|kind| !kind.eq_ignore_ascii_case(wanted)) {
                watched.other_logs.insert(other);
                continue;
            }
            let is_draft = [".tmp", ".part", ".crdownload"].iter().any(|ending| name.ends_with(ending));
            let path = Path::new(&name);
            let is_own = own_files.iter().any(|own| own.file_name() == path.file_name() && is_same_file(own, path));
            if (listing.is_one || !(is_draft || is_own || is_document(&name)))
                && let Some(metadata) = path.metadata().ok().filter(|found| found.is_file() && found.len() > 0)
            {
                watched.files.insert(name, version_of(&metadata));
            }
        }
        Ok(Some(watched))
    }
}
