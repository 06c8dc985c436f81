//! The counts that `motifs.rs` needs, for a window with busy nodes and few edge types.
//!
//! Each node has a list of its updates, and each of those has the running totals of the node at its other end. So the far
//! updates before and after a near one are two subtractions, and no `x` is walked. A near update costs three additions of
//! short vectors.

use std::hint::select_unpredictable;

use super::classes::{Class, ClassCounts, U, V, X, pairs_among};
use super::prefix_counts::Direction;
use super::window::{Entry, Position, Slot, Window};
use crate::graph::update::EdgeType;
use crate::simd::with_avx2;

/// The ends of the near classes of one edge type. The first four have an `x`, and are odd if it is the source.
const NEAR_ENDS: [[u8; 2]; 8] = [[U, X], [X, U], [V, X], [X, V], [U, U], [V, V], [U, V], [V, U]];
/// A near class by whether the update is between `u` and `v`, is in the list of `v`, and its direction there.
const NEAR_CLASSES: [[[u8; 4]; 2]; 2] = [[[0, 1, 4, 0], [2, 3, 5, 0]], [[6, 7, 4, 0], [0; 4]]];
const DIRECTIONS: [Direction; 3] = [Direction::Out, Direction::In, Direction::Loop];
/// A vector by direction has two halves, and this is where the second starts.
const HALF: usize = 4;

/// Eight counts for each edge type, by near class or by direction. Running totals wrap round.
type Counts<const TYPES: usize> = [[u32; 8]; TYPES];

#[inline(always)]
fn combined<const TYPES: usize>(a: &Counts<TYPES>, b: &Counts<TYPES>, by: impl Fn(u32, u32) -> u32) -> Counts<TYPES> {
    let mut counts = *a;
    for (count, &other) in counts.as_flattened_mut().iter_mut().zip(b.as_flattened()) {
        *count = by(*count, other);
    }
    counts
}

/// An update in the list of one of its ends.
#[derive(Debug, Clone, Copy)]
struct Link<const TYPES: usize> {
    position: Position,
    other: Slot,
    count: u32,
    direction: u8,
    kind: u8,
    /// The totals of the other end by direction, before this update and after it.
    totals: Counts<TYPES>,
}

#[derive(Debug, Clone, Copy)]
#[repr(C, align(64))]
struct NodeCounts<const TYPES: usize> {
    /// The node's updates by direction: those that have expired, and all.
    totals: Counts<TYPES>,
    /// The later near updates by class, while this node is an `x`.
    met: Counts<TYPES>,
}

/// For one near class, its pairs with the updates of every class.
#[derive(Debug, Clone, Copy)]
struct ClassRow<const TYPES: usize> {
    /// Those with later near updates, and those of them that share its `x`.
    all: Counts<TYPES>,
    meeting: Counts<TYPES>,
    /// Those with any earlier update at its `x`, and minus those with a later one, by direction.
    at_x: Counts<TYPES>,
    /// Those within its runs of equal updates.
    within_runs: u64,
}

/// The lists of a window's nodes, for up to `TYPES` edge types.
#[derive(Debug)]
pub struct Adjacency<const TYPES: usize> {
    generation: u64,
    /// The positions of the first entry that is not known to have expired, and of the first that is not listed.
    listed: std::ops::Range<Position>,
    kinds: Vec<EdgeType>,
    links: Vec<Vec<Link<TYPES>>>,
    nodes: Vec<NodeCounts<TYPES>>,
    /// The slots that have links.
    linked: Vec<Slot>,
    /// The near updates by class, and their pairs.
    near: Counts<TYPES>,
    rows: [[ClassRow<TYPES>; 8]; TYPES],
}

impl<const TYPES: usize> Default for Adjacency<TYPES> {
    fn default() -> Self {
        let (kinds, links, nodes, linked) = Default::default();
        Self { generation: 0, listed: 0..0, kinds, links, nodes, linked, near: Self::ZERO, rows: Self::NO_PAIRS }
    }
}

impl<const TYPES: usize> Adjacency<TYPES> {
    const ZERO: Counts<TYPES> = [[0; 8]; TYPES];
    const NO_LINKS: NodeCounts<TYPES> = NodeCounts { totals: Self::ZERO, met: Self::ZERO };
    const NO_PAIRS: [[ClassRow<TYPES>; 8]; TYPES] =
        [[ClassRow { all: Self::ZERO, meeting: Self::ZERO, at_x: Self::ZERO, within_runs: 0 }; 8]; TYPES];

