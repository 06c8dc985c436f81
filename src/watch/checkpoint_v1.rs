//! The body of a checkpoint of version 1, in postcard's encoding.
//!
//! These types, their fields and the order of both are the format, and must never change.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::SystemTime;

use perennial_core::anomaly::stored::StoredAs;
use perennial_core::anomaly::v1::{ScorerStateV1, UpdateV1};
use perennial_core::graph::translate::SavedDictionary;
use perennial_io::live::source::FileOffset;
use serde::{Deserialize, Serialize};

use super::intake::StdinProgress;
use super::reorder::Watermark;
use super::state::{Checkpoint, WatchProgress};

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
struct FileOffsetV1 {
    head: (u64, [u8; 32]),
    rows: u64,
    skipped: u64,
    finished: Option<(u64, Option<SystemTime>)>,
}

/// The body that stands for `checkpoint`, before it is compressed.
pub fn encode(checkpoint: Checkpoint) -> postcard::Result<Vec<u8>> {
    let Checkpoint { flags, record, waiting, watermark, dictionary, memory, window } = checkpoint;
    let WatchProgress { piped, files, alerts, late, bad, at_hubs, dropped } = record;
    let offset = |FileOffset { head, rows, skipped, finished }| FileOffsetV1 { head, rows, skipped, finished };
    postcard::to_stdvec(&CheckpointV1 {
        flags,
        piped_first_row: piped.first_row,
        piped_rows: piped.rows,
        piped_times_digest: piped.times_digest,
        files: files.into_iter().map(|(name, live)| (name, offset(live))).collect(),
        alerts,
        late,
        bad,
        at_hubs,
        dropped,
        waiting,
        latest_arrived: watermark.arrived,
        latest_released: watermark.released,
        names: dictionary.names,
        rels: dictionary.rels,
        edges: dictionary.edges,
        scorer: ScorerStateV1::save(&memory),
        window: StoredAs::save(&window),
    })
}

/// The checkpoint that a decompressed body stands for.
pub fn decode(body: &[u8]) -> postcard::Result<Checkpoint<'static>> {
    let stored: CheckpointV1 = postcard::from_bytes(body)?;
    let offset = |FileOffsetV1 { head, rows, skipped, finished }| FileOffset { head, rows, skipped, finished };
    let record = WatchProgress {
        piped: StdinProgress::resumed(stored.piped_first_row, stored.piped_rows, stored.piped_times_digest),
        files: stored.files.into_iter().map(|(name, stored)| (name, offset(stored))).collect(),
        alerts: stored.alerts,
        late: stored.late,
        bad: stored.bad,
        at_hubs: stored.at_hubs,
        dropped: stored.dropped,
    };
    Ok(Checkpoint {
        flags: stored.flags,
        record,
        waiting: stored.waiting,
        watermark: Watermark { arrived: stored.latest_arrived, released: stored.latest_released },
        dictionary: SavedDictionary { names: stored.names, rels: stored.rels, edges: stored.edges },
        memory: Cow::Owned(stored.scorer.load()),
        window: stored.window.load(),
    })
}
