//! Counts the temporal motifs of up to three updates that the newest one completes, without listing them.
//!
//! Seen from the newest update `u->v`, an older one is *near* if it touches `u` or `v`, and its other
//! end, if any, is called `x`. One at `x` that is not near is *far*, and its other end is called `y`.
//! An update's *class* is its two ends in these terms, with its edge type. A motif is then fixed by
//! two classes in their order, and for two near ones by whether they share `x`:
//!
//! ```text
//! u->x, x->v, same x     a triangle        0->1; 1->2; 0->2
//! u->x, x->v, other x    a path            0->1; 2->3; 0->3
//! x->y, u->x             a path via far    0->1; 2->0; 2->3
//! ```
//!
//! One pass over the near updates counts all pairs of classes, and one over each `x` counts those
//! that meet there. The cost is linear in the near updates, for a given number of edge types. With few edge types and
//! many near updates, `adjacency.rs` gives the same counts several times faster.

use std::sync::LazyLock;

use super::adjacency::Adjacency;
use super::classes::{Class, ClassCounts, U, V, X, pairs_among};
use super::enumerator::place_id;
use super::occurrences::{OccurrenceBuffer, one_more};
use super::prefix_counts::{Direction, PrefixCountIndex};
use super::window::{Entry, Position, Slot, Window};
use crate::graph::dictionary::{Dictionary, EdgeKey, FEW_TYPES, usual_code};

const NONE: u32 = u32::MAX;
/// Past this many near classes, motifs are listed instead. It is a round value that bounds the tables of pairs,
/// which grow with its square.
const MAX_CLASSES: usize = 2048;
/// With fewer near entries than this, and fewer in the window, lists of the nodes' updates save nothing. They are round
/// values.
const MIN_LISTED_NEAR: u32 = 24;
const MIN_LISTED_WINDOW: usize = 1000;

/// The lists of the nodes' updates, for as many edge types as the stream has shown.
#[derive(Debug)]
enum Lists {
    One(Box<Adjacency<1>>),
    Two(Box<Adjacency<2>>),
    Four(Box<Adjacency<4>>),
    TooManyTypes,
}

#[derive(Debug, Clone, Copy)]
struct Near {
    position: Position,
    class: u32,
    count: u32,
    /// The next newer near entry with the same `x`.
    newer_at_x: u32,
}

/// The classes around one update and the counts of their pairs.
#[derive(Debug, Default)]
struct Pairs {
    /// The classes met so far, near ones first.
    classes: Vec<Class>,
    near_classes: usize,
    /// Each class's position in `classes`, indexed by `Class::index`.
    numbers: Vec<u32>,
    /// The number of updates in each near class.
    totals: Vec<u64>,
    /// The number of pairs of near updates, indexed by the earlier class and then the later.
    all: Vec<u64>,
    /// Pairs that meet at one `x`. A class's row counts it before each near class, and then, if it
    /// is far, after each.
    meeting: Vec<u64>,
    /// The classes met so far at the `x` being walked, and their counts.
    met: Vec<(usize, u64)>,
}

impl Pairs {
    fn reset(&mut self) {
        for class in self.classes.drain(..) {
            self.numbers[class.index()] = NONE;
        }
    }

    #[inline]
    fn number(&mut self, class: Class) -> u32 {
        if class.index() >= self.numbers.len() {
            self.numbers.resize(class.index() + 16, NONE);
        }
        let number = &mut self.numbers[class.index()];
        if *number == NONE {
            *number = self.classes.len() as u32;
            self.classes.push(class);
        }
        *number
    }

    /// Counts the updates in each near class, and with `with_pairs` their pairs. `near` is newest first.
    fn count_near(&mut self, near: &[Near], with_pairs: bool) {
        let width = self.classes.len();
        self.near_classes = width;
        let cells = if with_pairs { width * width } else { 0 };
        for (table, length) in [(&mut self.totals, width), (&mut self.all, cells), (&mut self.meeting, 2 * cells)] {
            table.clear();
            table.resize(length, 0);
        }
        for run in near.chunk_by(|a, b| a.class == b.class) {
            let (class, count) = (run[0].class as usize, run.iter().map(|near| u64::from(near.count)).sum::<u64>());
            if with_pairs {
                let row = &mut self.all[class * width..][..width];
                row.iter_mut().zip(&self.totals).for_each(|(pairs, later)| *pairs += count * later);
                row[class] += pairs_among(count);
            }
            self.totals[class] += count;
        }
    }

