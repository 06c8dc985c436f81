//! The methods of scoring, and the alerts, behind one interface.

use serde::{Deserialize, Serialize};

use super::alerts::Alerter;
use super::evidence::{AnomalyKind, StreamStats};
use super::forest::Forest;
use super::midas::Midas;
use super::midas_f::MidasF;
use super::partners::Partners;
use super::sedanspot::SedanSpot;
use super::surprise::Surprise;
use crate::measure::persistence::{Exponents, PersistenceState};
use crate::mining::params::MiningParams;
use crate::prefetch::prefetch_wide;

/// The paper divides the interval into this many periods for `ds`.
pub const DEFAULT_PERIODS: i64 = 60;
/// The exponents that the paper uses for anomalies.
pub const DEFAULT_EXPONENTS: Exponents = Exponents::new([1.0, 0.2, 10.0]);

/// A method of scoring anomalies. docs/anomalies.md describes each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    #[default]
    Perennial,
    Penminer,
    Freq,
    Ds,
    MidasR,
    Sedanspot,
    MidasF,
}

impl Method {
    /// Every method, in the order that help and errors list them.
    pub const ALL: [Self; 7] =
        [Self::Perennial, Self::Penminer, Self::Freq, Self::Ds, Self::MidasR, Self::MidasF, Self::Sedanspot];

    /// The name by which users choose it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Perennial => "perennial",
            Self::Penminer => "penminer",
            Self::Freq => "freq",
            Self::Ds => "ds",
            Self::MidasR => "midas_r",
            Self::MidasF => "midas_f",
            Self::Sedanspot => "sedanspot",
        }
    }

    /// The method of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name))
    }

    /// Whether the method cannot score snippets of more than one update.
    pub fn takes_single_edges_only(self) -> bool {
        matches!(self, Self::MidasR | Self::MidasF | Self::Sedanspot)
    }
}

/// The state of one method.
#[derive(Debug, Clone)]
pub enum Detector {
    Perennial(Surprise, Partners),
    Penminer(Box<Forest>),
    Freq,
    /// The forest, and for each snippet a bit for each period in which it has occurred.
    Ds(Box<Forest>, Vec<u64>),
    MidasR(Midas),
    Sedanspot(SedanSpot),
    MidasF(MidasF),
    /// It raises alerts, and scores every snippet 0.
    Alerts(Box<Alerter>),
}

/// One snippet that an update completes, `count` times.
pub struct Completed<'a> {
    pub slot: usize,
    pub state: &'a PersistenceState,
    pub count: u64,
}

impl Detector {
    /// The state of `method` before any update.
    pub fn new(method: Method, seed: u64) -> Self {
        match method {
            Method::Perennial => Self::Perennial(Surprise::default(), Partners::default()),
            Method::Penminer => Self::Penminer(Forest::new(seed).into()),
            Method::Freq => Self::Freq,
            Method::Ds => Self::Ds(Forest::new(seed).into(), Vec::new()),
            Method::MidasR => Self::MidasR(Midas::new(seed)),
            Method::MidasF => Self::MidasF(MidasF::new(seed)),
            Method::Sedanspot => Self::Sedanspot(SedanSpot::new(seed)),
        }
    }

    /// Starts to load what it keeps for the snippet in `slot`.
    #[inline]
    pub fn prefetch(&self, slot: usize) {
        match self {
            Self::Perennial(surprise, _) => prefetch_wide(&surprise.snippets, slot),
            Self::Alerts(alerter) => prefetch_wide(&alerter.snippets, slot),
            _ => {}
        }
    }

    /// Takes note of the next update, which is the first of its snippet or not. Call it once for each, before its snippets are scored.
    #[inline(always)]
    pub fn begin(&mut self, stats: &StreamStats, is_new: bool) {
        match self {
            Self::Perennial(surprise, partners) => {
                surprise.begin(stats);
                partners.record(stats, is_new);
            }
            Self::Alerts(alerter) => alerter.begin(stats, is_new),
            _ => {}
        }
    }

    /// Scores a snippet that the current update completes. For `ds`, both ends of the interval must be known.
    #[inline]
    pub fn score(
        &mut self,
        stats: &StreamStats,
        params: &MiningParams,
        exponents: Exponents,
        snippet: Completed,
    ) -> (f64, AnomalyKind) {
        let Completed { slot, state, count } = snippet;
        let components = || state.components(params.clock, stats.elapsed);
        let score = match self {
            Self::Perennial(surprise, partners) => {
                let signs = surprise.observe(stats, slot, (count, state.frequency == count), partners.ratio(stats));
                return signs.score(params.clock, state);
            }
            Self::MidasF(midas) => midas.score(stats),
            Self::Alerts(_) => 0.0,
            Self::Penminer(forest) => {
                let components = components();
                forest.score(slot, [components.f, components.persistence(exponents)])
            }
            Self::Freq => state.frequency as f64 / stats.occurrences,
            Self::Ds(forest, periods) => {
                periods.resize(periods.len().max(slot + 1), 0);
                periods[slot] |= 1 << params.interval.period_of(params.clock, state.last, DEFAULT_PERIODS as usize);
                forest.score(slot, [components().f, periods[slot].count_ones().into()])
            }
            Self::MidasR(midas) => midas.score(stats),
            Self::Sedanspot(sample) => sample.score(stats),
        };
        (score, AnomalyKind::Unknown)
    }

    /// Drops what is known of some snippets and nodes, whose numbers will be given out again. Both are sorted.
    pub fn forget(&mut self, snippets: &[usize], nodes: &[usize]) {
        match self {
            Self::Perennial(surprise, partners) => {
                surprise.forget(nodes);
                partners.forget(nodes);
            }
            Self::Alerts(alerter) => alerter.forget(snippets, nodes),
            Self::Penminer(forest) => {
                for &slot in snippets {
                    forest.forget(slot);
                }
            }
            Self::Ds(forest, periods) => {
                for &slot in snippets {
                    forest.forget(slot);
                    periods[slot] = 0;
                }
            }
            Self::Sedanspot(sample) => sample.forget(nodes),
            Self::Freq | Self::MidasR(_) | Self::MidasF(_) => {}
        }
    }
}
