//! All that a watch needs to go on after a restart.

use std::borrow::Cow;
use std::collections::BTreeMap;

use perennial_core::anomaly::scorer::ScorerState;
use perennial_core::graph::translate::SavedDictionary;
use perennial_core::graph::update::Update;
use perennial_io::live::source::FileOffset;

use super::intake::StdinProgress;
use super::reorder::Watermark;

/// The state of a watch, as it is saved and restored.
pub struct Checkpoint<'a> {
    /// Each flag that affects a score, with its value.
    pub flags: Vec<(String, String)>,
    pub record: WatchProgress,
    /// The rows held back for stragglers, as an Arrow stream. It also gives the stream's columns.
    pub waiting: Vec<u8>,
    pub watermark: Watermark,
    pub dictionary: SavedDictionary,
    pub memory: Cow<'a, ScorerState>,
    pub window: Vec<Update>,
}

/// How far a watch has read its input, and its counts of alerts and of what it skipped.
#[derive(Debug, Clone, Default)]
pub struct WatchProgress {
    pub piped: StdinProgress,
    pub files: BTreeMap<String, FileOffset>,
    pub alerts: u64,
    pub late: u64,
    pub bad: u64,
    /// How many updates were scored only as single edges, because of the hub limit.
    pub at_hubs: u64,
    /// How many snippets were dropped to stay within `--max-snippets`.
    pub dropped: u64,
}