    /// Counts the classes around the window's newest entry. It returns false if there are too many edge types. The near
    /// updates, times all those of the window, must be fewer than 2^32.
    pub fn count(&mut self, window: &Window) -> bool {
        let is_listed = self.catch_up(window).is_some();
        if is_listed {
            with_avx2(
                #[inline(always)]
                || self.count_near(window.entry(window.newest()).ends, window.start()),
            );
        }
        is_listed
    }

    /// The memory that the lists take, in bytes. Vectors double as they grow.
    pub fn bytes(&self) -> usize {
        self.nodes.len() * (size_of::<NodeCounts<TYPES>>() + 24)
            + self.listed.end as usize * 3 * size_of::<Link<TYPES>>()
    }

    fn kind_of(&mut self, entry: &Entry) -> Option<usize> {
        let known = self.kinds.iter().position(|&kind| kind == entry.kind);
        known.or_else(|| {
            (self.kinds.len() < TYPES).then(|| {
                self.kinds.push(entry.kind);
                self.kinds.len() - 1
            })
        })
    }

    fn catch_up(&mut self, window: &Window) -> Option<()> {
        if self.generation != window.generation() {
            for slot in self.linked.drain(..) {
                (self.links[slot as usize], self.nodes[slot as usize]) = (Vec::new(), Self::NO_LINKS);
            }
            self.links.resize(window.slots(), Vec::new());
            self.nodes.resize(window.slots(), Self::NO_LINKS);
            (self.generation, self.listed, self.kinds) = (window.generation(), 0..0, Vec::new());
        }
        for position in self.listed.start..self.listed.end.min(window.start()) {
            let entry = window.entry(position);
            let kind = self.kind_of(entry)?;
            self.add(entry, kind, 0);
        }
        self.listed = window.start()..self.listed.end.max(window.start());
        while self.listed.end <= window.newest() {
            let (position, entry) = (self.listed.end, window.entry(self.listed.end));
            let (kind, before) = (self.kind_of(entry)?, entry.ends.map(|slot| self.nodes[slot as usize].totals));
            self.add(entry, kind, HALF);
            for end in 0..if entry.ends[0] == entry.ends[1] { 1 } else { 2 } {
                let (own, other) = (entry.ends[end], entry.ends[1 - end]);
                let mut totals = self.nodes[other as usize].totals;
                for (totals, before) in totals.iter_mut().zip(&before[1 - end]) {
                    totals[..HALF].copy_from_slice(&before[HALF..]);
                }
                let (links, direction) = (&mut self.links[own as usize], Direction::of(entry, own) as u8);
                let link = Link { position, other, count: entry.count, direction, kind: kind as u8, totals };
                if links.is_empty() {
                    self.linked.push(own);
                    // A list starts with a link that has always expired.
                    links.push(Link { position: 0, ..link });
                }
                links.push(link);
            }
            self.listed.end += 1;
        }
        Some(())
    }

    /// Adds an entry to one half of the totals of its ends.
    #[inline]
    fn add(&mut self, entry: &Entry, kind: usize, half: usize) {
        for &slot in &entry.ends[..if entry.ends[0] == entry.ends[1] { 1 } else { 2 }] {
            let total = &mut self.nodes[slot as usize].totals[kind][half + Direction::of(entry, slot) as usize];
            *total = total.wrapping_add(entry.count);
        }
    }

