//! Writing a file so that it is there whole or not at all.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::protect::check_outside_stores;

/// The folder that holds `path`, which is `.` for a bare file name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a folder's list of names durable, where the system can.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

/// A file written in a hidden folder beside its final place. Dropped without `commit`, it leaves nothing.
pub struct AtomicFile {
    /// The temporary path to write the content to.
    pub path: PathBuf,
    target: PathBuf,
    _folder: TempDir,
}

impl AtomicFile {
    /// Prepares to write `target`, creating its folder if need be. It fails if `target` exists and is not a file.
    pub fn new(target: &Path) -> io::Result<Self> {
        // A link keeps pointing to the file.
        let target = target.canonicalize().unwrap_or_else(|_| target.into());
        if target.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it is a folder or a device, not a file"));
        }
        check_outside_stores(&target)?;
        std::fs::create_dir_all(folder_of(&target))?;
        let folder = tempfile::Builder::new().prefix(".perennial-").tempdir_in(folder_of(&target))?;
        let name = target.file_name().ok_or_else(|| io::Error::other("it names no file"))?;
        Ok(Self { path: folder.path().join(name), target, _folder: folder })
    }

    /// Syncs the written file and renames it to its target, keeping the permissions of any file that it replaces.
    pub fn commit(self) -> io::Result<()> {
        File::options().write(true).open(&self.path)?.sync_all()?;
        if let Ok(old) = self.target.metadata() {
            std::fs::set_permissions(&self.path, old.permissions())?;
        }
        std::fs::rename(&self.path, &self.target)?;
        sync_folder(folder_of(&self.target))
    }
}

/// Writes `content` to `target` atomically.
pub fn write_whole(target: &Path, content: &[u8]) -> io::Result<()> {
    let draft = AtomicFile::new(target)?;
    std::fs::write(&draft.path, content)?;
    draft.commit()
}
