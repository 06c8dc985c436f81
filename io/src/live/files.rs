//! Rows from the files at a path, as those appear, grow, and are renamed or compressed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::gathering::Gathering;
use super::position::{FileVersion, LivePosition};
use super::source::{LiveSource, SourceEvent};
use super::text_tail::{Opened, TextTail};
use super::watched::{Watched, version_of};
use super::whole_file;
use crate::error::{IoError, Result};
use crate::format::logs::zeek_log_named;
use crate::format::rejects::{Keeping, RejectLog};
use crate::message::listed;
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::{Reporter, Silent};
use crate::storage::file::StoredFile;

/// How often the open files are looked at. It is a round value, short enough that new rows show promptly.
const POLL: Duration = Duration::from_millis(200);
/// A writer may have only paused for this long. It is a round value, kept short because later files wait too.
const PATIENCE: Duration = Duration::from_secs(2);
/// A file that has been unchanged for this long is complete, even without the end of its last line. It is a round value.
const COMPLETE: Duration = Duration::from_secs(60);
/// The wait between two listings is this many times as long as one takes, which bounds the work of an idle watch.
const LISTING_PAUSE: u32 = 100;
/// The files that changed last are kept open. It is a round value, well within the system's limit.
const MAX_OPEN: usize = 16;

/// A live source that reads the files at a path: one file, those under a folder, or those that match a glob.
pub struct FilesSource {
    pub path: String,
    pub options: ReadOptions,
    /// The files that `watch` itself writes, which are no input.
    pub own_files: Vec<PathBuf>,
    /// The most memory for the rows that are sorted together.
    pub sorted_bytes: usize,
}

impl LiveSource for FilesSource {
    fn read(
        &self,
        from: LivePosition,
        send: &dyn Fn(SourceEvent) -> Result<()>,
        reporter: &dyn Reporter,
    ) -> Result<()> {
        let reject_log =
            Arc::new(RejectLog::reporting(Keeping::Appended(self.options.rejects.as_ref().map(PathBuf::from))));
        let follower = Follower {
            source: self,
            options: ReadOptions { mode: ReadMode::EdgesAsGiven, ..self.options.clone() },
            gathering: Gathering::new(from, reject_log, self.sorted_bytes, send),
            open: Vec::new(),
            due: BTreeMap::new(),
            left_out: BTreeMap::new(),
            next_listing: Instant::now(),
            has_said_nothing: true,
            reporter,
        };
        follower.follow()
    }
}

/// A version of a file, and when it was first seen.
#[derive(Clone, Copy)]
struct Seen {
    version: FileVersion,
    since: Instant,
}

impl Seen {
    fn now(version: FileVersion) -> Self {
        Self { version, since: Instant::now() }
    }

    /// Takes the file's current version, and returns whether that is new.
    fn update(&mut self, version: FileVersion) -> bool {
        let is_new = version != self.version;
        if is_new {
            *self = Self::now(version);
        }
        is_new
    }

    /// How long the file has been unchanged.
    fn age(self) -> Duration {
        self.version.1.and_then(|changed| changed.elapsed().ok()).unwrap_or_default().max(self.since.elapsed())
    }
}

struct OpenFile {
    name: String,
    tail: Box<TextTail>,
    seen: Seen,
    /// Whether its name now belongs to another file, or to none.
    has_moved: bool,
    /// Whether the user has been told that its last line has no end.
    is_rest_told: bool,
}

impl OpenFile {
    /// Whether its last line may turn out to have no end. A sensor ends every line, but may take long to flush one.
    fn may_be_complete(&self) -> bool {
        self.tail.has_rest && self.tail.parser.log().is_none()
    }
}

struct Follower<'a> {
    source: &'a FilesSource,
    options: ReadOptions,
    gathering: Gathering<'a>,
    open: Vec<OpenFile>,
    /// The files that may have unread rows, each with the time from which it has waited.
    due: BTreeMap<String, (Seen, Instant)>,
    /// The files that are passed over until they change.
    left_out: BTreeMap<String, FileVersion>,
    next_listing: Instant,
    has_said_nothing: bool,
    reporter: &'a dyn Reporter,
}

