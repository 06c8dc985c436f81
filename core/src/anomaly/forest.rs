//! sPENminer's forest: each tree holds the latest point of up to 256 snippets.

use super::rng::SeededRng;
use super::tree::{NodeIndex, Point, Tree};

/// The number of trees, as in sPENminer.
const TREES: usize = 10;
/// The most points in a tree, as in sPENminer.
const POINTS: usize = 256;
const ABSENT: u16 = u16::MAX;
/// Coordinates are capped at this round value, which keeps the lengths of a box finite whatever the exponents.
const LARGEST: f64 = 1e300;

/// A random cut forest in which each tree holds at most one point for each snippet.
#[derive(Debug, Clone)]
pub struct Forest {
    /// Each tree, with the list of its snippets and their leaves.
    pub(super) trees: [(Tree, Vec<(u32, NodeIndex)>); TREES],
    /// For each snippet, where it is in each tree's list.
    pub(super) seats: Vec<[u16; TREES]>,
    pub(super) rng: SeededRng,
}

impl Forest {
    /// An empty forest whose random choices follow from `seed`.
    pub fn new(seed: u64) -> Self {
        Self { trees: Default::default(), seats: Vec::new(), rng: SeededRng::new(seed) }
    }

    /// Makes `point` the snippet's point in every tree, and returns its mean collusive displacement. A full
    /// tree makes room by dropping a random snippet.
    #[inline]
    pub fn score(&mut self, snippet: usize, point: Point) -> f64 {
        let point = point.map(|value| value.min(LARGEST));
        if snippet >= self.seats.len() {
            self.seats.resize(snippet + 1, [ABSENT; TREES]);
        }
        let mut total = 0.0;
        for (at, (tree, members)) in self.trees.iter_mut().enumerate() {
            let mut seat = usize::from(self.seats[snippet][at]);
            if seat == usize::from(ABSENT) {
                seat = if members.len() == POINTS { self.rng.below(POINTS) } else { members.len() };
            }
            match members.get(seat) {
                Some(&(old, leaf)) => {
                    tree.remove(leaf);
                    self.seats[old as usize][at] = ABSENT;
                }
                None => members.push((0, 0)),
            }
            let (leaf, displacement) = tree.insert(point, &mut self.rng);
            members[seat] = (snippet as u32, leaf);
            self.seats[snippet][at] = seat as u16;
            total += displacement;
        }
        total / TREES as f64
    }

    /// Removes the snippet's point from every tree.
    pub fn forget(&mut self, snippet: usize) {
        let seats = std::mem::replace(&mut self.seats[snippet], [ABSENT; TREES]);
        for (at, ((tree, members), seat)) in self.trees.iter_mut().zip(seats).enumerate() {
            if seat != ABSENT {
                tree.remove(members.swap_remove(seat.into()).1);
                if let Some(&(moved, _)) = members.get(usize::from(seat)) {
                    self.seats[moved as usize][at] = seat;
                }
            }
        }
    }
}
