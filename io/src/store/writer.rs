//! Changing a store's folder in one step, one writer at a time.
//!
//! Every change becomes visible by a single rename: of a new part into the folder, of a new folder
//! into place, or of two folders that swap names. Until then, readers of any kind see the old store.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::part::{is_part, part_name};
use crate::error::{IoError, Result};
use crate::format::file_format::FileFormat;
use crate::format::parquet::{ParquetFile, check_store_version};
use crate::reporter::Reporter;
use crate::storage::atomic::{folder_of, sync_folder};
use crate::storage::file::StoredFile;
use crate::storage::protect::{STORE_LOCK, check_outside_stores, part_number};

const DRAFT: &str = "_draft";

/// The writer of a store, which locks out other writers until it is dropped.
pub struct StoreWriter {
    path: PathBuf,
    /// Where the work is done: the store itself, or for a new one a hidden folder beside it.
    workplace: PathBuf,
    /// The store's parts in order of time, each with its number.
    pub parts: Vec<(u64, ParquetFile)>,
    /// The number of temporary files so far.
    drafts: usize,
    _lock: File,
}

/// Makes the error for a write to `store` that failed and left it unchanged.
pub fn unwritable(store: &Path, error: impl std::fmt::Display) -> IoError {
    IoError::Failed(format!("cannot write the store {}: {error}; it is unchanged", store.display()))
}

fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    folder.read_dir()?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

fn sibling(store: &Path, mode: &str) -> PathBuf {
    store.with_file_name(format!(".{}.{mode}", store.file_name().unwrap_or_default().to_string_lossy()))
}

impl StoreWriter {
    /// Locks the store at `path`, which need not exist yet, and reads its parts' footers. It fails if another writer
    /// has the lock, or if `path` is something other than a store.
    pub fn lock(path: &Path) -> Result<Self> {
        let failed = |error| unwritable(path, error);
        let path = &path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
        check_outside_stores(folder_of(path)).map_err(failed)?;
        let exists = path.exists();
        if exists && !path.is_dir() {
            return Err(IoError::Failed(format!("{} is a file; give -o a folder for the store", path.display())));
        }
        let is_foreign = |name: &String| !name.starts_with(['.', '_']) && part_number(name).is_none();
        let names = if exists { names_in(path).map_err(failed)? } else { Vec::new() };
        if names.iter().any(is_foreign) && !names.iter().any(|name| part_number(name).is_some()) {
            return Err(IoError::Failed(format!(
                "{} holds other files and is no store; give -o a new or empty folder",
                path.display()
            )));
        }
        let workplace = if exists { path.clone() } else { sibling(path, "new") };
        fs::create_dir_all(&workplace).map_err(failed)?;
        let lock = File::options().append(true).create(true).open(workplace.join(STORE_LOCK)).map_err(failed)?;
        match lock.try_lock() {
            Err(TryLockError::Error(error)) => return Err(failed(error)),
            // The other writer may also have finished, and renamed this workplace, since it was looked for.
            Ok(()) if path.exists() == exists && workplace.join(STORE_LOCK).exists() => {}
            _ => {
                return Err(IoError::Failed(format!(
                    "another ingest is writing to {}; run this one when it has finished",
                    path.display()
                )));
            }
        }
        let mut folder = Self { path: path.clone(), workplace, parts: Vec::new(), drafts: 0, _lock: lock };
        folder.clear_leftovers();
        folder.parts = if exists { folder.read_parts()? } else { Vec::new() };
        Ok(folder)
    }

    fn read_parts(&self) -> Result<Vec<(u64, ParquetFile)>> {
        let mut parts = Vec::new();
        for name in names_in(&self.path).map_err(|error| self.failed(error))? {
            let Some(number) = part_number(&name) else { continue };
            let part = ParquetFile::open(
                StoredFile::local(&self.path.join(&name), false).map_err(|error| self.failed(error))?,
            )?;
            if !is_part(&part) {
                return Err(IoError::Failed(format!(
                    "{} was not written by ingest, so this is no store; give -o another folder",
                    part.name()
                )));
            }
            check_store_version(&part)?;
            parts.push((number, part));
        }
        parts.sort_by_key(|(number, _)| *number);
        Ok(parts)
    }

