//! All that a watch needs to go on after a restart.

use perennial_core::anomaly::scorer::ScorerState;
use perennial_core::graph::translate::SavedDictionary;
use perennial_core::graph::update::Update;
use perennial_io::live::position::LivePosition;

use super::reorder::Watermark;
use super::replay::StdinProgress;

/// The state of a watch, apart from that of its scorer.
pub struct WatchState {
    /// Each flag that affects a score or the meaning of a row, with its value.
    pub flags: Vec<(String, String)>,
    pub record: WatchProgress,
    /// The rows held back for stragglers, as an Arrow stream. It also gives the stream's columns.
    pub waiting: Vec<u8>,
    /// The alerts that have not reached their reader, as Arrow streams.
    pub unprinted: Vec<Vec<u8>>,
    pub watermark: Watermark,
}

/// The state of a watch, as it is read back.
pub struct Checkpoint {
    pub state: WatchState,
    pub dictionary: SavedDictionary,
    pub memory: ScorerState,
    pub window: Vec<Update>,
}

/// How far a watch has read its input, and its counts of alerts and of what it skipped.
#[derive(Debug, Clone, Default)]
pub struct WatchProgress {
    pub piped: StdinProgress,
    pub files: LivePosition,
    /// The lateness in seconds that the format of the input calls for.
    pub usual_lateness: u32,
    pub alerts: u64,
    pub late: u64,
    /// The lateness that would have kept all the late rows, in units of time.
    pub needed_lateness: f64,
    /// How many rows were far ahead of those that followed them.
    pub set_aside: u64,
    pub bad: u64,
    /// How many updates were scored only as single edges, because of the hub limit.
    pub at_hubs: u64,
    /// How many snippets were dropped to stay within `--max-snippets` or `--memory-limit`.
    pub dropped: u64,
}