    /// Merges the lists of `u` and `v`, newest first.
    #[inline(always)]
    fn count_near(&mut self, [u, v]: [Slot; 2], start: Position) {
        static UNITS: [[u32; 8]; 8] = {
            let (mut units, mut at) = ([[0; 8]; 8], 0);
            while at < 8 {
                units[at][at] = 1;
                at += 1;
            }
            units
        };
        let (lists, mut near) = ([&self.links[u as usize][..], &self.links[v as usize][..]], Self::ZERO);
        self.rows = Self::NO_PAIRS;
        // The last link of each list is the newest entry itself.
        let last = [lists[0].len() - 2, if u == v { 0 } else { lists[1].len() - 2 }];
        let [mut at_u, mut at_v] = last;
        // Each position is loaded a step early, so that the choice of the next link need not wait for it.
        let before = |list: &[Link<TYPES>], at: usize| list[at.saturating_sub(1)].position;
        let (mut of_u, mut of_v) = (lists[0][at_u].position, lists[1][at_v].position);
        loop {
            let is_of_v = of_v > of_u;
            let link = select_unpredictable(is_of_v, &lists[1][at_v], &lists[0][at_u]);
            if link.position < start {
                break;
            }
            // An update between `u` and `v` is in both lists, and is taken from that of `u`.
            let is_between = of_u == of_v;
            let leaves_v = of_v >= of_u;
            of_u = select_unpredictable(is_of_v, of_u, before(lists[0], at_u));
            of_v = select_unpredictable(leaves_v, before(lists[1], at_v), of_v);
            (at_u, at_v) = (at_u - usize::from(!is_of_v), at_v - usize::from(leaves_v));
            let class = usize::from(
                NEAR_CLASSES[usize::from(is_between)][usize::from(is_of_v)][usize::from(link.direction & 3)] & 7,
            );
            let kind = usize::from(link.kind) % TYPES;
            let (row, x) = (&mut self.rows[kind][class], &mut self.nodes[link.other as usize]);
            let own: Counts<TYPES> = std::array::from_fn(|at| if at == kind { UNITS[class] } else { [0; 8] });
            let mut terms = [near, x.met, combined(&link.totals, &x.totals, u32::wrapping_sub), own];
            if link.count != 1 {
                for count in terms.as_flattened_mut().as_flattened_mut() {
                    *count = count.wrapping_mul(link.count);
                }
                row.within_runs += pairs_among(link.count.into());
            }
            row.all = combined(&row.all, &terms[0], u32::wrapping_add);
            row.meeting = combined(&row.meeting, &terms[1], u32::wrapping_add);
            row.at_x = combined(&row.at_x, &terms[2], u32::wrapping_add);
            x.met = combined(&x.met, &terms[3], u32::wrapping_add);
            near = combined(&near, &terms[3], u32::wrapping_add);
        }
        for link in lists[0][at_u + 1..=last[0]].iter().chain(&lists[1][at_v + 1..=last[1]]) {
            self.nodes[link.other as usize].met = Self::ZERO;
        }
        self.near = near;
    }

    fn class(&self, kind: usize, class: usize) -> Class {
        Class { ends: NEAR_ENDS[class], kind: self.kinds[kind] }
    }

    /// The edge type and the number of each near class that has updates.
    #[inline]
    fn present(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let all = self.near.as_flattened().iter().rev();
        let mut bits = all.fold(0_u64, |bits, &count| bits << 1 | u64::from(count > 0));
        std::iter::from_fn(move || {
            let at = (bits != 0).then_some(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some((at / 8, at % 8))
        })
    }
}

impl<const TYPES: usize> ClassCounts for Adjacency<TYPES> {
    fn near(&self) -> impl Iterator<Item = (Class, u64)> {
        self.present().map(|(kind, class)| (self.class(kind, class), self.near[kind][class].into()))
    }

    #[inline]
    fn for_each_pair(&self, mut motif: impl FnMut(Class, Class, u64)) {
        let present = self.present();
        for (kind, class) in present.clone() {
            let (earlier, row) = (self.class(kind, class), &self.rows[kind][class]);
            // The near updates at its `x` are counted among all that are there, and are taken out again.
            let mut far = row.at_x;
            for (other_kind, other) in present.clone() {
                let later = self.class(other_kind, other);
                let within_runs = if (kind, class) == (other_kind, other) { row.within_runs } else { 0 };
                let mut apart = u64::from(row.all[other_kind][other]) + within_runs;
                if class < HALF && other < HALF {
                    let (before, after) =
                        (self.rows[other_kind][other].meeting[kind][class], row.meeting[other_kind][other]);
                    motif(earlier, later, u64::from(after) + within_runs);
                    apart -= u64::from(after) + within_runs;
                    let (far, direction) = (&mut far[other_kind], 1 - other % 2);
                    far[direction] -= before;
                    far[HALF + direction] = far[HALF + direction].wrapping_add(after);
                }
                motif(earlier, later.apart_from(earlier), apart);
            }
            for (far, &far_kind) in far.iter().zip(&self.kinds).filter(|_| class < HALF) {
                for direction in DIRECTIONS {
                    let (other, at) = (Class::far(direction, far_kind), direction as usize);
                    motif(other, earlier, far[at].into());
                    motif(earlier, other, far[HALF + at].wrapping_neg().into());
                }
            }
        }
    }
}
