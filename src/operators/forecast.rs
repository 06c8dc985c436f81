//! Tells the user when mining will take long, and refuses it when its states cannot fit on the disk.
//!
//! An estimate costs up to a second, so it is made only once the work shows signs of being large.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use datafusion::common::{DataFusionError, Result};
use indicatif::HumanBytes;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::update::Update;
use perennial_core::mining::estimate::{Estimate, Sample};
use perennial_core::mining::motifs::MotifCounter;
use perennial_core::time::interval::{Duration, ExactDecimal};
use perennial_io::message::{length_in_words, rounded};
use perennial_io::reporter::Reporter;
use tokio::sync::Mutex;

use super::options::{Spec, View};
use crate::runtime::context::ExecContext;
use crate::scan::lookahead::Lookahead;
use crate::scan::slice::runs;

/// The first estimate is due at any of these counts of records, if the updates have made so many each on average.
/// The round numbers lie above every benchmark job, and the second is reached in about a second.
const TRIGGERS: [(u64, u64); 3] = [(1 << 20, 500), (16 << 20, 20), (256 << 20, 2)];
/// It is also due once one in so many bytes of the spill space are taken. It is a round value that spares a query under a
/// low memory limit the memory of a sample.
const SPILLED_ONE_IN: u64 = 100;
/// Work is called long from this many occurrences, which is about a minute on two cores.
const LONG: f64 = 1e9;
/// Replaying this many updates takes a few hundredths of a second, and a refusal needs a dozen estimates.
const MAX_SAMPLE_ROWS: usize = 2 << 20;
/// A sampled update is held twice, and has a key and a place in an index.
const SAMPLE_ROW_BYTES: usize = 2 * size_of::<Update>() + 64;
/// Repeats within the sample are rare, so the views that rely on them get more walks. Advice can be rougher.
const WALKS: usize = 4000;
const WALKS_FOR_REPEATS: usize = 200_000;
const WALKS_FOR_ADVICE: usize = 500;

/// Watches one extraction.
pub struct Forecast {
    spec: Spec,
    /// Whether a state is kept for each snippet. Listed occurrences need no room of ours.
    keeps_states: bool,
    /// The updates in the whole input, if that is known without reading it.
    input_rows: Option<u64>,
    lookahead: Arc<Mutex<Lookahead>>,
    dictionary: Arc<Dictionary>,
    exec: ExecContext,
    records: AtomicU64,
    updates: AtomicU64,
    /// Held while an estimate is made, which stops the other threads too.
    verdict: Mutex<Verdict>,
}

#[derive(Default)]
struct Verdict {
    /// When the first records were counted.
    started: Option<Instant>,
    /// After the first estimate, the count of records at which the next is due.
    next_due: Option<u64>,
    has_told: bool,
    refusal: Option<String>,
}

impl Forecast {
    /// The forecast for the stream that passes through `lookahead`.
    pub fn new(
        spec: Spec,
        keeps_states: bool,
        input_rows: Option<u64>,
        lookahead: Arc<Mutex<Lookahead>>,
        dictionary: Arc<Dictionary>,
        exec: ExecContext,
    ) -> Self {
        let (records, updates, verdict) = Default::default();
        Self { spec, keeps_states, input_rows, lookahead, dictionary, exec, records, updates, verdict }
    }

    /// Adds to the updates that have been mined, and to the records of occurrences that they made.
    pub fn count(&self, updates: usize, records: usize) {
        self.updates.fetch_add(updates as u64, Relaxed);
        self.records.fetch_add(records as u64, Relaxed);
    }

    /// Makes an estimate if one is due. It fails if the work has been refused.
    pub async fn check(&self) -> Result<()> {
        let mut verdict = self.verdict.lock().await;
        let started = *verdict.started.get_or_insert_with(Instant::now);
        let (records, updates) = (self.records.load(Relaxed), self.updates.load(Relaxed));
        let is_due = match verdict.next_due {
            Some(due) => records >= due,
            None => {
                TRIGGERS.iter().any(|&(count, each)| records >= count.max(each * updates))
                    || (self.keeps_states && self.has_spilled_much())
            }
        };
        if is_due && verdict.refusal.is_none() {
            let seconds_each = started.elapsed().as_secs_f64() / records.max(1) as f64;
            self.judge(&mut verdict, records, seconds_each).await?;
        }
        verdict.refusal.clone().map_or(Ok(()), |refusal| Err(DataFusionError::ResourcesExhausted(refusal)))
    }

    fn has_spilled_much(&self) -> bool {
        let space = self.exec.spill_space();
        space.used() > 0 && space.used() >= space.capacity().0 / SPILLED_ONE_IN
    }

