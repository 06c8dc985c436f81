//! Rows that cannot be read: stopping at the first, or counting them and keeping them in a rejects file.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::error::{IoError, Result};
use crate::message::{counted, shortened};
use crate::storage::protect::check_outside_stores;

const HEADER: [&str; 5] = ["file", "line", "column", "problem", "text"];

/// A row that cannot be read, and what is wrong with it.
#[derive(Debug)]
pub struct BadRow {
    /// The row's position within its batch.
    pub row: usize,
    /// The column and its value, unless the whole row is at fault.
    pub cell: Option<(String, String)>,
    pub problem: String,
}

/// Where in its file a bad row is, and what it holds.
pub struct RowLocation {
    /// The word for what `number` counts from 1, which is `line` or `row`.
    pub counting: &'static str,
    pub number: u64,
    pub text: String,
}

impl BadRow {
    /// Words the fault for a message, with its file, its location and the value or row at fault.
    pub fn describe(&self, file: &str, place: &RowLocation) -> String {
        let at = format!("{file}, {} {}", place.counting, place.number);
        match &self.cell {
            Some((column, value)) => format!("{at}, column {column}: '{}' {}", shortened(value), self.problem),
            None => format!("{at}: {} ('{}')", self.problem, shortened(&place.text).replace('\n', " ")),
        }
    }
}

/// Where bad rows are kept.
#[derive(Debug, Default)]
pub enum Keeping {
    /// In a temporary file, until `finish` saves it.
    #[default]
    UntilTheEnd,
    Nowhere,
    /// At the end of this file as they come, or without a path in a new one among the temporary files.
    Appended(Option<PathBuf>),
}

/// The rows that one read has left out or found odd: counts of each kind, and the bad rows themselves.
#[derive(Debug, Default)]
pub struct RejectLog {
    skips: bool,
    keeping: Keeping,
    latest: Mutex<Option<String>>,
    pub bad: AtomicU64,
    /// The number of rows without a time or a node.
    pub incomplete: AtomicU64,
    pub unfinished_trips: AtomicU64,
    pub backward_trips: AtomicU64,
    /// The number of lines in footers, and the first as a message would have it.
    footers: Mutex<(u64, String)>,
    /// The first bad row as a message would have it, and all of them as CSV.
    rejects: Mutex<Option<(String, csv::Writer<File>)>>,
}

fn unwritable(error: impl std::fmt::Display) -> IoError {
    IoError::Failed(format!("cannot write the rejects file: {error}; choose another with rejects => '…' (--rejects)"))
}