impl Follower<'_> {
    fn follow(mut self) -> Result<()> {
        let (mut is_first, mut flushed) = (true, Instant::now());
        while !self.reporter.is_cancelled() {
            self.read_open_files()?;
            if Instant::now() >= self.next_listing {
                self.list(std::mem::take(&mut is_first))?;
            }
            let has_opened = !self.due.is_empty();
            let mut is_waiting = self.read_due_files()?;
            // A log may have been rotated since the listing, and its rows must be sorted with those of the next.
            if has_opened && !is_waiting {
                self.list(false)?;
                is_waiting = self.read_due_files()?;
            }
            if !is_waiting || flushed.elapsed() > 2 * PATIENCE {
                self.gathering.flush()?;
                flushed = Instant::now();
            }
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    fn list(&mut self, is_first: bool) -> Result<()> {
        let (started, position, path) = (Instant::now(), &self.gathering.position, &self.source.path);
        let log = self.options.log.as_deref().or(position.log.as_deref());
        let watched = Watched::list(path, log, &self.source.own_files)?.unwrap_or_default();
        if is_first && !watched.other_logs.is_empty() {
            let others = listed(&watched.other_logs);
            self.reporter.note(&format!("left out the logs of other kinds ({others}); --log chooses one"));
        }
        if is_first && watched.files.is_empty() {
            self.reporter.note(&format!("{path} has nothing to read yet; waiting for files"));
        }
        for (name, version) in watched.files {
            let is_open = self.open.iter().any(|file| file.name == name && !file.has_moved);
            if !is_open && [&position.finished, &self.left_out].iter().all(|known| known.get(&name) != Some(&version)) {
                self.due.entry(name).or_insert((Seen::now(version), Instant::now()));
            }
        }
        self.next_listing = Instant::now() + started.elapsed() * LISTING_PAUSE;
        Ok(())
    }

    /// Whether a new file has appeared that comes after `name` in its folder, as one does when a writer moves on.
    fn has_successor(&self, name: &str, own: Seen) -> bool {
        let is_beside = |other: &String| Path::new(other).parent() == Path::new(name).parent();
        let is_new = |other: &String| !self.gathering.position.texts.values().any(|offset| offset.name == *other);
        let mut later =
            self.due.iter().filter(|(other, (seen, _))| other.as_str() > name && seen.version.1 >= own.version.1);
        later.any(|(other, _)| is_beside(other) && is_new(other))
    }

    fn is_complete(&self, name: &str, seen: Seen) -> bool {
        seen.age() >= COMPLETE || (seen.age() >= PATIENCE && self.has_successor(name, seen))
    }

    fn read_open_files(&mut self) -> Result<()> {
        for mut file in std::mem::take(&mut self.open) {
            // The name is looked up first, so that whatever was written before a move is read below.
            let named = Path::new(&file.name).metadata().ok();
            let Some(own) = file.tail.plain.as_ref().and_then(|plain| plain.metadata().ok()) else { continue };
            if !file.has_moved && !named.is_some_and(|named| is_same(&named, &own)) {
                (file.has_moved, self.next_listing) = (true, Instant::now());
            }
            let is_changed = file.seen.update(version_of(&own));
            let is_complete = file.may_be_complete() && self.is_complete(&file.name, file.seen);
            if is_changed || is_complete {
                if !file.tail.is_valid(&self.gathering.position) {
                    self.next_listing = Instant::now();
                    continue;
                }
                let read = file.tail.read(is_complete, &mut self.gathering, self.reporter);
                if !self.has_succeeded(&file.name, file.seen, read)? {
                    continue;
                }
            }
            if file.may_be_complete() && file.seen.age() >= PATIENCE && !std::mem::replace(&mut file.is_rest_told, true)
            {
                self.reporter
                    .note(&format!("the last line of {} has no end yet, so it waits for up to a minute", file.name));
            }
            // A writer may go on for a while in a file that has been renamed.
            if !file.has_moved || file.seen.since.elapsed() < COMPLETE {
                self.open.push(file);
            }
        }
        Ok(())
    }

    /// Reads the files that are due, in order of name. Returns whether it waits for one that may have earlier rows.
    fn read_due_files(&mut self) -> Result<bool> {
        let mut is_waiting = false;
        for name in self.due.keys().cloned().collect::<Vec<_>>() {
            let (Some((mut seen, waiting_since)), Ok(metadata)) = (self.due.remove(&name), Path::new(&name).metadata())
            else {
                // It has been moved, and must be found again before any later file is read.
                self.next_listing = Instant::now();
                return Ok(true);
            };
            seen.update(version_of(&metadata));
            // A file that is being copied in must be sorted whole, and the last line of the one before may be about to end.
            let is_growing_log = zeek_log_named(&name).is_some() && name.ends_with(".log");
            let follows_half_line = self.open.iter().any(|file| file.may_be_complete() && file.name < name);
            let must_wait = (seen.age() < POLL && !is_growing_log) || follows_half_line;
            if must_wait && waiting_since.elapsed() < PATIENCE + 2 * POLL {
                // Later files wait too, or they would make this one's rows late.
                self.due.insert(name, (seen, waiting_since));
                return Ok(true);
            }
            let outcome = self.read_file(&name, seen);
            let has_no_row = matches!(outcome, Ok(false));
            // What fails in a file that is still being written may come right.
            if (has_no_row || outcome.is_err()) && seen.age() < PATIENCE {
                is_waiting |= outcome.is_err() && waiting_since.elapsed() < PATIENCE;
                self.due.insert(name, (seen, waiting_since));
                continue;
            }
            // A file without a row is looked at again until its first line could count as whole.
            if self.has_succeeded(&name, seen, outcome.map(drop))? && (!has_no_row || seen.age() >= COMPLETE) {
                self.finish(&name, seen)?;
            }
        }
        Ok(is_waiting)
    }

    /// Reads what is new in a file. Returns false if it has no whole row yet.
    fn read_file(&mut self, name: &str, seen: Seen) -> Result<bool> {
        // Only the first file's columns are announced.
        let notes = if self.has_said_nothing { self.reporter } else { &Silent };
        let is_complete = self.is_complete(name, seen);
        let mut tail =
            match TextTail::open(name, &self.options, (seen.age() >= PATIENCE, is_complete), &self.gathering, notes)? {
                Opened::Text(tail) => tail,
                Opened::Copy => return Ok(true),
                Opened::Empty => return Ok(false),
                Opened::Other => {
                    whole_file::read(
                        StoredFile::local(name.as_ref(), true)?,
                        &self.options,
                        &mut self.gathering,
                        (notes, self.reporter),
                    )?;
                    self.has_said_nothing = false;
                    return Ok(true);
                }
            };
        let wanted = self.options.log.as_ref().or(self.gathering.position.log.as_ref());
        if let Some((own, wanted)) =
            tail.parser.log().zip(wanted).filter(|(own, wanted)| !own.eq_ignore_ascii_case(wanted))
        {
            return Err(IoError::NoEdges(format!("{name} is a {own} log, and the watch reads {wanted} logs")));
        }
        let position = &self.gathering.position;
        let had_other_content = tail.is_new() && position.texts.values().any(|offset| offset.name == name);
        if std::mem::take(&mut self.has_said_nothing) && had_other_content && name == self.source.path {
            self.reporter.warn(&format!(
                "{name} has been replaced since the checkpoint, and any later rows of the old file are not read; watch its folder to follow a rotation"
            ));
        }
        // The end of a compressed text is its real end, or else an error.
        let is_complete = tail.plain.is_none() || (is_complete && tail.parser.log().is_none());
        tail.read(is_complete, &mut self.gathering, self.reporter)?;
        if tail.plain.is_some() {
            self.open.push(OpenFile { name: name.into(), tail, seen, has_moved: false, is_rest_told: false });
        }
        if self.open.len() > MAX_OPEN {
            self.open.sort_by_key(|file| std::cmp::Reverse(file.seen.version.1));
            self.open.pop();
        }
        Ok(true)
    }

    /// Notes that a version of a file has been read to its end, unless half a line is left.
    fn finish(&mut self, name: &str, seen: Seen) -> Result<()> {
        if self.open.iter().any(|file| file.name == name && file.tail.has_rest) {
            return Ok(());
        }
        self.gathering
            .add(None, LivePosition { finished: [(name.into(), seen.version)].into(), ..LivePosition::default() })
    }

    /// Whether reading a file went well. If not, the user is told, and the file is passed over until it changes.
    fn has_succeeded(&mut self, name: &str, seen: Seen, outcome: Result<()>) -> Result<bool> {
        match outcome {
            Ok(()) => return Ok(true),
            Err(IoError::Cancelled) => return Err(IoError::Cancelled),
            // It has been moved meanwhile, and the next listing finds it.
            Err(_) if !Path::new(name).exists() => self.next_listing = Instant::now(),
            Err(error) => {
                if self.left_out.insert(name.into(), seen.version).is_none() {
                    self.reporter.warn(&format!("left out until it changes: {error}"));
                }
            }
        }
        Ok(false)
    }
}

#[cfg(unix)]
fn is_same(one: &std::fs::Metadata, other: &std::fs::Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

#[cfg(not(unix))]
fn is_same(one: &std::fs::Metadata, other: &std::fs::Metadata) -> bool {
    one.created().ok() == other.created().ok()
}
