//! Lists each connected set of updates that the newest one completes, exactly once.
//!
//! A set grows from the newest update by one candidate at a time. With `a->b` newest and candidates
//! `[c->a, b->d]`, taking `c->a` leaves `[b->d]` and adds the updates at the new node `c` that touch
//! neither `a` nor `b`; taking `b->d` no longer offers `c->a`. So no set is reached twice. A run of
//! equal updates is one candidate that may be taken again, with a binomial count.

use super::occurrences::{OccurrenceBuffer, one_more};
use super::params::MAX_SIZE;
use super::window::{Position, Slot, Window};
use crate::graph::dictionary::{Dictionary, EdgeKey};

/// One set, and which of the candidates it has yet to try.
#[derive(Debug, Clone, Copy)]
struct Frame {
    /// The positions of the set's updates, in stream order.
    members: [Position; MAX_SIZE],
    /// How many occurrences the set stands for, given its runs of equal updates.
    ways: u64,
    nodes: usize,
    next: usize,
    end: usize,
}

/// Lists the occurrences that the newest update completes. It keeps its own stack, so that it can stop whenever
/// the output is full.
#[derive(Debug)]
pub struct Enumerator {
    max_size: usize,
    by_order: bool,
    frames: Vec<Frame>,
    candidates: Vec<Position>,
    nodes: Vec<Slot>,
}

impl Enumerator {
    /// An enumerator of sets of up to `max_size` updates. With `by_order`, keys are those of the order view.
    pub fn new(max_size: usize, by_order: bool) -> Self {
        Self { max_size, by_order, frames: Vec::new(), candidates: Vec::new(), nodes: Vec::new() }
    }

    /// Begins on the sets of two or more that the window's newest entry completes.
    #[inline]
    pub fn begin(&mut self, window: &Window) {
        let newest = window.entry(window.newest());
        if newest.count == 1 && newest.ends.iter().all(|&slot| window.node(slot).entries == 1) {
            return;
        }
        self.candidates.clear();
        self.nodes.clear();
        // The newest entry comes first in its source's chain, and so is offered for its repeats.
        newest.ends.iter().for_each(|&slot| self.reach(window, slot));
        let (members, ways) = ([window.newest(); MAX_SIZE], newest.count.into());
        let next = usize::from(newest.count == 1);
        self.frames.push(Frame { members, ways, nodes: self.nodes.len(), next, end: self.candidates.len() });
    }

    /// Adds a node to the set, and offers the updates that only it connects.
    #[inline]
    fn reach(&mut self, window: &Window, slot: Slot) {
        if !self.nodes.contains(&slot) {
            let unseen = window.at(slot).filter(|(_, entry)| !self.nodes.iter().any(|&known| entry.touches(known)));
            self.candidates.extend(unseen.map(|(position, _)| position));
            self.nodes.push(slot);
        }
    }

    /// Whether every set of the current update has been listed.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.frames.is_empty()
    }

    /// Drops the sets of the current update that are still to be listed.
    pub fn abandon(&mut self) {
        self.frames.clear();
    }

    /// Lists occurrences into `found` until none is left or it is full.
    pub fn resume(&mut self, window: &Window, dictionary: &Dictionary, found: &mut OccurrenceBuffer) {
        while !self.is_done() && !found.is_full() {
            // A constant size unrolls the loops over members.
            match self.frames.len() + 1 {
                2 => self.grow::<2>(window, dictionary, found),
                3 => self.grow::<3>(window, dictionary, found),
                4 => self.grow::<4>(window, dictionary, found),
                5 => self.grow::<5>(window, dictionary, found),
                6 => self.grow::<6>(window, dictionary, found),
                7 => self.grow::<7>(window, dictionary, found),
                _ => self.grow::<MAX_SIZE>(window, dictionary, found),
            }
        }
    }

    /// Grows the top set to `SIZE` with its next candidates.
    #[inline]
    fn grow<const SIZE: usize>(&mut self, window: &Window, dictionary: &Dictionary, found: &mut OccurrenceBuffer) {
        let frame = self.frames[SIZE - 2];
        let ts = window.entry(window.newest()).ts;
        for at in frame.next..frame.end {
            let position = self.candidates[at];
            let entry = window.entry(position);
            let taken = frame.members[..SIZE - 1].iter().filter(|&&member| member == position).count() as u32;
            if taken == entry.count {
                continue;
            }
            let members = inserted::<SIZE>(&frame.members, position);
            let ways = one_more(frame.ways, entry.count, taken);
            found.push(&self.key(window, dictionary, members), ts, ways, window.entry(members[0]).ts);
            if SIZE < self.max_size {
                self.frames[SIZE - 2].next = at + 1;
                self.candidates.truncate(frame.end);
                self.nodes.truncate(frame.nodes);
                entry.ends.iter().for_each(|&slot| self.reach(window, slot));
                let mut grown = Frame { ways, nodes: self.nodes.len(), next: at, end: self.candidates.len(), ..frame };
                grown.members[..SIZE].copy_from_slice(&members);
                self.frames.push(grown);
                return;
            }
            if found.is_full() {
                self.frames[SIZE - 2].next = at + 1;
                return;
            }
        }
        self.frames.pop();
    }

    #[inline]
    fn key<const SIZE: usize>(
        &self,
        window: &Window,
        dictionary: &Dictionary,
        members: [Position; SIZE],
    ) -> [EdgeKey; SIZE] {
        if !self.by_order {
            return members.map(|member| window.entry(member).code);
        }
        let (mut seen, mut count) = ([0; MAX_SIZE + 1], 0);
        let mut place = |slot: Slot| {
            let place = seen[..count].iter().position(|&known| known == slot).unwrap_or_else(|| {
                seen[count] = slot;
                count += 1;
                count - 1
            });
            place_id(place)
        };
        members.map(|member| {
            let entry = window.entry(member);
            dictionary.code(place(entry.ends[0]), place(entry.ends[1]), entry.kind)
        })
    }
}

/// The name of a node's place in the order view.
#[inline]
pub fn place_id(place: usize) -> u32 {
    (place as u32) << 1
}

/// The first `SIZE - 1` of `sorted`, with one more in its place.
#[inline]
fn inserted<const SIZE: usize>(sorted: &[Position; MAX_SIZE], mut new: Position) -> [Position; SIZE] {
    std::array::from_fn(|at| {
        if at == SIZE - 1 {
            return new;
        }
        let lower = sorted[at].min(new);
        new = sorted[at].max(new);
        lower
    })
}
