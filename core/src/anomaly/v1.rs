//! A scorer's state as version 1 of the checkpoint stores it.
//!
//! The types, their fields and the order of both are the format, and must never change. When a live type
//! changes, write its conversion here by hand, and give new checkpoints a new version.

use serde::Deserialize;

use super::detector::Detector;
use super::evidence::StreamStats;
use super::forest::Forest;
use super::levels::Levels;
use super::midas::{Midas, SketchBucket};
use super::partners::Partners;
use super::rng::SeededRng;
use super::scorer::ScorerState;
use super::sedanspot::SedanSpot;
use super::slab::KeyedSlab;
use super::stored::{Sink, StoredAs, stored_struct};
use super::surprise::{Activity, SnippetHistory, Surprise};
use super::tree::{CutNode, Tree};
use crate::graph::update::Update;
use crate::measure::persistence::{CompensatedSum, PersistenceState};

stored_struct!(pub UpdateV1 for Update { ts: i64, seq: i64, src: u32, dst: u32, kind: u32, count: u32 });

/// The stored form of [`ScorerState`]. It is only read. Version 2 writes the types of its parts.
#[derive(Deserialize)]
pub struct ScorerStateV1 {
    snippets: SlabV1<PersistenceStateV1>,
    nodes: SlabV1<i64>,
    detector: DetectorV1,
    levels: LevelsV1,
    extent: Option<(i64, i64)>,
    stats: StreamStatsV1,
}

impl ScorerStateV1 {
    /// Makes the live state.
    pub fn load(self) -> ScorerState {
        let Self { snippets, nodes, detector, levels, extent, stats } = self;
        let detector = match detector {
            // The counts of partners start from here.
            DetectorV1::Perennial(surprise) => Detector::Perennial(surprise.load(), Partners::default()),
            DetectorV1::Penminer(forest) => Detector::Penminer(forest.load().into()),
            DetectorV1::Freq => Detector::Freq,
            DetectorV1::Ds(forest, periods) => Detector::Ds(forest.load().into(), periods),
            DetectorV1::MidasR(midas) => Detector::MidasR(midas.load()),
            DetectorV1::Sedanspot(sample) => Detector::Sedanspot(sample.load()),
        };
        let (snippets, nodes) = (snippets.load(), nodes.load());
        ScorerState { snippets, nodes, detector, levels: levels.load(), extent, stats: stats.load() }
    }
}

stored_struct!(pub(super) StreamStatsV1 for StreamStats {
    elapsed: f64,
    step: f64,
    updates: u64,
    distinct_times: u64,
    occurrences: f64,
    nodes: [usize; 2],
});

stored_struct!(pub(super) LevelsV1 for Levels {
    count: u64,
    mean: f64,
    squares: f64,
    bins: Vec<(u64, f64)>,
    median: f64,
    next_median_at: u64,
});

#[derive(Deserialize)]
pub(super) struct SlabV1<T> {
    longest_key: usize,
    keys: Vec<u64>,
    values: Vec<T>,
    free: Vec<u32>,
}

impl<Live, S: StoredAs<Live>> StoredAs<KeyedSlab<Live>> for SlabV1<S> {
    fn write(live: &KeyedSlab<Live>, sink: &mut impl Sink) {
        sink.put(&live.longest_key);
        Vec::<u64>::write(&live.keys, sink);
        Vec::<S>::write(&live.values, sink);
        Vec::<u32>::write(&live.free, sink);
    }

    fn load(self) -> KeyedSlab<Live> {
        let Self { longest_key, keys, values, free } = self;
        // The scorer rebuilds the index when it takes up the state.
        KeyedSlab { longest_key, keys, values: values.load(), free, index: Default::default() }
    }
}

#[derive(Deserialize)]
pub(super) struct PersistenceStateV1 {
    first: i64,
    last: i64,
    frequency: u64,
    gaps: u64,
    gap_sum: f64,
    gap_sum_error: f64,
}

impl StoredAs<PersistenceState> for PersistenceStateV1 {
    fn write(live: &PersistenceState, sink: &mut impl Sink) {
        let PersistenceState { first, last, frequency, gaps, gap_sum } = *live;
        sink.put(&(first, last, frequency, gaps, gap_sum.rounded, gap_sum.error));
    }

    fn load(self) -> PersistenceState {
        let Self { first, last, frequency, gaps, gap_sum, gap_sum_error } = self;
        PersistenceState {
            first,
            last,
            frequency,
            gaps,
            gap_sum: CompensatedSum { rounded: gap_sum, error: gap_sum_error },
        }
    }
}

#[derive(Deserialize)]
enum DetectorV1 {
    Perennial(SurpriseV1),
    Penminer(Box<ForestV1>),
    Freq,
    Ds(Box<ForestV1>, Vec<u64>),
    MidasR(MidasV1),
    Sedanspot(SedanSpotV1),
}

stored_struct!(pub(super) SurpriseV1 for Surprise {
    snippets: Vec<SnippetV1>,
    nodes: Vec<[ActivityV1; 2]>,
    resolution: f64,
    recent_share: f64,
    node_burst: f64,
});

stored_struct!(SnippetV1 for SnippetHistory { activity: ActivityV1, first_update: f64 });

stored_struct!(ActivityV1 for Activity { recent: f64, at: f64, history: f64, while_active: f64 });

stored_struct!(pub(super) ForestV1 for Forest { trees: [(TreeV1, Vec<(u32, u16)>); 10], seats: Vec<[u16; 10]>, rng: RngV1 });

stored_struct!(TreeV1 for Tree { nodes: Vec<NodeV1>, free: Vec<u16>, root: u16 });

stored_struct!(NodeV1 for CutNode {
    low: [f64; 2],
    high: [f64; 2],
    cut: f64,
    axis: u8,
    children: [u16; 2],
    parent: u16,
    points: u16,
});

stored_struct!(pub(super) MidasV1 for Midas { buckets: Vec<BucketV1>, seed: u64 });

stored_struct!(BucketV1 for SketchBucket { total: f64, current: f64, time: u64 });

stored_struct!(pub(super) SedanSpotV1 for SedanSpot {
    sample: Vec<(u64, [u32; 2])>,
    out: Vec<Vec<u32>>,
    waiting: Vec<(u64, [u32; 2])>,
    arrived: u64,
    time_before: f64,
    rng: RngV1,
});

#[derive(Deserialize)]
struct RngV1(u128);

impl StoredAs<SeededRng> for RngV1 {
    fn write(live: &SeededRng, sink: &mut impl Sink) {
        sink.put(&u128::from(live.clone()));
    }

    fn load(self) -> SeededRng {
        self.0.into()
    }
}