    /// Counts updates of one class against the later ones met at the same `x`.
    #[inline]
    fn meet(&mut self, class: usize, count: u64) {
        let width = self.near_classes;
        let row = |class: usize| class * 2 * width;
        if class < width {
            self.meeting[row(class) + class] += pairs_among(count);
        } else if self.meeting.len() <= row(class) {
            self.meeting.resize(row(class + 1), 0);
        }
        let mut is_new = true;
        for (later, later_count) in &mut self.met {
            if *later < width {
                self.meeting[row(class) + *later] += count * *later_count;
            } else if class < width {
                self.meeting[row(*later) + width + class] += count * *later_count;
            }
            if *later == class {
                (*later_count, is_new) = (*later_count + count, false);
            }
        }
        if is_new {
            self.met.push((class, count));
        }
    }
}

impl ClassCounts for Pairs {
    fn near(&self) -> impl Iterator<Item = (Class, u64)> {
        self.classes.iter().copied().zip(self.totals.iter().copied())
    }

    #[inline]
    fn for_each_pair(&self, mut motif: impl FnMut(Class, Class, u64)) {
        let width = self.near_classes;
        let near = &self.classes[..width];
        for (at, (&class, meeting)) in self.classes.iter().zip(self.meeting.chunks_exact(2 * width.max(1))).enumerate()
        {
            for (other, &near) in near.iter().enumerate() {
                motif(class, near, meeting[other]);
                if at >= width {
                    motif(near, class, meeting[width + other]);
                } else {
                    motif(class, near.apart_from(class), self.all[at * width + other] - meeting[other]);
                }
            }
        }
    }
}

/// Counts the motifs that the newest update completes, without listing their occurrences.
#[derive(Debug)]
pub struct MotifCounter {
    max_size: usize,
    pairs: Pairs,
    near: Vec<Near>,
    /// The nodes `x` at which updates may meet.
    xs: Vec<Slot>,
    /// For the `x` in each slot, its oldest near entry and how many near entries it has.
    near_at: Vec<(u32, u32)>,
    prefix_counts: PrefixCountIndex,
    lists: Lists,
}

impl MotifCounter {
    /// The most updates in a motif that can be counted.
    pub const MAX_SIZE: usize = 3;
    /// With fewer updates in the window than this, no count of pairs can overflow.
    pub const MAX_UPDATES: u64 = 1 << 32;

    /// A counter of motifs of up to `max_size` updates.
    pub fn new(max_size: usize) -> Self {
        let (pairs, near, xs, near_at, prefix_counts) = Default::default();
        Self { max_size, pairs, near, xs, near_at, prefix_counts, lists: Lists::One(Box::default()) }
    }

    /// An estimate of the memory that it takes beside the window, in bytes.
    pub fn bytes(&self) -> usize {
        match &self.lists {
            Lists::One(lists) => lists.bytes(),
            Lists::Two(lists) => lists.bytes(),
            Lists::Four(lists) => lists.bytes(),
            Lists::TooManyTypes => 0,
        }
    }