/// Keeps a spreadsheet from running text as a formula.
fn inert(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

impl RejectLog {
    /// Makes a log that counts and keeps bad rows if `skips` is set, and otherwise fails at the first.
    pub fn new(skips: bool) -> Self {
        Self { skips, ..Self::default() }
    }

    /// Makes a log for a live stream, which always skips bad rows.
    pub fn reporting(keeping: Keeping) -> Self {
        Self { skips: true, keeping, ..Self::default() }
    }

    /// Takes the description of the first bad row since the last call, if there was one.
    pub fn take_latest(&self) -> Option<String> {
        self.latest.lock().take()
    }

    /// Records a bad row, or fails with its description if bad rows are not being skipped.
    pub fn reject(&self, row: &BadRow, file: &str, place: &RowLocation) -> Result<()> {
        if !self.skips {
            return Err(IoError::BadRow(row.describe(file, place)));
        }
        self.bad.fetch_add(1, Relaxed);
        self.latest.lock().get_or_insert_with(|| row.describe(file, place));
        if matches!(self.keeping, Keeping::Nowhere) {
            return Ok(());
        }
        let mut rejects = self.rejects.lock();
        let (_, writer) = match &mut *rejects {
            Some(open) => open,
            none => {
                let writer = self.open().map_err(unwritable)?;
                none.insert((row.describe(file, place), writer))
            }
        };
        let (column, problem) = match &row.cell {
            Some((column, value)) => (column.as_str(), format!("'{value}' {}", row.problem)),
            None => ("", row.problem.clone()),
        };
        writer
            .write_record([file, &place.number.to_string(), column, &problem, &place.text].map(inert))
            .map_err(unwritable)?;
        if matches!(self.keeping, Keeping::Appended(_)) {
            writer.flush().map_err(unwritable)?;
        }
        Ok(())
    }

    fn open(&self) -> std::io::Result<csv::Writer<File>> {
        let file = match &self.keeping {
            Keeping::Appended(Some(path)) => File::options().append(true).create(true).open(path)?,
            Keeping::Appended(None) => {
                let path = unnamed_rejects()?;
                if let Some(latest) = &mut *self.latest.lock() {
                    *latest += &format!(". Such rows are kept in {}", path.display());
                }
                File::options().append(true).open(path)?
            }
            _ => tempfile::tempfile()?,
        };
        let (is_new, mut writer) = (file.metadata()?.len() == 0, csv::Writer::from_writer(file));
        if is_new {
            writer.write_record(HEADER)?;
        }
        Ok(writer)
    }

    /// The number of bad and incomplete rows so far.
    pub fn skipped(&self) -> u64 {
        self.bad.load(Relaxed) + self.incomplete.load(Relaxed)
    }

    /// Records a line that is a footer, and no row.
    pub fn pass_footer(&self, file: &str, place: &RowLocation) {
        let mut footers = self.footers.lock();
        if footers.0 == 0 {
            footers.1 = format!("{file}, {} {}: '{}'", place.counting, place.number, shortened(&place.text));
        }
        footers.0 += 1;
    }

    /// Saves the bad rows, if there were any, where `path` says. Returns the warnings to give.
    pub fn finish(&self, path: impl FnOnce() -> std::io::Result<PathBuf>) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        if let Some((example, writer)) =
            self.rejects.lock().take().filter(|_| matches!(self.keeping, Keeping::UntilTheEnd))
        {
            let (path, mut rows) = (path().map_err(unwritable)?, writer.into_inner().map_err(unwritable)?);
            check_replaceable(&path)?;
            rows.rewind().map_err(unwritable)?;
            let mut file = File::create(&path).map_err(unwritable)?;
            std::io::copy(&mut rows, &mut file)
                .and_then(|_| file.flush())
                .and_then(|()| file.sync_all())
                .map_err(unwritable)?;
            let count = counted(self.bad.load(Relaxed), "bad row");
            warnings.push(format!("skipped {count}, kept in {}; for example {example}", path.display()));
        }
        if let (count @ 1.., example) = &*self.footers.lock() {
            warnings.push(format!("left out {} of totals or notes, such as {example}", counted(*count, "line")));
        }
        let counts = [
            (&self.incomplete, "skipped ", "row", " with NULL or empty ts, src or dst"),
            (&self.unfinished_trips, "no deletion for ", "trip", " without an end time"),
            (&self.backward_trips, "the end is before the start in ", "trip", ", kept as given"),
        ];
        for (count, before, noun, after) in counts.into_iter().filter(|(count, ..)| count.load(Relaxed) > 0) {
            warnings.push(format!("{before}{}{after}", counted(count.load(Relaxed), noun)));
        }
        Ok(warnings)
    }
}

/// Fails if `path` holds anything but an earlier rejects file, as nothing else may be written over.
pub fn check_replaceable(path: &Path) -> Result<()> {
    check_outside_stores(path).map_err(unwritable)?;
    let first_line =
        File::open(path).ok().and_then(|file| BufReader::new(std::io::Read::take(file, 100)).lines().next());
    match first_line.map(|line| line.is_ok_and(|line| line == HEADER.join(","))) {
        Some(false) => Err(IoError::Failed(format!(
            "{} exists and is no rejects file; name another file for rejects",
            path.display()
        ))),
        _ => Ok(()),
    }
}

/// Makes a new rejects file among the temporary files, which stays there.
pub fn unnamed_rejects() -> std::io::Result<PathBuf> {
    Ok(tempfile::Builder::new().prefix("perennial-").suffix(".rejects.csv").tempfile()?.keep()?.1)
}
