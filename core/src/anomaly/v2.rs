//! A scorer's state as version 2 of the checkpoint stores it. The parts that have not changed keep their types.
//!
//! The types, their fields and the order of both are the format, and must never change.

use serde::Deserialize;

use super::alerts::Alerter;
use super::alerts::beats::{BeatWatch, Said};
use super::alerts::history::{Level, RowHistory};
use super::alerts::runs::{Run, RunSizes};
use super::detector::Detector;
use super::midas_f::{FilteredBucket, MidasF};
use super::partners::{NodePartners, Partners};
use super::scorer::ScorerState;
use super::stored::{Sink, StoredAs, stored_struct};
use super::v1::{ForestV1, LevelsV1, MidasV1, PersistenceStateV1, SedanSpotV1, SlabV1, StreamStatsV1, SurpriseV1};

stored_struct!(pub ScorerStateV2 for ScorerState {
    snippets: SlabV1<PersistenceStateV1>,
    nodes: SlabV1<i64>,
    detector: DetectorV2,
    levels: LevelsV1,
    extent: Option<(i64, i64)>,
    stats: StreamStatsV1,
});

#[derive(Deserialize)]
enum DetectorV2 {
    Perennial(SurpriseV1, PartnersV2),
    Penminer(Box<ForestV1>),
    Freq,
    Ds(Box<ForestV1>, Vec<u64>),
    MidasR(MidasV1),
    Sedanspot(SedanSpotV1),
    MidasF(MidasFV2),
    Alerts(Box<AlerterV2>),
}

/// Writes the number of a variant, and its first field.
fn variant<S: StoredAs<Live>, Live>(number: u32, first: &Live, sink: &mut impl Sink) {
    sink.put(&number);
    S::write(first, sink);
}

impl StoredAs<Detector> for DetectorV2 {
    fn write(live: &Detector, sink: &mut impl Sink) {
        match live {
            Detector::Perennial(surprise, partners) => {
                variant::<SurpriseV1, _>(0, surprise, sink);
                PartnersV2::write(partners, sink);
            }
            Detector::Penminer(forest) => variant::<ForestV1, _>(1, &**forest, sink),
            Detector::Freq => sink.put(&2_u32),
            Detector::Ds(forest, periods) => {
                variant::<ForestV1, _>(3, &**forest, sink);
                sink.put(periods);
            }
            Detector::MidasR(midas) => variant::<MidasV1, _>(4, midas, sink),
            Detector::Sedanspot(sample) => variant::<SedanSpotV1, _>(5, sample, sink),
            Detector::MidasF(midas) => variant::<MidasFV2, _>(6, midas, sink),
            Detector::Alerts(alerter) => variant::<AlerterV2, _>(7, &**alerter, sink),
        }
    }

    fn load(self) -> Detector {
        match self {
            Self::Perennial(surprise, partners) => Detector::Perennial(surprise.load(), partners.load()),
            Self::Penminer(forest) => Detector::Penminer(forest.load().into()),
            Self::Freq => Detector::Freq,
            Self::Ds(forest, periods) => Detector::Ds(forest.load().into(), periods),
            Self::MidasR(midas) => Detector::MidasR(midas.load()),
            Self::Sedanspot(sample) => Detector::Sedanspot(sample.load()),
            Self::MidasF(midas) => Detector::MidasF(midas.load()),
            Self::Alerts(alerter) => Detector::Alerts(alerter.load().into()),
        }
    }
}

stored_struct!(PartnersV2 for Partners { nodes: Vec<NodePartnersV2> });

stored_struct!(NodePartnersV2 for NodePartners { sent: u64, destinations: u32, sources: u32 });

stored_struct!(MidasFV2 for MidasF { buckets: Vec<FilteredBucketV2>, seed: u64 });

stored_struct!(FilteredBucketV2 for FilteredBucket { total: f64, current: f64, time: u64, is_flagged: bool });

stored_struct!(AlerterV2 for Alerter {
    snippets: Vec<(RunV2, BeatWatchV2)>,
    nodes: Vec<([RunV2; 2], SaidV2)>,
    partners: PartnersV2,
    sizes: [RunSizesV2; 2],
    history: RowHistoryV2,
    is_explained: bool,
});

stored_struct!(RunV2 for Run {
    evidence: f64,
    count: u32,
    said: u32,
    record: u32,
    start: f64,
    last: f64,
    last_row: u64,
});

stored_struct!(RunSizesV2 for RunSizes { reached: [u32; 8] });

stored_struct!(BeatWatchV2 for BeatWatch { times: Vec<f64>, next_test: u64, said_period: f64 });

stored_struct!(SaidV2 for Said { periods: Vec<f64> });

stored_struct!(RowHistoryV2 for RowHistory { levels: Vec<LevelV2>, step: f64 });

stored_struct!(LevelV2 for Level { times: Vec<f64> });
