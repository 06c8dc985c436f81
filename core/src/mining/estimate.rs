//! Estimates how many occurrences a stream has, and how much room the states of its snippets need.
//!
//! A *walk* follows one random path through the enumerator's choices for one update. The product of the numbers of
//! choices on the way is an unbiased estimate of the sets at that depth (Knuth 1975). Busy updates get more walks.
//!
//! In the id view, each sampled occurrence then counts as its share of its snippet, and the shares of all add up to
//! the number of snippets. In the other views, the repeats within the sample give a lower bound (Chao 1984).

use hashbrown::HashMap;

use super::extractor::{ExtractionMode, Extractor};
use super::params::{MiningParams, NodeView};
use super::window::{Position, Slot, Window};
use crate::graph::dictionary::{Dictionary, EdgeKey};
use crate::graph::update::Update;
use crate::hash::hash;
use crate::time::interval::Duration;

/// The entries that all walks together may look at. This round number keeps an estimate well under a second.
const STEP_BUDGET: f64 = 2e7;
/// Fewer walks than this say too little, whatever they cost.
const MIN_WALKS: f64 = 200.0;
/// A snippet that starts at more updates than this is taken to need no room, since counting them is the main cost.
const MAX_STARTS: usize = 1024;
/// The bytes of a record after its key, for a snippet that occurs once, and for one with a whole state.
const RECORD_BYTES: [f64; 2] = [8.0, 48.0];

/// The work of mining the snippets of two or more updates. A run of equal updates counts as one.
#[derive(Debug, Clone, Copy, Default)]
pub struct Estimate {
    pub occurrences: f64,
    /// The bytes that one record for each snippet takes, or less. No aggregation can do with fewer.
    pub min_bytes: f64,
    /// The bytes that an aggregation takes at its fullest, or more.
    pub max_bytes: f64,
}

/// Some consecutive updates of a stream, from which estimates are made.
pub struct Sample {
    updates: Vec<Update>,
    /// The key of each update alone.
    keys: Vec<EdgeKey>,
    /// In the id view, the numbers of the updates that have each key.
    by_key: HashMap<EdgeKey, Vec<u32>>,
    view: NodeView,
}

impl Sample {
    /// The updates must be in stream order.
    pub fn new(updates: Vec<Update>, params: &MiningParams, dictionary: std::sync::Arc<Dictionary>) -> Self {
        let extractor = Extractor::new(params, ExtractionMode::Counts, dictionary);
        let keys: Vec<EdgeKey> = updates.iter().map(|update| extractor.code(update)).collect();
        let mut by_key = HashMap::<EdgeKey, Vec<u32>>::new();
        if params.view == NodeView::Id {
            for (number, &key) in (0..).zip(&keys) {
                by_key.entry(key).or_default().push(number);
            }
        }
        Self { updates, keys, by_key, view: params.view }
    }

    /// Shows `visit` the window after each update, with how busy that update's nodes are. Entries carry their numbers.
    fn replay(&self, max_duration: Duration, mut visit: impl FnMut(&Window, f64)) {
        let mut window = Window::new(max_duration);
        for (number, update) in (0..).zip(&self.updates) {
            window.push(update, number);
            let [src, dst] = window.entry(window.newest()).ends.map(|slot| window.node(slot).entries - 1);
            visit(&window, f64::from(src + dst));
        }
    }

    /// Estimates from up to `max_walks` walks. The same sample always gives the same estimate.
    pub fn estimate(&self, max_size: usize, max_duration: Duration, max_walks: usize) -> Estimate {
        // A higher power would leave the quieter updates without walks.
        let importance = |degree: f64| degree.powi(max_size.min(4) as i32 - 1);
        let (mut total, mut steps) = (0.0, 0.0);
        self.replay(max_duration, |_, degree| {
            total += importance(degree);
            steps += importance(degree) * degree * max_size as f64;
        });
        if total == 0.0 || max_size == 1 {
            return Estimate::default();
        }
        let spacing = total / (STEP_BUDGET * total / steps).max(MIN_WALKS).min(max_walks as f64);
        let (mut due, mut draws) = (spacing / 2.0, 0);
        let (mut occurrences, mut bytes_by_walk, mut seen) = (0.0, Vec::new(), HashMap::<u64, u32>::new());
        self.replay(max_duration, |window, degree| {
            due -= importance(degree);
            while due < 0.0 {
                due += spacing;
                let mut bytes = 0.0;
                walk(window, max_size, &mut draws, |members, sets| {
                    let weight = sets * spacing / importance(degree);
                    occurrences += weight;
                    if self.view == NodeView::Id {
                        bytes += weight * self.share_of_record(members, max_duration);
                    } else {
                        *seen.entry(self.digest(members)).or_default() += 1;
                    }
                });
                bytes_by_walk.push(bytes);
            }
        });
        let unmerged = occurrences * (8.0 * max_size as f64 + RECORD_BYTES[0]);
        if self.view != NodeView::Id {
            let with_count = |count| seen.values().filter(|&&other| other == count).count() as f64;
            // A quarter of the bound allows for a sample that happens to have few repeats.
            let snippets = (with_count(1).powi(2) / (2.0 * (with_count(2) + 1.0)) / 4.0).min(occurrences);
            return Estimate { occurrences, min_bytes: snippets * (16.0 + RECORD_BYTES[0]), max_bytes: unmerged };
        }
        // A few lucky walks can make most of the sum, so the lower figure goes without them.
        bytes_by_walk.sort_unstable_by(f64::total_cmp);
        let trimmed: f64 = bytes_by_walk[..bytes_by_walk.len() * 199 / 200].iter().sum();
        // Records are merged only when that shrinks them to a third, and this is tried each time that they double.
        let unshrunk = 6.0 * bytes_by_walk.iter().sum::<f64>() + unmerged / MAX_STARTS as f64;
        Estimate { occurrences, min_bytes: 0.8 * trimmed, max_bytes: unshrunk.min(unmerged) }
    }

