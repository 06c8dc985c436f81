//! One stored file, local or remote, read by position.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::{Buf, Bytes};
use parking_lot::Mutex;

use super::s3::Object;

#[derive(Debug, Clone)]
enum Backing {
    Closed(PathBuf),
    /// A file that is held open, so that it stays the same file even if another takes its name.
    Open(Arc<Mutex<File>>),
    Remote(Object),
}

/// What the way that a file was found says of it.
#[derive(Debug, Clone, Default)]
pub struct Origin {
    /// Whether a search of a folder, an archive or a `*` found it, so that the user may not have meant it.
    pub is_found: bool,
    /// The path or glob of the members that are wanted, if the file is an archive and not all are.
    pub member: Option<String>,
    /// The keys and values of the `key=value` folders that it was found in.
    pub partitions: Vec<(String, Option<String>)>,
}

/// A local, remote or temporary file that can be read at any position.
#[derive(Debug, Clone)]
pub struct StoredFile {
    /// The file's name, as messages show it.
    pub name: String,
    pub bytes: u64,
    /// When the file was last changed, or `None` for a temporary copy, as of what came through a pipe.
    pub modified: Option<SystemTime>,
    pub origin: Origin,
    place: Backing,
}

impl StoredFile {
    /// Opens a local file, or copies a pipe or device to a temporary one. Unless `hold_open` is set, the file is opened
    /// anew for each read, which fails if it has changed.
    pub fn local(path: &Path, hold_open: bool) -> io::Result<Self> {
        let (name, mut file) = (path.display().to_string(), File::open(path)?);
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Self::copy_of(name, &mut file);
        }
        let place = if hold_open { Backing::Open(Arc::new(file.into())) } else { Backing::Closed(path.into()) };
        Ok(Self { name, bytes: metadata.len(), modified: Some(metadata.modified()?), origin: Origin::default(), place })
    }

    /// Wraps an S3 object, without fetching any of it.
    pub fn remote(object: Object) -> Self {
        let (name, bytes, modified) = (object.name.clone(), object.meta.size, object.meta.last_modified.into());
        Self { name, bytes, modified: Some(modified), origin: Origin::default(), place: Backing::Remote(object) }
    }

    /// Keeps what can only be read once, or only from its start, in a temporary file.
    pub fn copy_of(name: String, content: &mut dyn Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        io::copy(content, &mut file)?;
        Self::temporary(name, file)
    }

    /// Wraps a temporary file that has been written.
    pub fn temporary(name: String, file: File) -> io::Result<Self> {
        let bytes = file.metadata()?.len();
        Ok(Self { name, bytes, modified: None, origin: Origin::default(), place: Backing::Open(Arc::new(file.into())) })
    }

    /// Gives the file another name for messages.
    pub fn named(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// Whether both files have the same name, size and time of last change.
    pub fn is_same_version(&self, other: &Self) -> bool {
        (&self.name, self.bytes, self.modified) == (&other.name, other.bytes, other.modified)
    }

    /// Reads exactly the bytes in `range`, or fails.
    pub fn read_range(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.bytes {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the file ends too early"));
        }
        match &self.place {
            Backing::Remote(_) if range.is_empty() => Ok(Bytes::new()),
            Backing::Remote(object) => object.read_range(range),
            _ => self.with_local(range.start, |file| {
                let length = range.end - range.start;
                let mut bytes = Vec::with_capacity(length as usize);
                let bytes_read = file.take(length).read_to_end(&mut bytes)? as u64;
                if bytes_read == length { Ok(Bytes::from(bytes)) } else { Err(changed()) }
            }),
        }
    }

    /// Calls `read` with the file at byte `position`. It must not be remote.
    fn with_local<T>(&self, position: u64, read: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let read = |file: &mut File| file.seek(SeekFrom::Start(position)).and_then(|_| read(file));
        match &self.place {
            Backing::Open(file) => read(&mut file.lock()),
            Backing::Closed(path) => {
                let mut file = File::open(path)?;
                if file.metadata()?.modified().ok() != self.modified {
                    return Err(changed());
                }
                read(&mut file)
            }
            Backing::Remote(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Makes a sequential reader that starts at byte `position`.
    pub fn reader(&self, position: u64) -> FileReader {
        FileReader { file: self.clone(), position, ahead: Bytes::new(), next_bytes: FIRST_READ_BYTES }
    }
}

fn changed() -> io::Error {
    io::Error::other("it changed while it was being read; run the query again")
}

/// The size of a reader's first read. It is a round value, small so that sniffing fetches little.
const FIRST_READ_BYTES: u64 = 64 << 10;

/// A sequential reader of a stored file. It reads further ahead as it goes, which suits both sniffing and remote files.
pub struct FileReader {
    file: StoredFile,
    position: u64,
    ahead: Bytes,
    next_bytes: u64,
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_remote = matches!(self.file.place, Backing::Remote(_));
        let wanted = self.file.bytes.saturating_sub(self.position).min(buffer.len() as u64);
        // A long read needs no buffer between.
        if self.ahead.is_empty() && wanted >= FIRST_READ_BYTES && !is_remote {
            let length = self.file.with_local(self.position, |file| file.read(&mut buffer[..wanted as usize]))?;
            self.position += length as u64;
            return if length == 0 { Err(changed()) } else { Ok(length) };
        }
        if self.ahead.is_empty() && self.position < self.file.bytes {
            self.ahead = self.file.read_range(self.position..self.file.bytes.min(self.position + self.next_bytes))?;
            // The limits are round values. The remote one is larger because each read is a request.
            let most = if is_remote { 16 << 20 } else { 256 << 10 };
            self.next_bytes = (4 * self.next_bytes).min(most);
        }
        let length = buffer.len().min(self.ahead.len());
        self.ahead.copy_to_slice(&mut buffer[..length]);
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.file.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        let position = position.ok_or_else(|| io::Error::other("an offset points outside the file"))?;
        if position != self.position {
            *self = self.file.reader(position);
        }
        Ok(position)
    }
}

/// The bytes that this user may still write in a folder, if the system tells.
pub fn free_space(folder: &Path) -> Option<u64> {
    #[cfg(unix)]
    return rustix::fs::statvfs(folder).ok().map(|disk| disk.f_bavail * disk.f_frsize);
    #[cfg(not(unix))]
    None
}
