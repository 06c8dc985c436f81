//! Rows from files as they appear in a folder, in order of name.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use perennial_core::time::clock::ALL_TIME;

use super::source::{FileOffset, FileVersion, LivePosition, LiveSource, SourceEvent};
use crate::error::{IoError, Result};
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::{Reporter, Silent};
use crate::source::ReadRequest;
use crate::source::Source;
use crate::storage::file::StoredFile;
use crate::storage::listing::is_hidden;
use crate::storage::locate::is_document;

use crate::storage::archive::inputs_in;
use crate::table::files::Files;

/// How often the folder is listed, and how long a file must stay unchanged before it is read. It is a round value,
/// short enough that new rows show promptly.
const POLL: Duration = Duration::from_millis(200);
/// A file that does not end as a whole one does must stay unchanged this long, in case its writer has only paused. It
/// is a round value, kept short because later files wait too.
const PATIENCE: Duration = Duration::from_secs(2);
/// How many of a file's first bytes are hashed to recognise it again. It is a round value that is cheap to read.
const HEAD_BYTES: u64 = 4096;

/// A live source that reads the files that appear or grow in a folder.
pub struct DirectorySource {
    pub path: PathBuf,
    pub options: ReadOptions,
    /// The files that `watch` itself writes, which are no input.
    pub own_files: Vec<PathBuf>,
}

impl LiveSource for DirectorySource {
    fn read(
        &self,
        from: LivePosition,
        send: &dyn Fn(SourceEvent) -> Result<()>,
        reporter: &dyn Reporter,
    ) -> Result<()> {
        DirectoryReader { source: self, offsets: from, send, reporter }.read()
    }
}

struct DirectoryReader<'a> {
    source: &'a DirectorySource,
    offsets: LivePosition,
    send: &'a dyn Fn(SourceEvent) -> Result<()>,
    reporter: &'a dyn Reporter,
}

impl DirectoryReader<'_> {
    fn read(mut self) -> Result<()> {
        let mut seen: BTreeMap<String, (FileVersion, Instant)> = BTreeMap::new();
        let mut failed: BTreeMap<String, FileVersion> = BTreeMap::new();
        while !self.reporter.is_cancelled() {
            let listed = self
                .list()
                .map_err(|error| IoError::Failed(format!("cannot watch {}: {error}", self.source.path.display())))?;
            seen.retain(|name, (version, _)| listed.get(name) == Some(version));
            for (name, version) in listed {
                seen.entry(name).or_insert((version, Instant::now()));
            }
            for (name, (version, since)) in &seen {
                let finished = self.offsets.get(name).and_then(|offset| offset.finished);
                if finished == Some(*version) || failed.get(name) == Some(version) {
                    continue;
                }
                // Later files wait too, or they would make this one's rows late.
                if since.elapsed() < POLL || (since.elapsed() < PATIENCE && !ends_whole(&self.source.path.join(name))) {
                    break;
                }
                if let Err(error) = self.take(name, *version)
                    && !self.reporter.is_cancelled()
                {
                    self.reporter.warn(&format!("left out until it changes: {error}"));
                    failed.insert(name.clone(), *version);
                }
            }
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    fn list(&self) -> std::io::Result<BTreeMap<String, FileVersion>> {
        let own: Vec<_> = self.source.own_files.iter().filter_map(|path| path.canonicalize().ok()).collect();
        let file = |entry: std::fs::DirEntry| {
            let (name, metadata) = (entry.file_name().into_string().ok()?, entry.path().metadata().ok()?);
            let is_draft = [".tmp", ".part", ".crdownload"].iter().any(|ending| name.ends_with(ending));
            let is_input =
                metadata.is_file() && metadata.len() > 0 && !is_draft && !is_hidden(&name) && !is_document(&name);
            (is_input && !own.contains(&entry.path().canonicalize().ok()?))
                .then(|| (name, (metadata.len(), metadata.modified().ok())))
        };
        Ok(self.source.path.read_dir()?.flatten().filter_map(file).collect())
    }

    fn take(&mut self, name: &str, version: FileVersion) -> Result<()> {
        let file = StoredFile::local(&self.source.path.join(name), true)?;
        if (file.bytes, file.modified) != version {
            return Ok(());
        }
        let head = |bytes: u64| file.read_range(0..bytes).map(|head| (bytes, *blake3::hash(&head).as_bytes()));
        let known = self.offsets.get(name).filter(|offset| head(offset.head.0).is_ok_and(|head| head == offset.head));
        let mut offset = FileOffset {
            head: head(file.bytes.min(HEAD_BYTES))?,
            finished: None,
            ..known.cloned().unwrap_or_default()
        };
        // Only the first file's columns are announced.
        let reporter = if self.offsets.is_empty() { self.reporter } else { &Silent };
        let options = ReadOptions { mode: ReadMode::EdgesAsGiven, skip_bad_rows: true, ..self.source.options.clone() };
        let files = Arc::new(Files::of(inputs_in(file, &Silent)?, options, reporter)?);
        (self.send)(SourceEvent::File(name.into(), offset.clone()))?;

        let schema = files.schema();
        let columns = (0..schema.fields().len()).filter(|&at| schema.field(at).name() != "seq" || files.has_own_seq());
        let request = ReadRequest { columns: columns.collect(), ticks: ALL_TIME, dictionaries: false, by_time: false };
        let (reading, mut passed) = (Arc::clone(&files).read(request)?, 0);
        for split in reading.splits {
            for batch in split? {
                let batch = batch?;
                passed += batch.num_rows() as u64;
                let new = passed.saturating_sub(offset.rows) as usize;
                offset.rows += new as u64;
                self.offsets.insert(name.into(), offset.clone());
                (self.send)(SourceEvent::Rows(batch.slice(batch.num_rows() - new, new), Some(name.into())))?;
            }
        }
        (reading.finish)(self.reporter)?;
        (self.send)(SourceEvent::Bad(files.rows_skipped().saturating_sub(offset.skipped), None))?;
        (offset.skipped, offset.finished) = (files.rows_skipped(), Some(version));
        self.offsets.insert(name.into(), offset.clone());
        (self.send)(SourceEvent::File(name.into(), offset))
    }
}

/// Whether a file ends as a complete one does, with a line feed or Parquet's magic bytes.
fn ends_whole(path: &Path) -> bool {
    let end = StoredFile::local(path, true).and_then(|file| file.read_range(file.bytes.saturating_sub(4)..file.bytes));
    end.is_ok_and(|end| end.ends_with(b"\n") || end.ends_with(b"PAR1"))
}
