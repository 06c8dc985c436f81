//! The six methods behind one interface.

use clap::ValueEnum;
use perennial_core::measure::persistence::{Exponents, Tally};
use perennial_udfs::active_periods::DEFAULT_PERIODS;
use serde::{Deserialize, Serialize};

use super::forest::Forest;
use super::midas::Midas;
use super::sedanspot::SedanSpot;
use super::surprise::Surprise;
use crate::snippets::options::Spec;

pub const DEFAULT_EXPONENTS: Exponents = Exponents::new([1.0, 0.2, 10.0]);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[value(rename_all = "snake_case")]
pub enum Method {
    #[default]
    Perennial,
    Penminer,
    Freq,
    Ds,
    MidasR,
    Sedanspot,
}

impl Method {
    pub fn name(self) -> &'static str {
        ["perennial", "penminer", "freq", "ds", "midas_r", "sedanspot"][self as usize]
    }

    pub fn takes_single_edges_only(self) -> bool {
        matches!(self, Self::MidasR | Self::Sedanspot)
    }
}

/// Why a score is high.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Unknown,
    Subtle,
    Bursty,
}

impl Kind {
    pub fn name(self) -> Option<&'static str> {
        [None, Some("subtle"), Some("bursty")][self as usize]
    }
}

/// The stream as of its latest update.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Moment {
    /// Units of time since the interval began, and since the update before.
    pub elapsed: f64,
    pub step: f64,
    pub updates: u64,
    pub distinct_times: u64,
    pub occurrences: f64,
    /// The numbers of the update's source and destination.
    pub nodes: [usize; 2],
}

/// The order of the variants is part of the checkpoint format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Detector {
    Perennial(Surprise),
    Penminer(Box<Forest>),
    Freq,
    /// With a bit for each period in which each snippet has occurred.
    Ds(Box<Forest>, Vec<u64>),
    MidasR(Midas),
    Sedanspot(SedanSpot),
}

/// One snippet that an update completes, `count` times.
pub struct Completed<'a> {
    pub slot: usize,
    pub tally: &'a Tally,
    pub count: u64,
}

impl Detector {
    pub fn new(method: Method, seed: u64) -> Self {
        match method {
            Method::Perennial => Self::Perennial(Surprise::default()),
            Method::Penminer => Self::Penminer(Forest::new(seed).into()),
            Method::Freq => Self::Freq,
            Method::Ds => Self::Ds(Forest::new(seed).into(), Vec::new()),
            Method::MidasR => Self::MidasR(Midas::new(seed)),
            Method::Sedanspot => Self::Sedanspot(SedanSpot::new(seed)),
        }
    }

    /// Called once for each update, before its snippets are scored.
    #[inline]
    pub fn begin(&mut self, moment: &Moment) {
        if let Self::Perennial(surprise) = self {
            surprise.begin(moment);
        }
    }

    /// For `ds`, both ends of the spec's interval must be known.
    #[inline]
    pub fn score(&mut self, moment: &Moment, spec: &Spec, exponents: Exponents, snippet: Completed) -> (f64, Kind) {
        let Completed { slot, tally, count } = snippet;
        let components = || tally.components(spec.clock, moment.elapsed);
        let score = match self {
            Self::Perennial(surprise) => return surprise.score(moment, spec.clock, slot, tally, count),
            Self::Penminer(forest) => {
                let components = components();
                forest.score(slot, [components.f, components.persistence(exponents)])
            }
            Self::Freq => tally.frequency as f64 / moment.occurrences,
            Self::Ds(forest, periods) => {
                periods.resize(periods.len().max(slot + 1), 0);
                periods[slot] |= 1 << spec.interval.period_of(spec.clock, tally.last, DEFAULT_PERIODS as usize);
                forest.score(slot, [components().f, periods[slot].count_ones().into()])
            }
            Self::MidasR(midas) => midas.score(moment),
            Self::Sedanspot(sample) => sample.score(moment),
        };
        (score, Kind::Unknown)
    }

    /// Drops what is known of some snippets and nodes, whose numbers will be given out again. Both are sorted.
    pub fn forget(&mut self, snippets: &[usize], nodes: &[usize]) {
        match self {
            Self::Perennial(surprise) => surprise.forget(nodes),
            Self::Penminer(forest) => snippets.iter().for_each(|&slot| forest.forget(slot)),
            Self::Ds(forest, periods) => snippets.iter().for_each(|&slot| {
                forest.forget(slot);
                periods[slot] = 0;
            }),
            Self::Sedanspot(sample) => sample.forget(nodes),
            Self::Freq | Self::MidasR(_) => {}
        }
    }
}