    /// Removes what a killed ingest left, or this one no longer needs. None of it is part of the store.
    fn clear_leftovers(&self) {
        let is_new = self.workplace != self.path;
        let names = names_in(&self.workplace).unwrap_or_default();
        for name in names.iter().filter(|name| name.starts_with(DRAFT) || (is_new && *name != STORE_LOCK)) {
            fs::remove_file(self.workplace.join(name)).ok();
        }
        fs::remove_dir_all(sibling(&self.path, "swap")).ok();
    }

    /// Makes the error for a write to this store that failed and left it unchanged.
    pub fn failed(&self, error: impl std::fmt::Display) -> IoError {
        unwritable(&self.path, error)
    }

    /// The path of a new temporary file, which `commit` can make a part. Otherwise it is removed when the writer is dropped.
    pub fn new_draft(&mut self) -> PathBuf {
        self.drafts += 1;
        self.workplace.join(format!("{DRAFT}{}", self.drafts))
    }

    /// Whether one change can add or replace several parts. An existing store's folder must be swapped for that.
    pub fn can_change_several(&self) -> bool {
        let swap = sibling(&self.path, "swap");
        let trial = || {
            for name in ["a", "b"] {
                fs::create_dir_all(swap.join(name))?;
            }
            for name in names_in(&self.path)? {
                fs::hard_link(self.path.join(&name), swap.join("a").join(&name))?;
            }
            exchange(&swap.join("a"), &swap.join("b"))
        };
        let can = self.workplace != self.path || trial().is_ok();
        fs::remove_dir_all(&swap).ok();
        can
    }

    /// Puts the files at `drafts` in place of all the parts after the first `kept`.
    pub fn commit(mut self, kept: usize, drafts: &[PathBuf], reporter: &dyn Reporter) -> Result<()> {
        for draft in drafts {
            File::options()
                .write(true)
                .open(draft)
                .and_then(|file| file.sync_all())
                .map_err(|error| self.failed(error))?;
        }
        let next = self.parts.last().map_or(1, |(number, _)| number + 1);
        let first_replaced = self.parts.get(kept).map_or(next, |(number, _)| *number);
        let fill = |folder: &Path| {
            for (draft, number) in drafts.iter().zip(next..) {
                fs::rename(draft, folder.join(part_name(number)))?;
            }
            sync_folder(folder)
        };
        let changed = match drafts {
            _ if self.workplace != self.path => {
                fill(&self.workplace)
                    .and_then(|()| fs::rename(&self.workplace, &self.path))
                    .map_err(|error| self.failed(error))?;
                self.workplace.clone_from(&self.path);
                folder_of(&self.path)
            }
            [draft] if kept + 1 >= self.parts.len() => {
                fs::rename(draft, self.path.join(part_name(first_replaced))).map_err(|error| self.failed(error))?;
                &self.path
            }
            _ => {
                self.swap(first_replaced, fill).map_err(|error| {
                    self.failed(format_args!(
       "replacing several of its files needs a folder without subfolders, on a file system that can swap \
        folders ({error}); ingest the store and the new files together into a new folder"))
                })?;
                folder_of(&self.path)
            }
        };
        if let Err(error) = sync_folder(changed) {
            reporter.warn(&format!(
                "the change to {} is made, but may not survive a power cut: {error}",
                self.path.display()
            ));
        }
        Ok(())
    }

    /// Swaps the store for a folder with its parts before number `first_replaced`, and with what `fill` adds.
    fn swap(&self, first_replaced: u64, fill: impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
        let swap = sibling(&self.path, "swap");
        fs::create_dir(&swap)?;
        fs::set_permissions(&swap, self.path.metadata()?.permissions())?;
        // The lock is linked too, so that it holds across the swap.
        for name in names_in(&self.path)? {
            if !name.starts_with(DRAFT) && part_number(&name).is_none_or(|number| number < first_replaced) {
                fs::hard_link(self.path.join(&name), swap.join(&name))?;
            }
        }
        fill(&swap)?;
        exchange(&swap, &self.path)
    }
}

impl Drop for StoreWriter {
    fn drop(&mut self) {
        self.clear_leftovers();
        if self.workplace != self.path {
            fs::remove_dir_all(&self.workplace).ok();
        }
    }
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
