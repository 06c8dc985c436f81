//! The body of a checkpoint of version 2, in postcard's encoding.
//!
//! These types, their fields and the order of both are the format, and must never change.

use std::collections::BTreeMap;
use std::time::SystemTime;

use perennial_core::anomaly::scorer::Scorer;
use perennial_core::anomaly::stored::{Sink, StoredAs};
use perennial_core::anomaly::v1::UpdateV1;
use perennial_core::anomaly::v2::ScorerStateV2;
use perennial_core::graph::translate::SavedDictionary;
use perennial_io::live::position::{LivePosition, RowOffset, TextOffset};
use serde::{Deserialize, Serialize};

use super::reorder::Watermark;
use super::replay::StdinProgress;
use super::state::{Checkpoint, WatchProgress, WatchState};

#[derive(Deserialize)]
struct CheckpointV2 {
    state: WatchStateV2,
    names: Vec<String>,
    rels: Vec<u32>,
    edges: Vec<[u32; 3]>,
    scorer: ScorerStateV2,
    window: Vec<UpdateV1>,
}

#[derive(Serialize, Deserialize)]
struct WatchStateV2 {
    flags: Vec<(String, String)>,
    /// The first row, the count of rows, the digest of their times, and the digests of the last rows.
    piped: (Vec<String>, u64, u64, Vec<u64>),
    texts: BTreeMap<usize, TextOffsetV2>,
    others: BTreeMap<usize, RowOffsetV2>,
    finished: BTreeMap<String, (u64, Option<SystemTime>)>,
    log: Option<String>,
    usual_lateness: u32,
    needed_lateness: f64,
    /// The alerts, and the late, set-aside and bad rows, the updates at hubs, and the dropped snippets.
    counts: [u64; 6],
    waiting: Vec<u8>,
    unprinted: Vec<Vec<u8>>,
    /// The latest times that arrived and were released, the longest step, and the times that are far ahead.
    watermark: (Option<i64>, Option<i64>, f64, Vec<i64>),
}

#[derive(Serialize, Deserialize)]
struct TextOffsetV2 {
    starts: Vec<u64>,
    bytes: u64,
    end: u64,
    lines: u64,
    header: Vec<u8>,
    name: String,
    preamble: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct RowOffsetV2 {
    name: String,
    head: (u64, [u8; 32]),
    rows: u64,
    skipped: u64,
    digest: Option<[u8; 32]>,
}

fn converted<A, B>(offsets: BTreeMap<usize, A>, convert: impl Fn(A) -> B) -> BTreeMap<usize, B> {
    offsets.into_iter().map(|(id, offset)| (id, convert(offset))).collect()
}

/// Writes the body that stands for `state` and `scorer`. The scorer's part is not copied first, as it may be large.
pub fn encode(state: WatchState, scorer: &Scorer, sink: &mut impl Sink) {
    let WatchState { flags, record, waiting, unprinted, watermark } = state;
    let WatchProgress { piped, files, usual_lateness, alerts, late, needed_lateness, set_aside, bad, at_hubs, dropped } =
        record;
    let (Watermark { arrived, released, longest_step, ahead }, LivePosition { texts, others, finished, log }) =
        (watermark, files);
    sink.put(&WatchStateV2 {
        flags,
        piped: (piped.first_row, piped.rows, piped.times_digest, piped.last_rows.into()),
        texts: converted(texts, |TextOffset { starts, bytes, end, lines, header, name, preamble }| TextOffsetV2 {
            starts,
            bytes,
            end,
            lines,
            header,
            name,
            preamble,
        }),
        others: converted(others, |RowOffset { name, head, rows, skipped, digest }| RowOffsetV2 {
            name,
            head,
            rows,
            skipped,
            digest,
        }),
        finished,
        log,
        usual_lateness,
        needed_lateness,
        counts: [alerts, late, set_aside, bad, at_hubs, dropped],
        waiting,
        unprinted,
        watermark: (arrived, released, longest_step, ahead),
    });
    let tables = scorer.dictionary.reader();
    sink.put(&tables.names.len());
    for index in 0..tables.names.len() as u32 {
        tables.names.with_text(index << 1 | 1, |name| sink.put(name));
    }
    sink.put(tables.rels.values());
    sink.put(tables.edges.values());
    ScorerStateV2::write(&scorer.memory, sink);
    Vec::<UpdateV1>::write(&scorer.window(), sink);
}

/// The checkpoint that a decompressed body stands for.
pub fn decode(body: &[u8]) -> postcard::Result<Checkpoint> {
    let CheckpointV2 { state, names, rels, edges, scorer, window } = postcard::from_bytes(body)?;
    let ((first_row, rows, times_digest, last_rows), (arrived, released, longest_step, ahead)) =
        (state.piped, state.watermark);
    let [alerts, late, set_aside, bad, at_hubs, dropped] = state.counts;
    let files = LivePosition {
        texts: converted(state.texts, |TextOffsetV2 { starts, bytes, end, lines, header, name, preamble }| {
            TextOffset { starts, bytes, end, lines, header, name, preamble }
        }),
        others: converted(state.others, |RowOffsetV2 { name, head, rows, skipped, digest }| RowOffset {
            name,
            head,
            rows,
            skipped,
            digest,
        }),
        finished: state.finished,
        log: state.log,
    };
    let record = WatchProgress {
        piped: StdinProgress { first_row, rows, times_digest, last_rows: last_rows.into() },
        files,
        usual_lateness: state.usual_lateness,
        needed_lateness: state.needed_lateness,
        alerts,
        late,
        set_aside,
        bad,
        at_hubs,
        dropped,
    };
    let watermark = Watermark { arrived, released, longest_step, ahead };
    Ok(Checkpoint {
        state: WatchState { flags: state.flags, record, waiting: state.waiting, unprinted: state.unprinted, watermark },
        dictionary: SavedDictionary { names, rels, edges },
        memory: scorer.load(),
        window: window.load(),
    })
}
