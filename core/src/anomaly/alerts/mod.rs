//! Alerts: each episode of unusual activity once, as soon as the past shows it. docs/alerts.md has the method.
//!
//! Every length of time here is in the stream's unit, and a time counts from the stream's start.

pub(super) mod beats;
pub(super) mod history;
pub(super) mod runs;

use beats::{BeatWatch, Said};
use history::RowHistory;
pub use runs::Surge;
use runs::{Run, RunSizes};

use super::evidence::StreamStats;
use super::partners::Partners;
use crate::chance::beat::Beat;
use crate::prefetch::prefetch;

/// A run is first weighed at this many occurrences, or at this many new partners. They are round values.
const MIN_OCCURRENCES: u32 = 50;
const MIN_PARTNERS: u32 = 25;

/// An episode, with the evidence as of the update that raised it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Alert {
    /// The snippet occurs far more often than usual.
    Bursty(Surge),
    /// The update's source, at place 0, or its destination, at place 1, gains far more partners than usual.
    Spreading(usize, Surge),
    /// The snippet keeps a beat, which was measured over this length of time.
    Periodic { beat: Beat, length: f64, score: f64 },
}

impl Alert {
    /// The name of its kind in SQL.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Bursty(_) => "bursty",
            Self::Spreading(..) => "spreading",
            Self::Periodic { .. } => "periodic",
        }
    }
}

/// One snippet that the current update completes.
#[derive(Debug, Clone, Copy)]
pub struct Sighting {
    pub slot: usize,
    /// Its occurrences, with these.
    pub frequency: u64,
    pub is_new: bool,

    /// Whether it is the update's own edge, between its own nodes.
    pub is_edge: bool,
}

/// All that is remembered in order to raise alerts.
#[derive(Debug, Clone, Default)]
pub struct Alerter {
    pub(super) snippets: Vec<(Run, BeatWatch)>,
    /// For each node, its runs of new partners as a source and as a destination, and the periods that were said of it.
    pub(super) nodes: Vec<([Run; 2], Said)>,
    pub(super) partners: Partners,
    /// The sizes of the runs so far, of occurrences and of new partners.
    pub(super) sizes: [RunSizes; 2],
    pub(super) history: RowHistory,
    /// Whether the current update is part of an episode that has been said, so that its larger snippets raise none.
    pub(super) is_explained: bool,
}

impl Alerter {
    /// Takes note of the next update. Call it once for each, before its snippets are seen.
    #[inline]
    pub fn begin(&mut self, stats: &StreamStats, is_new: bool) {
        self.partners.record(stats, is_new);
        self.history.record(stats);
        if self.nodes.len() < self.partners.nodes.len() {
            self.nodes.resize_with(self.partners.nodes.len(), Default::default);
        }
        self.is_explained = false;
    }

    /// Starts to load the place where the snippet in `slot` will keep its next time.
    #[inline]
    pub fn prefetch_times(&self, slot: usize) {
        if let Some((_, BeatWatch { times, .. })) = self.snippets.get(slot) {
            prefetch(times, times.len());
        }
    }

    /// Takes a snippet of the current update, smallest first, and returns the alert that it raises, if any.
    #[inline]
    pub fn see(&mut self, stats: &StreamStats, seen: Sighting) -> Option<Alert> {
        if seen.slot >= self.snippets.len() {
            self.snippets.resize_with(seen.slot + 1, Default::default);
        }
        let (run, watch) = &mut self.snippets[seen.slot];
        // A larger snippet counts once for each update, so its usual rate is at most the stream's.
        let surge = run.add(stats, seen.frequency.min(stats.updates), MIN_OCCURRENCES, &mut self.sizes[0]);
        let beat = watch.add(stats, seen.frequency, &self.history);
        let was_explained = self.is_explained;
        self.is_explained |= run.said > 0 || watch.said_period > 0.0;
        if seen.is_edge && seen.is_new {
            return self.spreading(stats);
        }
        let periodic = beat
            .filter(|(beat, ..)| !seen.is_edge || self.is_new_timer(stats, beat.period))
            .map(|(beat, length, score)| Alert::Periodic { beat, length, score });
        surge.map(Alert::Bursty).or(periodic).filter(|_| !was_explained)
    }

    /// Whether a beat of the current update's edge is no timer that has been said. One timer may call several hosts, many
    /// hosts may keep one with the same server, and an answer keeps the beat of its call.
    fn is_new_timer(&mut self, stats: &StreamStats, period: f64) -> bool {
        let [src, dst] = stats.nodes;
        if self.nodes[src].1.explains(period) || self.nodes[dst].1.explains(period) {
            return false;
        }
        for node in [src, dst] {
            self.nodes[node].1.periods.push(period);
        }
        true
    }

    fn spreading(&mut self, stats: &StreamStats) -> Option<Alert> {
        let [src, dst] = stats.nodes;
        let mut alert = None;
        for (place, (node, total)) in
            [(src, self.partners.nodes[src].destinations), (dst, self.partners.nodes[dst].sources)]
                .into_iter()
                .enumerate()
        {
            let run = &mut self.nodes[node].0[place];
            let surge = run.add(stats, total.into(), MIN_PARTNERS, &mut self.sizes[1]);
            self.is_explained |= run.said > 0;
            alert = alert.or(surge.map(|surge| Alert::Spreading(place, surge)));
        }
        alert
    }

    /// Drops what is known of some snippets and nodes, whose numbers will be given out again.
    pub fn forget(&mut self, snippets: &[usize], nodes: &[usize]) {
        for &slot in snippets {
            self.snippets[slot] = Default::default();
        }
        for &node in nodes {
            self.nodes[node] = Default::default();
        }
        self.partners.forget(nodes);
    }
}
