//! Updates in, scores out, one at a time: the state that `anomalies` and `watch` share.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alerts::{Alert, Sighting};
use super::detector::{Completed, Detector, Method};
use super::evidence::{AnomalyKind, StreamStats};
use super::levels::Levels;
use super::slab::KeyedSlab;
use super::surprise::Signs;
use crate::error::{CoreError, Result};
use crate::graph::dictionary::{Dictionary, EdgeKey};
use crate::graph::translate::Translator;
use crate::graph::update::Update;
use crate::measure::persistence::{Exponents, PersistenceState};
use crate::mining::extractor::{ExtractionMode, Extractor};
use crate::mining::hubs::HubGuard;
use crate::mining::occurrences::OccurrenceBuffer;
use crate::mining::params::{MiningParams, NodeView};
use crate::time::clock::{Clock, Tick};

/// A round estimate of the bytes that the largest detector keeps for each snippet or node.
const DETECTOR_BYTES: usize = 128;
/// States are loaded ahead for this many updates at a time, once there are more snippets than the cache holds. Both are
/// round values.
const LOOK_AHEAD: usize = 16;
const MAX_CACHED_SNIPPETS: usize = 10_000;

/// The method of scoring, and its parameters.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ScorerSettings {
    pub method: Method,
    pub exponents: Exponents,
    pub seed: u64,
}

/// One snippet that an update completed, as of that moment.
pub struct Scored<'a> {
    pub key: &'a [EdgeKey],
    pub state: &'a PersistenceState,
    pub elapsed: f64,
    pub score: f64,
    pub kind: AnomalyKind,
    pub level: u8,
    /// The alert that it raised, if the scorer raises alerts.
    pub alert: Option<Alert>,
}

/// One update that has been taken, and is yet to be scored.
pub struct Observed {
    key: [EdgeKey; 1],
    state: PersistenceState,
    signs: Signs,
}

impl Observed {
    /// Its score, without a level.
    #[inline]
    pub fn scored(&self, clock: Clock) -> Scored<'_> {
        let (score, kind) = self.signs.score(clock, &self.state);
        Scored { key: &self.key, state: &self.state, elapsed: self.signs.elapsed, score, kind, level: 0, alert: None }
    }
}

/// All that a scorer remembers, apart from its window and dictionary.
#[derive(Debug, Clone)]
pub struct ScorerState {
    pub snippets: KeyedSlab<PersistenceState>,
    /// The nodes, each with the time at which it was last seen.
    pub(super) nodes: KeyedSlab<Tick>,
    pub(super) detector: Detector,
    pub(super) levels: Levels,
    /// The times of the first and the latest update.
    pub extent: Option<(Tick, Tick)>,
    pub stats: StreamStats,
}

impl ScorerState {
    fn new(max_size: usize, detector: Detector) -> Self {
        let (snippets, nodes) = (KeyedSlab::new(max_size), KeyedSlab::new(1));
        Self { snippets, nodes, detector, levels: Levels::default(), extent: None, stats: StreamStats::default() }
    }
}

/// Finds and scores the snippets that each update of a stream completes.
pub struct Scorer {
    pub params: MiningParams,
    pub dictionary: Arc<Dictionary>,
    pub memory: ScorerState,
    /// Whether levels are worked out.
    pub wants_levels: bool,
    exponents: Exponents,
    extractor: Extractor,
    mode: ExtractionMode,
    guard: HubGuard,
    found: OccurrenceBuffer,
    /// The latest update's nodes and edge type, and the slot of the snippet that is that update alone.
    latest: Option<([u32; 3], usize)>,
    /// The slots whose states were last asked for ahead of their use.
    loading: [usize; LOOK_AHEAD],
    /// The larger snippets that the update completes, and by slot how many times.
    completed: Vec<usize>,
    counts: Vec<u64>,
}

impl Scorer {
    /// A scorer that has seen no update.
    pub fn new(params: MiningParams, settings: ScorerSettings, dictionary: Arc<Dictionary>) -> Self {
        let state = ScorerState::new(params.max_size, Detector::new(settings.method, settings.seed));
        let mode = ExtractionMode::for_counts(&params);
        Self {
            extractor: Extractor::new(&params, mode, Arc::clone(&dictionary)),
            guard: HubGuard::new(&params, mode),
            exponents: settings.exponents,
            wants_levels: true,
            found: OccurrenceBuffer::default(),
            latest: None,
            loading: [0; LOOK_AHEAD],
            completed: Vec::new(),
            counts: Vec::new(),
            mode,
            memory: state,
            dictionary,
            params,
        }
    }