    /// Records the motifs of two or more that the window's newest entry completes. Returns false,
    /// having recorded nothing, if they are too varied to count. Records carry no `first_ts`.
    #[inline]
    pub fn count(&mut self, window: &Window, dictionary: &Dictionary, found: &mut OccurrenceBuffer) -> bool {
        let newest = window.entry(window.newest());
        if newest.count == 1 && newest.ends.iter().all(|&slot| window.node(slot).entries == 1) {
            return true;
        }
        let [u, v] = newest.ends.map(|slot| window.node(slot));
        let fits_32_bits = (u.updates + v.updates).saturating_mul(window.updates()) < 1 << 32;
        let is_busy =
            self.max_size > 2 && (u.entries + v.entries >= MIN_LISTED_NEAR || window.live().len() >= MIN_LISTED_WINDOW);
        if is_busy && fits_32_bits && self.count_from_lists(window, dictionary, found) {
            found.spend((u.entries + v.entries) as usize);
            return true;
        }
        self.gather(window, newest);
        if self.pairs.classes.len() > MAX_CLASSES {
            return false;
        }
        self.pairs.count_near(&self.near, self.max_size > 2);
        if self.max_size > 2 {
            (0..self.xs.len()).for_each(|at| self.walk(window, newest, self.xs[at]));
        }
        found.spend(self.near.len());
        record(&self.pairs, self.max_size, newest, dictionary, found);
        true
    }

    /// Records the motifs by the lists of the nodes' updates, and returns whether there are few enough edge types for that.
    fn count_from_lists(&mut self, window: &Window, dictionary: &Dictionary, found: &mut OccurrenceBuffer) -> bool {
        fn counts<const TYPES: usize>(
            lists: &mut Adjacency<TYPES>,
            (window, dictionary, found): (&Window, &Dictionary, &mut OccurrenceBuffer),
        ) -> bool {
            let is_counted = lists.count(window);
            if is_counted {
                record(lists, MotifCounter::MAX_SIZE, window.entry(window.newest()), dictionary, found);
            }
            is_counted
        }
        loop {
            let (is_counted, wider): (bool, fn() -> Lists) = match &mut self.lists {
                Lists::One(lists) => (counts(lists, (window, dictionary, found)), || Lists::Two(Box::default())),
                Lists::Two(lists) => (counts(lists, (window, dictionary, found)), || Lists::Four(Box::default())),
                Lists::Four(lists) => (counts(lists, (window, dictionary, found)), || Lists::TooManyTypes),
                Lists::TooManyTypes => return false,
            };
            if is_counted {
                return true;
            }
            self.lists = wider();
        }
    }

    /// Merges the chains of `u` and `v`, newest first.
    fn gather(&mut self, window: &Window, newest: &Entry) {
        self.pairs.reset();
        self.near.clear();
        for x in self.xs.drain(..) {
            self.near_at[x as usize] = (NONE, 0);
        }
        if self.near_at.len() < window.slots() {
            self.near_at.resize(window.slots(), (NONE, 0));
        }
        let [u, v] = newest.ends;
        let (mut at_u, mut at_v) = (newest.previous_at(u), newest.previous_at(v));
        while at_u.max(at_v) >= window.start() {
            let position = at_u.max(at_v);
            let entry = window.entry(position);
            at_u = if at_u == position { entry.previous_at(u) } else { at_u };
            at_v = if at_v == position { entry.previous_at(v) } else { at_v };
            let class = near_class(newest, entry);
            let mut near = Near { position, class: self.pairs.number(class), count: entry.count, newer_at_x: NONE };
            if class.has_x() {
                let x = entry.ends[usize::from(class.ends[1] == X)];
                // An update that is alone at its `x` meets nothing there.
                if window.node(x).updates > 1 {
                    let (oldest, entries) = &mut self.near_at[x as usize];
                    near.newer_at_x = std::mem::replace(oldest, self.near.len() as u32);
                    *entries += 1;
                    if *entries == 1 {
                        self.xs.push(x);
                    }
                }
            }
            self.near.push(near);
        }
    }

    /// Counts the pairs that meet at `x`.
    #[inline]
    fn walk(&mut self, window: &Window, newest: &Entry, x: Slot) {
        self.pairs.met.clear();
        // Searching pays only where far entries greatly outnumber near ones. Both numbers are round values.
        if window.node(x).entries > 16 + 8 * self.near_at[x as usize].1 {
            self.look_up(window, x);
            return;
        }
        for (_, entry) in window.at(x) {
            let is_near = newest.ends.iter().any(|&slot| entry.touches(slot));
            let class =
                if is_near { near_class(newest, entry) } else { Class::far(Direction::of(entry, x), entry.kind) };
            let class = self.pairs.number(class);
            self.pairs.meet(class as usize, entry.count.into());
        }
    }

