//! The files at a path, under it or matching it. A local folder and an S3 prefix follow the same rules.

use std::io;
use std::path::{Component, Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::file::StoredFile;
use super::s3::{self, Object};

/// Whether a name is that of a hidden file or folder, or of one that tools leave beside data.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || name.ends_with("_$folder$")
        || ["Thumbs.db", "desktop.ini"].contains(&name)
}

/// Whether `pattern` matches `path`, or a folder that it is in.
pub fn matches_or_holds(pattern: &Pattern, path: &str) -> bool {
    let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    path.match_indices('/').map(|(at, _)| &path[..at]).chain([path]).any(|start| pattern.matches_with(start, options))
}

/// A file that has been listed, and not yet opened.
#[derive(Debug)]
pub enum Entry {
    Local(PathBuf),
    Remote(Object),
}

impl Entry {
    fn path(&self) -> &Path {
        match self {
            Self::Local(path) => path,
            Self::Remote(object) => object.name.as_ref(),
        }
    }

    /// The file's name, as messages show it.
    pub fn name(&self) -> String {
        self.path().display().to_string()
    }

    /// Opens the file. `hold_open` is as for `StoredFile::local`.
    pub fn open(&self, hold_open: bool) -> io::Result<StoredFile> {
        match self {
            Self::Local(path) => StoredFile::local(path, hold_open),
            Self::Remote(object) => Ok(StoredFile::remote(object.clone())),
        }
    }
}

fn parts(path: &Path) -> Vec<String> {
    path.components()
        .filter(|part| *part != Component::CurDir)
        .map(|part| part.as_os_str().to_string_lossy().into())
        .collect()
}

/// The files that one path means, in order of name and without hidden ones.
pub struct Listing {
    pub entries: Vec<Entry>,
    /// Whether the path is that of one file.
    pub is_one: bool,
    /// The parts of the path.
    given: Vec<String>,
    /// How many of those come before any wildcard.
    fixed: usize,
}

impl Listing {
    /// Lists the file at `path`, those under it, or those that match it as a glob and those under folders that do.
    pub fn of(path: &str) -> io::Result<Self> {
        let home = path.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
        let whole = home.unwrap_or_else(|| path.into());
        let is_remote = path.starts_with(s3::SCHEME);
        let wildcard = path.find(['*', '?', '[']).filter(|_| is_remote || !whole.exists());
        let (entries, is_one) = if is_remote { remote(path, wildcard)? } else { local(&whole, wildcard.is_some())? };
        let given = parts(&whole);
        let fixed =
            given.iter().position(|part| wildcard.is_some() && part.contains(['*', '?', '['])).unwrap_or(given.len());
        let mut listing = Self { entries: Vec::new(), is_one, given, fixed };
        let is_visible =
            |entry: &Entry| listing.below(entry).iter().all(|part| !is_hidden(part) || listing.given.contains(part));
        listing.entries = entries.into_iter().filter(is_visible).collect();
        // A recursive glob finds a folder and also what is in it.
        listing.entries.sort_by(|a, b| a.path().cmp(b.path()));
        listing.entries.dedup_by(|a, b| a.path() == b.path());
        Ok(listing)
    }

    /// The parts of an entry's path that the user did not write out.
    pub fn below(&self, entry: &Entry) -> Vec<String> {
        parts(entry.path()).into_iter().skip(self.fixed).collect()
    }

    /// Whether a search found the entry. Brackets list their choices, so they are no search.
    pub fn is_searched(&self, entry: &Entry) -> bool {
        parts(entry.path()).len() > self.given.len()
            || self.given[self.fixed..].iter().any(|part| part.contains(['*', '?']))
    }
}

fn remote(path: &str, wildcard: Option<usize>) -> io::Result<(Vec<Entry>, bool)> {
    let fixed = wildcard.map_or(path, |at| &path[..path[..at].rfind('/').map_or(0, |slash| slash + 1)]);
    let (mut objects, is_one) = s3::list(fixed)?;
    if wildcard.is_some() {
        let pattern = Pattern::new(path.trim_end_matches('/')).map_err(io::Error::other)?;
        objects.retain(|object| matches_or_holds(&pattern, &object.name));
    }
    Ok((objects.into_iter().map(Entry::Remote).collect(), is_one))
}

fn local(path: &Path, is_glob: bool) -> io::Result<(Vec<Entry>, bool)> {
    let mut entries = Vec::new();
    if is_glob {
        for found in glob::glob(&path.to_string_lossy()).map_err(io::Error::other)? {
            take(found.map_err(io::Error::other)?, &mut entries)?;
        }
    } else if path.metadata()?.is_dir() {
        walk(path, &mut entries)?;
    } else {
        return Ok((vec![Entry::Local(path.into())], true));
    }
    Ok((entries, false))
}

fn walk(folder: &Path, entries: &mut Vec<Entry>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        take(entry?.path(), entries)?;
    }
    Ok(())
}

fn take(path: PathBuf, entries: &mut Vec<Entry>) -> io::Result<()> {
    if path.file_name().is_some_and(|name| is_hidden(&name.to_string_lossy())) {
        return Ok(());
    }
    if path.is_dir() {
        // A link back to a folder above would give every file many times.
        let target = path.canonicalize()?;
        let is_loop = path.is_symlink()
            && path.parent().is_some_and(|at| at.canonicalize().is_ok_and(|at| at.starts_with(target)));
        return if is_loop { Ok(()) } else { walk(&path, entries) };
    }
    entries.push(Entry::Local(path));
    Ok(())
}
