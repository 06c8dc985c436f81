//! How far a live source has read.

use std::collections::BTreeMap;
use std::time::SystemTime;

/// A file's size and time of last change, which together show whether it has changed.
pub type FileVersion = (u64, Option<SystemTime>);

/// How far some text has been read. The text is known by its content, under any name and in any compression.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TextOffset {
    /// The digests of the text up to the end of each of its first few lines that are no comments.
    pub starts: Vec<u64>,
    pub bytes: u64,
    /// The digest of the last few of those bytes.
    pub end: u64,
    pub lines: u64,
    /// The latest header among them.
    pub header: Vec<u8>,
    /// The name under which it was first read, and the lines before its rows if those name the columns.
    pub name: String,
    pub preamble: Vec<u8>,
}

/// How far a file that can only be read from its start has been read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RowOffset {
    pub name: String,
    /// The length and digest of the file's first bytes, which tell a file that has grown from another of the same name.
    pub head: (u64, [u8; 32]),
    /// The number of rows that have been sent.
    pub rows: u64,
    /// The number of bad or incomplete rows that have been reported.
    pub skipped: u64,
    /// The digest of the whole file, once it has been read to its end.
    pub digest: Option<[u8; 32]>,
}

/// How far each of a source's files has been read. Each offset has a number that stays its own.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LivePosition {
    pub texts: BTreeMap<usize, TextOffset>,
    pub others: BTreeMap<usize, RowOffset>,
    /// By name, the version that a file had when it was read to its end.
    pub finished: BTreeMap<String, FileVersion>,
    /// The kind of log that the files are, if they tell.
    pub log: Option<String>,
}

impl LivePosition {
    /// Takes over all that `later` holds.
    pub fn advance(&mut self, later: Self) {
        self.texts.extend(later.texts);
        self.others.extend(later.others);
        self.finished.extend(later.finished);
        self.log = later.log.or(self.log.take());
    }
}
