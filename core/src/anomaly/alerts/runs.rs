//! Runs of events that come far faster than usual, found by a cumulative sum.
//!
//! An event adds the evidence that the rate is ten times the usual, and the wait for it takes evidence away. The wait is
//! measured both in time and in the stream's other rows, and the longer counts. So neither a busy hour of the whole
//! stream nor a quiet one makes a run.

use crate::anomaly::evidence::StreamStats;

/// A run is this many times as fast as the usual, and is said again when it has grown this many times.
const TENFOLD: f64 = 10.0;
/// The evidence that a run needs in order to be said, as the logarithm of a likelihood ratio. It is a round value.
const MIN_EVIDENCE: f64 = 20.0;
/// The evidence is capped, so that a run ends soon after its events do. It is a round value.
const MAX_EVIDENCE: f64 = 30.0;
/// No rate counts as lower than this share of the stream's, or any steady newcomer would be a run. It is a round value.
const MIN_SHARE: f64 = 0.001;

/// A run must be this many times as large as its subject's largest before. It is a round value.
const MIN_EXCESS: u32 = 3;

/// The evidence of a run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Surge {
    pub observed: f64,
    /// The events that the subject's earlier rate would give in as long.
    pub usual: f64,
    pub length: f64,
}

/// One subject's current run.
#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    pub(in crate::anomaly) evidence: f64,
    pub(in crate::anomaly) count: u32,
    /// The count at which it was last said, or 0.
    pub(in crate::anomaly) said: u32,
    /// The count of the subject's largest earlier run.
    pub(in crate::anomaly) record: u32,
    pub(in crate::anomaly) start: f64,
    /// The time and the row of the latest event.
    pub(in crate::anomaly) last: f64,
    pub(in crate::anomaly) last_row: u64,
}

/// How many runs of one kind have reached each size, from the least that is weighed on by doublings.
#[derive(Debug, Clone, Copy, Default)]
pub struct RunSizes {
    pub(in crate::anomaly) reached: [u32; 8],
}

impl RunSizes {
    /// Counts a run that has reached its size number `class`, and returns whether that is rare in this stream. A run past
    /// the last class always is.
    fn is_rare(&mut self, class: usize, stats: &StreamStats) -> bool {
        let Some(reached) = self.reached.get_mut(class) else { return true };
        *reached = reached.saturating_add(1);
        // These round values allow 5 runs of a size in 20,000 rows, and 65 in ten million.
        f64::from(*reached) <= 2.0 + (stats.updates as f64).sqrt() / 50.0
    }
}

impl Run {
    /// Adds an event of the current update, which is the subject's `total`-th. The run is weighed at `least` events,
    /// and then at each doubling. Returns it if it is to be said.
    #[inline]
    pub fn add(&mut self, stats: &StreamStats, total: u64, least: u32, sizes: &mut RunSizes) -> Option<Surge> {
        let (rows, wait) = (stats.updates as f64, stats.elapsed - self.last);
        let share = (total as f64 / rows).max(MIN_SHARE);
        let others = (stats.updates - self.last_row - 1) as f64;
        let in_rows = if wait > 0.0 { wait / stats.elapsed * rows } else { 0.0 };

        let waited = others.max(in_rows - 1.0) + 1.0;
        // In a run, the odds of an event in each row are ten times the usual. Most waits are too long to need the logarithm.
        let is_over = waited * share > self.evidence + TENFOLD.ln();
        let cost = if is_over { f64::INFINITY } else { waited * ((TENFOLD - 1.0) * share).ln_1p() };
        (self.last, self.last_row) = (stats.elapsed, stats.updates);
        self.evidence = (self.evidence + TENFOLD.ln() - cost).min(MAX_EVIDENCE);
        if self.evidence <= 0.0 || self.count == 0 {
            (self.record, self.evidence, self.count, self.said) = (self.record.max(self.count), 0.0, 0, 0);
            self.start = stats.elapsed;
        }
        self.count = self.count.saturating_add(1);
        let is_due = if self.said > 0 {
            self.count == self.said.saturating_mul(TENFOLD as u32)
        } else {
            self.count >= least && self.count.is_multiple_of(least) && (self.count / least).is_power_of_two()
        };
        if is_due { self.weigh(stats, total, (self.count / least).ilog2() as usize, sizes) } else { None }
    }

    #[cold]
    fn weigh(&mut self, stats: &StreamStats, total: u64, class: usize, sizes: &mut RunSizes) -> Option<Surge> {
        let (observed, length) = (f64::from(self.count), stats.elapsed - self.start);
        let usual = if self.start > 0.0 { (total as f64 - observed).max(0.0) * length / self.start } else { observed };
        let is_new =
            self.evidence >= MIN_EVIDENCE && self.count / MIN_EXCESS >= self.record && observed >= TENFOLD * usual;
        if self.said == 0 && !(is_new && sizes.is_rare(class, stats)) {
            return None;
        }
        self.said = self.count;
        Some(Surge { observed, usual, length })
    }
}