    async fn judge(&self, verdict: &mut Verdict, records: u64, seconds_each: f64) -> Result<()> {
        let max_rows = MAX_SAMPLE_ROWS.min(self.exec.memory_limit() / 2 / SAMPLE_ROW_BYTES);
        let (slices, length) = self.lookahead.lock().await.sample(max_rows).await?;
        let sampled = crate::scan::chunks::rows(&slices) as f64;
        let length = length.map(|length| length as u64).or(self.input_rows);
        let scale = length.map_or(1.0, |length| (length as f64 / sampled).max(1.0));
        let sample = Sample::new(runs(&slices).collect(), &self.spec.params(), Arc::clone(&self.dictionary));
        let (max_size, view) = (self.spec.options.max_size, self.spec.options.view);
        let walks = if view == View::Id { WALKS } else { WALKS_FOR_REPEATS };
        let estimate = sample.estimate(max_size, self.spec.max_duration, walks);
        // A later stretch of the stream may be busier than this one.
        verdict.next_due =
            Some((4 * records).max(records.saturating_add(estimate.occurrences as u64)).max(TRIGGERS[1].0));

        let occurrences = estimate.occurrences * scale;
        let about = if length.is_some() { "about" } else { "at least" };
        let work = format!(
            "max_size => {max_size} with max_duration => {} makes {about} {} occurrences",
            self.units(self.spec.max_duration),
            in_words(occurrences)
        );
        let (capacity, bound) = self.exec.spill_space().capacity();
        // Only the sample's own snippets count here, since the rest of the stream may repeat them.
        if self.keeps_states && estimate.min_bytes > capacity as f64 + self.exec.memory_limit() as f64 / 3.0 {
            let (needed, advice) =
                (HumanBytes(estimate.min_bytes as u64), self.advice(&sample, capacity as f64 / scale)?);
            verdict.refusal =
                Some(format!("{work}, whose snippets need at least {needed} of disk, and {bound}; {advice}"));
        } else if occurrences >= LONG && !std::mem::replace(&mut verdict.has_told, true) {
            let time = length_in_words(occurrences * seconds_each, true);
            let is_tight = self.keeps_states && view == View::Id && estimate.max_bytes * scale > capacity as f64;
            let risk = if is_tight { format!(", and may run out of disk, as {bound}") } else { String::new() };
            self.exec
                .monitor
                .note(&format!("{work}, which may take {time}{risk}; a lower max_size or max_duration is faster"));
        }
        Ok(())
    }

    /// A duration in units of time, as `max_duration` takes it.
    fn units(&self, duration: Duration) -> f64 {
        match duration {
            Duration::Ticks(ticks) => self.spec.clock.in_units(ticks as f64),
            Duration::Float(units) => units,
        }
    }

    /// Names the largest size, and the longest round duration, with which the sample would fit in `room` bytes.
    fn advice(&self, sample: &Sample, room: f64) -> Result<String> {
        let (max_size, units) = (self.spec.options.max_size, self.units(self.spec.max_duration));
        let fits = |size: usize, duration: Duration| {
            let is_counted = self.spec.options.view == View::Order && size <= MotifCounter::MAX_SIZE;
            let fits = |Estimate { max_bytes, .. }| max_bytes <= room / 2.0;
            is_counted || self.exec.monitor.is_cancelled() || fits(sample.estimate(size, duration, WALKS_FOR_ADVICE))
        };
        let size = (2..max_size).take_while(|&size| fits(size, self.spec.max_duration)).last().unwrap_or(1);
        let mut advice = format!("it would fit with max_size => {size}, max_duration => {units}");

        let round = (-9..18).flat_map(|power| [1, 2, 5].map(|digits| ExactDecimal { digits, places: -power }));
        let round = round.map(|length| Duration::new(self.spec.clock, length));
        let shorter: Vec<Duration> =
            round.filter(|&shorter| (units / 1e4..units).contains(&self.units(shorter))).collect();
        if let Some(&duration) = shorter[..shorter.partition_point(|&duration| fits(max_size, duration))].last() {
            advice += &format!(", or with max_size => {max_size}, max_duration => {}", self.units(duration));
        }
        self.exec.monitor.check_cancelled()?;
        Ok(advice)
    }
}

/// A large count to two or three digits, such as `9.7 billion`.
fn in_words(count: f64) -> String {
    let names = [(1e12, "trillion"), (1e9, "billion"), (1e6, "million")];
    match names.into_iter().find(|(size, _)| count >= *size) {
        _ if count >= 1e15 => format!("{count:.1e}"),
        Some((size, name)) => format!("{} {name}", rounded((count / size * 10.0).round() / 10.0)),
        None => rounded(count),
    }
}
