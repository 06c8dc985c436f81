//! A scorer's state as version 1 of the checkpoint stores it.
//!
//! The types, their fields and the order of both are the format, and must never change. When a live type
//! changes, write its conversion here by hand, and give new checkpoints a new version.

use serde::{Deserialize, Serialize};

use super::detector::Detector;
use super::evidence::StreamStats;
use super::forest::Forest;
use super::levels::Levels;
use super::midas::{Midas, SketchBucket};
use super::rng::SeededRng;
use super::scorer::ScorerState;
use super::sedanspot::SedanSpot;
use super::slab::KeyedSlab;
use super::stored::{StoredAs, stored_struct};
use super::surprise::{Activity, SnippetHistory, Surprise};
use super::tree::{CutNode, Tree};
use crate::graph::update::Update;
use crate::measure::persistence::{CompensatedSum, PersistenceState};

stored_struct!(pub UpdateV1 for Update { ts: i64, seq: i64, src: u32, dst: u32, kind: u32, count: u32 });

stored_struct!(pub ScorerStateV1 for ScorerState {
    snippets: SlabV1<PersistenceStateV1>,
    nodes: SlabV1<i64>,
    detector: DetectorV1,
    levels: LevelsV1,
    extent: Option<(i64, i64)>,
    stats: StreamStatsV1,
});

stored_struct!(StreamStatsV1 for StreamStats {
    elapsed: f64,
    step: f64,
    updates: u64,
    distinct_times: u64,
    occurrences: f64,
    nodes: [usize; 2],
});

stored_struct!(LevelsV1 for Levels {
    count: u64,
    mean: f64,
    squares: f64,
    bins: Vec<(u64, f64)>,
    median: f64,
    next_median_at: u64,
});

#[derive(Serialize, Deserialize)]
struct SlabV1<T> {
    longest_key: usize,
    keys: Vec<u64>,
    values: Vec<T>,
    free: Vec<u32>,
}

impl<Live, S: StoredAs<Live>> StoredAs<KeyedSlab<Live>> for SlabV1<S> {
    fn save(live: &KeyedSlab<Live>) -> Self {
        let (keys, free) = (live.keys.clone(), live.free.clone());
        Self { longest_key: live.longest_key, keys, values: StoredAs::save(&live.values), free }
    }

    fn load(self) -> KeyedSlab<Live> {
        let Self { longest_key, keys, values, free } = self;
        // The scorer rebuilds the index when it takes up the state.
        KeyedSlab { longest_key, keys, values: values.load(), free, index: Default::default() }
    }
}

#[derive(Serialize, Deserialize)]
struct PersistenceStateV1 {
    first: i64,
    last: i64,
    frequency: u64,
    gaps: u64,
    gap_sum: f64,
    gap_sum_error: f64,
}

impl StoredAs<PersistenceState> for PersistenceStateV1 {
    fn save(live: &PersistenceState) -> Self {
        let PersistenceState { first, last, frequency, gaps, gap_sum } = *live;
        Self { first, last, frequency, gaps, gap_sum: gap_sum.rounded, gap_sum_error: gap_sum.error }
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

#[derive(Serialize, Deserialize)]
enum DetectorV1 {
    Perennial(SurpriseV1),
    Penminer(Box<ForestV1>),
    Freq,
    Ds(Box<ForestV1>, Vec<u64>),
    MidasR(MidasV1),
    Sedanspot(SedanSpotV1),
}

impl StoredAs<Detector> for DetectorV1 {
    fn save(live: &Detector) -> Self {
        match live {
            Detector::Perennial(surprise) => Self::Perennial(SurpriseV1::save(surprise)),
            Detector::Penminer(forest) => Self::Penminer(ForestV1::save(forest).into()),
            Detector::Freq => Self::Freq,
            Detector::Ds(forest, periods) => Self::Ds(ForestV1::save(forest).into(), periods.clone()),
            Detector::MidasR(midas) => Self::MidasR(MidasV1::save(midas)),
            Detector::Sedanspot(sample) => Self::Sedanspot(SedanSpotV1::save(sample)),
        }
    }

    fn load(self) -> Detector {
        match self {
            Self::Perennial(surprise) => Detector::Perennial(surprise.load()),
            Self::Penminer(forest) => Detector::Penminer(forest.load().into()),
            Self::Freq => Detector::Freq,
            Self::Ds(forest, periods) => Detector::Ds(forest.load().into(), periods),
            Self::MidasR(midas) => Detector::MidasR(midas.load()),
            Self::Sedanspot(sample) => Detector::Sedanspot(sample.load()),
        }
    }
}

stored_struct!(SurpriseV1 for Surprise {
    snippets: Vec<SnippetV1>,
    nodes: Vec<[ActivityV1; 2]>,
    resolution: f64,
    recent_share: f64,
    node_burst: f64,
});

stored_struct!(SnippetV1 for SnippetHistory { activity: ActivityV1, first_update: f64 });

stored_struct!(ActivityV1 for Activity { recent: f64, at: f64, history: f64, while_active: f64 });

stored_struct!(ForestV1 for Forest { trees: [(TreeV1, Vec<(u32, u16)>); 10], seats: Vec<[u16; 10]>, rng: RngV1 });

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

stored_struct!(MidasV1 for Midas { buckets: Vec<BucketV1>, seed: u64 });

stored_struct!(BucketV1 for SketchBucket { total: f64, current: f64, time: u64 });

stored_struct!(SedanSpotV1 for SedanSpot {
    sample: Vec<(u64, [u32; 2])>,
    out: Vec<Vec<u32>>,
    waiting: Vec<(u64, [u32; 2])>,
    arrived: u64,
    time_before: f64,
    rng: RngV1,
});

#[derive(Serialize, Deserialize)]
struct RngV1(u128);

impl StoredAs<SeededRng> for RngV1 {
    fn save(live: &SeededRng) -> Self {
        Self(live.clone().into())
    }

    fn load(self) -> SeededRng {
        self.0.into()
    }
}
