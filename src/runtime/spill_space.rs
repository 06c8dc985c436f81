//! The disk that a session's queries spill to, and its limit.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};
use indicatif::HumanBytes;
use parking_lot::Mutex;

/// DataFusion reads its spill files in parts of this size, as it does with files of its own.
const READ_BYTES: u64 = 128 << 10;

/// Makes spill files, for our operators and for DataFusion's, and counts their bytes. Clones share the count.
#[derive(Debug, Clone, Default)]
pub struct SpillSpace {
    limit: Option<u64>,
    used: Arc<AtomicU64>,
}

impl SpillSpace {
    /// Without a limit, spilling may use all the free space.
    pub fn new(limit: Option<u64>) -> Self {
        Self { limit, used: Arc::default() }
    }

    /// The bytes in spill files now.
    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// The most bytes that spill files could take in all, and what sets that bound, in words.
    pub fn capacity(&self) -> (u64, String) {
        let folder = std::env::temp_dir();
        let on_disk = perennial_io::storage::file::free_space(&folder).map_or(u64::MAX, |free| free + self.used());
        match self.limit {
            Some(limit) if limit < on_disk => (limit, format!("--spill-limit is {}", HumanBytes(limit))),
            _ => (on_disk, format!("TMPDIR ({}) has {} free", folder.display(), HumanBytes(on_disk))),
        }
    }

    /// A new, empty file. It has no name, so that even a kill leaves nothing behind.
    pub fn file(&self) -> io::Result<TemporaryFile> {
        Ok(TemporaryFile(Arc::new(OpenFile {
            space: self.clone(),
            file: tempfile::tempfile().map_err(failed)?.into(),
            length: 0.into(),
        })))
    }
}

fn failed(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot spill to {}: {error}; free some space, set TMPDIR to another folder, or raise --memory-limit",
        std::env::temp_dir().display()
    ))
}

/// A spill file. Its bytes count until its last clone is dropped.
#[derive(Clone)]
pub struct TemporaryFile(Arc<OpenFile>);

struct OpenFile {
    space: SpillSpace,
    file: Mutex<File>,
    length: AtomicU64,
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        self.space.used.fetch_sub(*self.length.get_mut(), Relaxed);
    }
}

impl TemporaryFile {
    /// The bytes written so far.
    pub fn length(&self) -> u64 {
        self.0.length.load(Relaxed)
    }

    /// Adds bytes at the end, and returns where they start. It fails if they would pass the limit.
    pub fn append(&self, bytes: &[u8]) -> io::Result<u64> {
        let (space, added) = (&self.0.space, bytes.len() as u64);
        let mut file = self.0.file.lock();
        let offset = self.0.length.fetch_add(added, Relaxed);
        let used = space.used.fetch_add(added, Relaxed) + added;
        if let Some(limit) = space.limit.filter(|&limit| used > limit) {
            return Err(io::Error::other(format!(
                "the query needs more disk than the --spill-limit of {}; raise that or --memory-limit, or lower \
                 max_size or max_duration",
                HumanBytes(limit)
            )));
        }
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes)).map_err(failed)?;
        Ok(offset)
    }

    /// Fills `bytes` from `offset` on.
    pub fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let mut file = self.0.file.lock();
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(bytes)).map_err(failed)
    }
}

impl TempFileFactory for SpillSpace {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        Ok(Arc::new(self.file()?))
    }
}

impl SpillFile for TemporaryFile {
    fn size(&self) -> Option<u64> {
        Some(self.length())
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        // The file may still grow while it is read.
        let parts = stream::try_unfold((self.clone(), 0), |(file, offset)| async move {
            let mut bytes = vec![0; READ_BYTES.min(file.length() - offset) as usize];
            file.read_at(offset, &mut bytes)?;
            let next = offset + bytes.len() as u64;
            Ok::<_, DataFusionError>((next > offset).then(|| (bytes.into(), (file, next))))
        });
        Ok(Box::pin(parts))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for TemporaryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|_| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for TemporaryFile {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