    /// One occurrence's part of the bytes of its snippet's record. The parts of all its occurrences make the whole.
    fn share_of_record(&self, members: &[u32], max_duration: Duration) -> f64 {
        let lists: Vec<&[u32]> = members.iter().map(|&member| &self.by_key[&self.keys[member as usize]][..]).collect();
        let starts = self.count_starts(&lists, max_duration);
        if starts > MAX_STARTS {
            return 0.0;
        }
        let occurrences = starts as f64 * self.count_from(members[0], &lists[1..], max_duration);
        (8.0 * members.len() as f64 + RECORD_BYTES[usize::from(occurrences > 1.0)]) / occurrences
    }

    fn is_within(&self, first: u32, last: u32, max_duration: Duration) -> bool {
        max_duration.covers(self.updates[first as usize].ts, self.updates[last as usize].ts)
    }

    /// At how many updates an occurrence starts that takes one update from each list in turn.
    fn count_starts(&self, lists: &[&[u32]], max_duration: Duration) -> usize {
        let (mut firsts, mut starts) = (lists[0], 0);
        while let Some(&first) = firsts.first()
            && starts <= MAX_STARTS
        {
            let next_in =
                |before: u32, list: &&[u32]| list.get(list.partition_point(|&other| other <= before)).copied();
            let Some(last) = lists[1..].iter().try_fold(first, next_in) else { break };
            if self.is_within(first, last, max_duration) {
                starts += 1;
                firsts = &firsts[1..];
            } else {
                // No later start ends sooner.
                firsts = &firsts
                    [firsts.partition_point(|&other| other < last && !self.is_within(other, last, max_duration))..];
            }
        }
        starts
    }

    /// How many occurrences start at `first` and go on with one update from each list in turn.
    fn count_from(&self, first: u32, lists: &[&[u32]], max_duration: Duration) -> f64 {
        let mut ways_to = vec![(first, 1.0)];
        for list in lists {
            let later = &list[list.partition_point(|&other| other <= first)..];
            let (mut earlier, mut ways) = (ways_to.iter().peekable(), 0.0);
            let mut next = Vec::new();
            for &number in later.iter().take_while(|&&number| self.is_within(first, number, max_duration)) {
                while let Some((_, more)) = earlier.next_if(|(before, _)| *before < number) {
                    ways += more;
                }
                next.push((number, ways));
            }
            ways_to = next;
        }
        ways_to.iter().map(|(_, ways)| ways).sum()
    }

    /// A number that is the same for all occurrences of one snippet.
    fn digest(&self, members: &[u32]) -> u64 {
        let (mut nodes, mut digest) = (Vec::new(), 0);
        for &member in members {
            let update = &self.updates[member as usize];
            digest = hash(&[digest, self.keys[member as usize]]);
            if self.view == NodeView::Order {
                for node in [update.src, update.dst] {
                    if !nodes.contains(&node) {
                        nodes.push(node);
                    }
                    digest = hash(&[digest, nodes.iter().take_while(|&&other| other != node).count() as u64]);
                }
            }
        }
        digest
    }
}

/// Grows one random set from the window's newest entry, as the enumerator would. At each size, `visit` gets the
/// numbers of its updates in order, and how many sets it stands for.
fn walk(window: &Window, max_size: usize, draws: &mut u64, mut visit: impl FnMut(&[u32], f64)) {
    let (mut candidates, mut nodes) = (vec![window.newest()], Vec::<Slot>::new());
    let (mut members, mut sets) = (Vec::<u32>::new(), 1.0);
    while !candidates.is_empty() {
        *draws += 1;
        sets *= candidates.len() as f64;
        let at = hash(&[*draws]) as usize % candidates.len();
        let (position, entry): (Position, _) = (candidates[at], window.entry(candidates[at]));
        candidates.drain(..=at);
        members.insert(members.partition_point(|&other| u64::from(other) < entry.code), entry.code as u32);
        if members.len() > 1 {
            visit(&members, sets);
        }
        if members.len() == max_size {
            return;
        }
        for slot in entry.ends {
            if !nodes.contains(&slot) {
                let unseen = window.at(slot).filter(|(_, other)| !nodes.iter().any(|&known| other.touches(known)));
                candidates.extend(unseen.map(|(other, _)| other).filter(|&other| other != position));
                nodes.push(slot);
            }
        }
    }
}