    /// A scorer that has seen no update, and that raises alerts in place of scores.
    pub fn for_alerts(params: MiningParams, dictionary: Arc<Dictionary>) -> Self {
        let mut scorer =
            Self::new(params, ScorerSettings { method: Method::Freq, exponents: Exponents::ONES, seed: 0 }, dictionary);
        (scorer.memory.detector, scorer.wants_levels) = (Detector::Alerts(Box::default()), false);
        scorer
    }

    /// `update` as it is to be scored. Some methods weigh the two ends differently, so without direction the lesser name
    /// comes first. In the label view the key is made from `kind`, which has both labels.
    #[inline]
    pub fn turned(&self, update: Update) -> Update {
        let is_turned =
            !self.dictionary.directed && self.dictionary.names.read().compare(update.src, update.dst, false).is_gt();
        if is_turned { Update { src: update.dst, dst: update.src, ..update } } else { update }
    }

    /// Starts to load the states of the `updates` after `row`, so that scoring seldom waits for memory. Call it for each
    /// row before that is scored. It changes no score.
    #[inline]
    pub fn look_ahead(&mut self, updates: &[Update], row: usize) {
        if row.is_multiple_of(LOOK_AHEAD) && self.memory.snippets.len() >= MAX_CACHED_SNIPPETS {
            // Each step loads for the one after the next, so that there is time.
            let start = if row == 0 { 0 } else { row + 2 * LOOK_AHEAD };
            for step in
                updates[..updates.len().min(row + 3 * LOOK_AHEAD)].get(start..).unwrap_or(&[]).chunks(LOOK_AHEAD)
            {
                self.load(step);
            }
        }
    }

    /// Starts to load the states of up to `LOOK_AHEAD` updates, and what the states of the last call point to.
    fn load(&mut self, updates: &[Update]) {
        let ScorerState { snippets, detector, .. } = &self.memory;
        if let Detector::Alerts(alerter) = detector {
            for &slot in &self.loading {
                alerter.prefetch_times(slot);
            }
        }
        // The look-ups have a loop of their own, in which their waits overlap.
        for (slot, update) in self.loading.iter_mut().zip(updates) {
            *slot = snippets.likely_slot(&[self.extractor.code(update)]).unwrap_or(0);
        }
        for &slot in &self.loading {
            snippets.prefetch(slot);
            detector.prefetch(slot);
        }
    }

