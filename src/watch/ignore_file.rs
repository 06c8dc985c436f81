//! An ignore file that is read again when it changes.

use std::path::PathBuf;

use datafusion::common::Result;
use perennial_io::live::position::FileVersion;
use perennial_io::reporter::Reporter;

use crate::operators::ignore::IgnoreList;

/// The list in a file, or an empty list if no file is given.
#[derive(Default)]
pub struct IgnoreFile {
    path: Option<PathBuf>,
    version: Option<FileVersion>,
    list: IgnoreList,
}

impl IgnoreFile {
    /// Reads the file at `path`, if there is a path.
    pub fn open(path: Option<PathBuf>) -> Result<Self> {
        let mut file = Self { path, ..Self::default() };
        file.version = file.version_now();
        file.list = file.path.as_deref().map(IgnoreList::read).transpose()?.unwrap_or_default();
        Ok(file)
    }

    fn version_now(&self) -> Option<FileVersion> {
        self.path.as_ref()?.metadata().ok().map(|found| (found.len(), found.modified().ok()))
    }

    /// The list as the file now has it. A mistake in the file gets a warning, and leaves the list as it was.
    pub fn current(&mut self, reporter: &dyn Reporter) -> &IgnoreList {
        let version = self.version_now();
        if let Some(path) = self.path.as_ref().filter(|_| version != self.version) {
            self.version = version;
            match IgnoreList::read(path) {
                Ok(list) => {
                    self.list = list;
                    reporter.note(&format!("read {} again", path.display()));
                }
                Err(error) => reporter.warn(&format!("{}; the earlier list still holds", error.message())),
            }
        }
        &self.list
    }
}
