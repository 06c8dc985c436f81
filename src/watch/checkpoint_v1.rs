//! The body of a checkpoint of version 1, in postcard's encoding.
//!
//! These types, their fields and the order of both are the format, and must never change.

use std::collections::BTreeMap;
use std::time::SystemTime;

use perennial_core::anomaly::stored::StoredAs;
use perennial_core::anomaly::v1::{ScorerStateV1, UpdateV1};
use perennial_core::graph::translate::SavedDictionary;
use perennial_io::live::position::{LivePosition, RowOffset};
use serde::Deserialize;

use super::reorder::Watermark;
use super::replay::StdinProgress;
use super::state::{Checkpoint, WatchProgress, WatchState};

#[derive(Deserialize)]
struct CheckpointV1 {
    flags: Vec<(String, String)>,
    piped_first_row: Vec<String>,
    piped_rows: u64,
    piped_times_digest: u64,
    files: BTreeMap<String, FileOffsetV1>,
    alerts: u64,
    late: u64,
    bad: u64,
    at_hubs: u64,
    dropped: u64,
    waiting: Vec<u8>,
    latest_arrived: Option<i64>,
    latest_released: Option<i64>,
    names: Vec<String>,
    rels: Vec<u32>,
    edges: Vec<[u32; 3]>,
    scorer: ScorerStateV1,
    window: Vec<UpdateV1>,
}

#[derive(Deserialize)]
struct FileOffsetV1 {
    head: (u64, [u8; 32]),
    rows: u64,
    skipped: u64,
    _finished: Option<(u64, Option<SystemTime>)>,
}

/// The checkpoint that a decompressed body stands for.
pub fn decode(body: &[u8]) -> postcard::Result<Checkpoint> {
    let mut stored: CheckpointV1 = postcard::from_bytes(body)?;
    let mut files = LivePosition::default();
    for ((name, FileOffsetV1 { head, rows, skipped, .. }), id) in stored.files.into_iter().zip(0..) {
        files.others.insert(id, RowOffset { name, head, rows, skipped, digest: None });
    }
    let (first_row, rows, times_digest) = (stored.piped_first_row, stored.piped_rows, stored.piped_times_digest);
    let record = WatchProgress {
        piped: StdinProgress { first_row, rows, times_digest, ..StdinProgress::default() },
        files,
        alerts: stored.alerts,
        late: stored.late,
        bad: stored.bad,
        at_hubs: stored.at_hubs,
        dropped: stored.dropped,
        ..WatchProgress::default()
    };
    // This version knew only scores.
    stored.flags.push(("alerts".into(), String::new()));
    let watermark =
        Watermark { arrived: stored.latest_arrived, released: stored.latest_released, ..Watermark::default() };
    Ok(Checkpoint {
        state: WatchState { flags: stored.flags, record, waiting: stored.waiting, unprinted: Vec::new(), watermark },
        dictionary: SavedDictionary { names: stored.names, rels: stored.rels, edges: stored.edges },
        memory: stored.scorer.load(),
        window: stored.window.load(),
    })
}