    /// As `walk`, for a busy `x`: the far updates between one near entry and the next are looked up.
    fn look_up(&mut self, window: &Window, x: Slot) {
        let oldest_first = std::iter::successors(self.near.get(self.near_at[x as usize].0 as usize), |near| {
            self.near.get(near.newer_at_x as usize)
        });
        let near: Vec<&Near> = oldest_first.collect();
        let counts = self.prefix_counts.counts(window, x);
        let mut end = window.newest();
        for near in near.into_iter().rev().map(Some).chain([None]) {
            let start = near.map_or(window.start(), |near| near.position + 1);
            for prefix in counts {
                let count = prefix.updates_in(start..end);
                if count > 0 {
                    let class = self.pairs.number(Class::far(prefix.direction, prefix.kind));
                    self.pairs.meet(class as usize, count);
                }
            }
            if let Some(near) = near {
                self.pairs.meet(near.class as usize, near.count.into());
                end = near.position;
            }
        }
    }
}

/// Records the motifs of two up to `max_size` updates that `newest` completes.
fn record(
    counts: &impl ClassCounts,
    max_size: usize,
    newest: &Entry,
    dictionary: &Dictionary,
    found: &mut OccurrenceBuffer,
) {
    let (own, ts) = (near_class(newest, newest), newest.ts);
    let once = u64::from(newest.count);
    let twice = one_more(once, newest.count, 1);
    for (class, total) in counts.near() {
        found.push(&key(dictionary, [class, own]), ts, total.saturating_mul(once), ts);
    }
    if twice > 0 {
        found.push(&key(dictionary, [own, own]), ts, twice, ts);
    }
    if max_size == 2 {
        return;
    }
    let mut triple = |a, b, count| found.push(&key(dictionary, [a, b, own]), ts, count, ts);
    counts.for_each_pair(|earlier, later, pairs| {
        if pairs > 0 {
            triple(earlier, later, pairs.saturating_mul(once));
        }
    });
    if twice > 0 {
        for (class, total) in counts.near() {
            triple(class, own, total.saturating_mul(twice));
        }
    }
    if newest.count > 2 {
        triple(own, own, one_more(twice, newest.count, 2));
    }
}

#[inline]
fn near_class(newest: &Entry, entry: &Entry) -> Class {
    let end = |slot| {
        if slot == newest.ends[0] {
            U
        } else if slot == newest.ends[1] {
            V
        } else {
            X
        }
    };
    Class { ends: entry.ends.map(end), kind: entry.kind }
}

/// For the ends of three updates, two bits each, the names of their places. Fewer updates take the first few.
static PLACES: LazyLock<[[u8; 6]; 1 << 12]> = LazyLock::new(|| {
    std::array::from_fn(|ends| {
        let (mut places, mut count) = ([usize::MAX; 4], 0);
        std::array::from_fn(|at| {
            let place = &mut places[ends >> (2 * at) & 3];
            *place = count.min(*place);
            count = count.max(*place + 1);
            place_id(*place) as u8
        })
    })
});

#[inline(always)]
fn key<const SIZE: usize>(dictionary: &Dictionary, classes: [Class; SIZE]) -> [EdgeKey; SIZE] {
    let pack = |ends: usize, class: &Class| ends << 4 | usize::from(class.ends[1] << 2 | class.ends[0]);
    let (places, mut key) = (PLACES[classes.iter().rev().fold(0, pack) % PLACES.len()], [0; SIZE]);
    // Nearly always, a key needs none of the dictionary's tests.
    let is_usual = dictionary.directed && classes.iter().fold(0, |bits, class| bits | class.kind) < FEW_TYPES;
    for at in 0..SIZE {
        let (src, dst, kind) = (places[2 * at].into(), places[2 * at + 1].into(), classes[at].kind);
        key[at] = if is_usual { usual_code(src, dst, kind) } else { dictionary.code(src, dst, kind) };
    }
    key
}
