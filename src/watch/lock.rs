//! Keeps two watches from sharing a checkpoint.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use perennial_io::storage::protect::resolved;

/// A lock on a hidden file beside the checkpoint, which is itself replaced at each write.
pub struct CheckpointLock {
    path: PathBuf,
    _file: File,
}

impl CheckpointLock {
    /// Takes the lock of `checkpoint`, or fails if another watch has it.
    pub fn take(checkpoint: &Path) -> Result<Self> {
        let failed = |error| exec_datafusion_err!("cannot lock the checkpoint {}: {error}", checkpoint.display());
        let target = resolved(checkpoint).map_err(failed)?;
        let path = target.with_file_name(format!(".{}.lock", target.file_name().unwrap_or_default().display()));
        let mark = format!("{} {:?}", std::process::id(), std::time::SystemTime::now());
        loop {
            let mut file = File::options().write(true).create(true).truncate(false).open(&path).map_err(failed)?;
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::Error(error)) => return Err(failed(error)),
                Err(TryLockError::WouldBlock) => {
                    return exec_err!(
                        "{} is in use by another watch; stop that one, or name another --checkpoint",
                        checkpoint.display()
                    );
                }
            }
            // The last owner may have removed the file since it was opened here.
            file.set_len(0).and_then(|()| std::io::Write::write_all(&mut file, mark.as_bytes())).map_err(failed)?;
            if !cfg!(unix) || std::fs::read_to_string(&path).is_ok_and(|found| found == mark) {
                return Ok(Self { path, _file: file });
            }
        }
    }
}

impl Drop for CheckpointLock {
    fn drop(&mut self) {
        // A file that is left behind holds no lock, and does no harm.
        std::fs::remove_file(&self.path).ok();
    }
}