    /// Scores the snippet that is the stream's next update alone. Call `score_larger` next.
    #[inline]
    pub fn score_single(&mut self, update: &Update) -> Scored<'_> {
        let slot = self.begin(update);
        self.score(slot, update.ts, 1)
    }

    /// Takes the stream's next `updates` as `score_single` does, but leaves the costly end of scoring to the caller. It
    /// takes none and returns `None` unless the method is `perennial` and the snippets are single updates.
    pub fn observe(&mut self, updates: &[Update]) -> Option<Vec<Observed>> {
        if self.extractor.has_window() || !matches!(self.memory.detector, Detector::Perennial(..)) {
            return None;
        }
        let mut observed = Vec::with_capacity(updates.len());
        for (row, update) in updates.iter().enumerate() {
            self.look_ahead(updates, row);
            let slot = self.begin(&self.turned(*update));
            let ScorerState { snippets, detector, stats, .. } = &mut self.memory;
            let Detector::Perennial(surprise, partners) = detector else { return None };
            let state = &mut snippets.values[slot];
            state.record(self.params.clock, update.ts, 1);
            let signs = surprise.observe(stats, slot, (1, state.frequency == 1), partners.ratio(stats));
            observed.push(Observed { state: *state, key: [snippets.keys[slot]], signs });
        }
        Some(observed)
    }

    /// Counts the stream's next update, and returns the slot of the snippet that is that update alone.
    #[inline(always)]
    fn begin(&mut self, update: &Update) -> usize {
        let state = &mut self.memory;
        let (first, before) = state.extent.unwrap_or((update.ts, update.ts));
        let is_new_time = state.extent.is_none() || update.ts != before;
        state.stats.step = 0.0;
        if is_new_time {
            state.extent = Some((first, update.ts));
            state.stats.elapsed = self.params.interval.elapsed(self.params.clock, first, update.ts);
            state.stats.step = self.params.clock.units_between(before, update.ts);
            state.stats.distinct_times += 1;
        }
        let edge = [update.src, update.dst, update.kind];
        let slot = match self.latest {
            Some((same, slot)) if same == edge => slot,
            _ => {
                let src = state.nodes.slot(&[update.src.into()], update.ts);
                state.stats.nodes = [src, state.nodes.slot(&[update.dst.into()], update.ts)];
                state.snippets.slot(&[self.extractor.code(update)], PersistenceState::new(update.ts, 0))
            }
        };
        self.latest = Some((edge, slot));
        state.stats.nodes.iter().for_each(|&node| state.nodes.values[node] = update.ts);
        state.stats.updates += 1;
        state.stats.occurrences += 1.0;
        state.detector.begin(&state.stats, state.snippets.values[slot].frequency == 0);
        slot
    }

    #[inline]
    fn score(&mut self, slot: usize, ts: Tick, count: u64) -> Scored<'_> {
        let ScorerState { snippets, detector, levels, stats, .. } = &mut self.memory;
        snippets.values[slot].record(self.params.clock, ts, count);
        let state = &snippets.values[slot];
        let (score, kind) = detector.score(stats, &self.params, self.exponents, Completed { slot, state, count });
        let level = if self.wants_levels { levels.level(score) } else { 0 };
        let key = snippets.key(slot);
        let alert = match detector {
            Detector::Alerts(alerter) => {
                let is_edge = key.len() == 1 && self.params.view == NodeView::Id;
                alerter.see(
                    stats,
                    Sighting { slot, frequency: state.frequency, is_new: state.frequency == count, is_edge },
                )
            }
            _ => None,
        };
        Scored { key, state, elapsed: stats.elapsed, score, kind, level, alert }
    }

    /// Scores the other snippets that the update completes, smallest first. If it is refused at a hub,
    /// it stays in the window, and the scorer can go on.
    #[inline]
    pub fn score_larger(&mut self, update: &Update, mut scored: impl FnMut(Scored)) -> Result<()> {
        if !self.extractor.has_window() {
            return Ok(());
        }
        self.gather(update)?;
        let mut completed = std::mem::take(&mut self.completed);
        self.memory.stats.occurrences += completed.iter().map(|&slot| self.counts[slot] as f64).sum::<f64>();
        for slot in completed.drain(..) {
            let count = std::mem::take(&mut self.counts[slot]);
            if self.memory.snippets.values[slot].frequency.saturating_add(count) > i64::MAX as u64 {
                return Err(CoreError::CountOverflow { snippet: self.dictionary.text(self.memory.snippets.key(slot)) });
            }
            scored(self.score(slot, update.ts, count));
        }
        self.completed = completed;
        Ok(())
    }

    fn gather(&mut self, update: &Update) -> Result<()> {
        let snippets = &mut self.memory.snippets;
        self.found.clear();
        self.extractor.begin(update, &mut self.found)?;
        if let Err(refusal) = self.guard.check(&self.extractor.window, &self.dictionary) {
            self.extractor.abandon();
            return Err(refusal);
        }
        loop {
            let is_done = self.extractor.resume(&mut self.found);
            let mut larger: Vec<_> = self.found.iter().filter(|found| found.key.len() > 1).collect();
            if self.mode == ExtractionMode::Motifs {
                // The order in which motifs are counted depends on caches, and scores must not.
                larger.sort_by_cached_key(|found| self.dictionary.text(found.key));
            }
            for found in larger {
                let slot = snippets.slot(found.key, PersistenceState::new(update.ts, 0));
                self.counts.resize(snippets.values.len(), 0);
                if self.counts[slot] == 0 {
                    self.completed.push(slot);
                }
                self.counts[slot] = self.counts[slot].saturating_add(found.count);
            }
            self.found.clear();
            if is_done {
                self.completed.sort_by_key(|&slot| snippets.key(slot).len());
                return Ok(());
            }
        }
    }

    /// Keeps at most `most` snippets and twice as many nodes, dropping those unseen for longest. Returns how
    /// many snippets were dropped.
    #[inline]
    pub fn cap(&mut self, most: usize) -> usize {
        let fits = self.memory.snippets.len() <= most && self.memory.nodes.len() <= most.saturating_mul(2);
        if fits { 0 } else { self.shrink_to(most) }
    }

    #[cold]
    fn shrink_to(&mut self, most: usize) -> usize {
        let ScorerState { snippets, nodes, detector, .. } = &mut self.memory;
        let stale = drop_stalest(snippets, most, |state| state.last);
        let stale_nodes = drop_stalest(nodes, most.saturating_mul(2), |last| *last);
        detector.forget(&stale, &stale_nodes);
        self.latest = None;
        stale.len()
    }

    /// The states that the snippets of some next `updates` would have after them. The scorer stays as it is.
    pub fn states_after(&self, updates: impl Iterator<Item = Update>) -> Result<KeyedSlab<PersistenceState>> {
        let mut extractor = Extractor::new(&self.params, self.mode, Arc::clone(&self.dictionary));
        for update in self.extractor.window.updates_in_order() {
            extractor.remember(&update);
        }
        let (known, mut states) = (&self.memory.snippets, KeyedSlab::new(self.params.max_size));
        let mut found = OccurrenceBuffer::default();
        for update in updates {
            extractor.begin(&update, &mut found)?;
            let is_refused = extractor.has_window() && self.guard.check(&extractor.window, &self.dictionary).is_err();
            if is_refused {
                extractor.abandon();
            }
            let mut is_done = false;
            while !is_done {
                is_done = extractor.resume(&mut found);
                for found in found.iter().filter(|found| !is_refused || found.key.len() == 1) {
                    let before =
                        known.find(found.key).map_or(PersistenceState::new(update.ts, 0), |slot| known.values[slot]);
                    let slot = states.slot(found.key, before);
                    states.values[slot].record(self.params.clock, update.ts, found.count);
                }
                found.clear();
            }
        }
        Ok(states)
    }

    /// Gives the scorer a dictionary that holds only the names that it still uses.
    pub fn drop_unused_names(&mut self) {
        let empty = ScorerState::new(1, Detector::Freq);
        let (state, window) = (std::mem::replace(&mut self.memory, empty), self.window());
        self.restore(state, &window, &Arc::clone(&self.dictionary));
    }

    /// The updates in the window, oldest first.
    pub fn window(&self) -> Vec<Update> {
        self.extractor.window.updates_in_order().collect()
    }

    /// Resumes from a saved state and window whose ids belong to `from`. The scorer gets a new dictionary that
    /// holds only the names that they use.
    pub fn restore(&mut self, mut state: ScorerState, window: &[Update], from: &Dictionary) {
        self.dictionary = Arc::default();
        let mut translator = Translator::new(from, &self.dictionary, self.params.view == NodeView::Label);
        state.snippets.rekey(|edge_key| translator.code(edge_key));
        state.nodes.rekey(|id| translator.name(id as u32).into());
        self.extractor = Extractor::new(&self.params, self.mode, Arc::clone(&self.dictionary));
        for update in window {
            self.extractor.remember(&translator.update(update));
        }
        self.memory = state;
        self.latest = None;
    }

    /// An estimate of the memory that the scorer takes without its dictionary, in bytes.
    pub fn bytes(&self) -> usize {
        let ScorerState { snippets, nodes, .. } = &self.memory;
        let detector = (snippets.values.len() + nodes.values.len()) * DETECTOR_BYTES;
        snippets.bytes() + nodes.bytes() + detector + self.counts.capacity() * 8 + self.extractor.bytes()
    }
}

/// If the slab holds more than `most` keys, drops those unseen for longest, and returns their slots, sorted. It
/// goes a round tenth below `most`, so that the search is rare.
fn drop_stalest<T>(slab: &mut KeyedSlab<T>, most: usize, last_seen: impl Fn(&T) -> Tick) -> Vec<usize> {
    if slab.len() <= most {
        return Vec::new();
    }
    let (mut slots, excess): (Vec<usize>, _) = (slab.slots().collect(), slab.len() - most + most / 10);
    slots.select_nth_unstable_by_key(excess - 1, |&slot| (last_seen(&slab.values[slot]), slot));
    slots.truncate(excess);
    slots.sort_unstable();
    for &slot in &slots {
        slab.remove(slot);
    }
    slots
}
