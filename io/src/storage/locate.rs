//! From the paths that a user gives to the files that they mean.

use std::io;
use std::path::{Path, PathBuf};

use super::file::StoredFile;
use super::s3;
use crate::error::{IoError, Result};
use crate::reporter::Reporter;

/// More files than this are opened one read at a time. It is a round value, to stay well within the system's limit on
/// open files.
const MAX_HELD_OPEN: usize = 64;

/// Whether a name is that of a hidden file, or of one that tools leave beside data.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_']) || name.starts_with("~$") || ["Thumbs.db", "desktop.ini"].contains(&name)
}

/// Whether a file found in a folder or an archive is data, going by its name. If not, it notes that to `reporter`.
pub fn is_data(path: &str, reporter: &dyn Reporter) -> bool {
    let name = path.rsplit(['/', '\\']).next().unwrap_or(path).to_lowercase();
    let is_document = name.starts_with("readme")
        || name.starts_with("license")
        || [".md", ".pdf", ".html", ".docx", ".png", ".rejects.csv"].iter().any(|ending| name.ends_with(ending));
    if is_document {
        reporter.note(&format!("left out {path}, which is no data file"));
    }
    !is_document
}

/// Finds the data files that `paths` mean. Each is a file, a folder or a glob, local or on S3, and must give a file.
pub fn locate(paths: &[String], reporter: &dyn Reporter) -> Result<Vec<StoredFile>> {
    let mut files = Vec::new();
    for path in paths {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::NotFound => IoError::Invalid(format!("{path}: no such file or folder; check the path")),
            _ => IoError::Invalid(format!("cannot read {path}: {error}")),
        };
        let before = files.len();
        if path.starts_with(s3::SCHEME) {
            // The path is not repeated, as what is wrong with it may be a password.
            s3::split(path).map_err(|error| IoError::Invalid(format!("cannot read that S3 path: {error}")))?;
            let (objects, is_one) = s3::list(path).map_err(failed)?;
            let is_visible =
                |name: &str| !is_hidden(name.rsplit('/').next().unwrap_or(name)) && is_data(name, reporter);
            files.extend(
                objects.into_iter().filter(|object| is_one || is_visible(&object.name)).map(StoredFile::remote),
            );
        } else if let Some((scheme, _)) = path.split_once("://") {
            return Err(IoError::Invalid(format!(
                "cannot read {scheme}:// paths; download the file, or use a local or s3:// path"
            )));
        } else {
            let found = local(path, reporter).map_err(failed)?;
            let hold_open = before + found.len() <= MAX_HELD_OPEN;
            for file in found {
                let failed = |error| IoError::Invalid(format!("cannot read {}: {error}", file.display()));
                files.push(StoredFile::local(&file, hold_open).map_err(failed)?);
            }
        }
        if files.len() == before {
            return Err(IoError::Invalid(format!("{path}: no data files there; check the path")));
        }
    }
    Ok(files)
}

fn local(path: &str, reporter: &dyn Reporter) -> io::Result<Vec<PathBuf>> {
    let home = path.strip_prefix("~/").zip(dirs::home_dir()).map(|(rest, home)| home.join(rest));
    let path = home.unwrap_or_else(|| path.into());
    let mut files = Vec::new();
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => walk(&path, reporter, &mut files)?,
        Ok(_) => files.push(path),
        Err(_) if path.to_string_lossy().contains(['*', '?', '[']) => {
            for found in glob::glob(&path.to_string_lossy()).map_err(io::Error::other)? {
                take(found.map_err(io::Error::other)?, reporter, &mut files)?;
            }
        }
        Err(error) => return Err(error),
    }
    // A recursive glob finds a folder and also what is in it.
    files.sort();
    files.dedup();
    Ok(files)
}

fn walk(folder: &Path, reporter: &dyn Reporter, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        take(entry?.path(), reporter, files)?;
    }
    Ok(())
}

fn take(path: PathBuf, reporter: &dyn Reporter, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if path.file_name().is_some_and(|name| is_hidden(&name.to_string_lossy())) {
        return Ok(());
    }
    if path.is_dir() {
        // A link back to a folder above would give every file many times.
        let target = path.canonicalize()?;
        let is_loop = path.is_symlink()
            && path.parent().is_some_and(|at| at.canonicalize().is_ok_and(|at| at.starts_with(target)));
        return if is_loop { Ok(()) } else { walk(&path, reporter, files) };
    }
    if is_data(&path.to_string_lossy(), reporter) {
        files.push(path);
    }
    Ok(())
}
