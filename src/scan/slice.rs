//! Consecutive updates that several readers share.

use std::ops::{Deref, Range};
use std::sync::Arc;

use perennial_core::graph::update::Update;

/// Consecutive updates, shared without copying.
#[derive(Clone)]
pub struct Slice {
    block: Arc<Vec<Update>>,
    range: Range<usize>,
}

impl Slice {
    /// Creates a slice that covers all of `block`.
    pub fn new(block: Vec<Update>) -> Self {
        Self { range: 0..block.len(), block: Arc::new(block) }
    }

    /// Removes and returns the first `rows` updates.
    pub fn take_front(&mut self, rows: usize) -> Self {
        let front = Self { block: Arc::clone(&self.block), range: self.range.start..self.range.start + rows };
        self.range.start += rows;
        front
    }
}

impl Deref for Slice {
    type Target = [Update];

    fn deref(&self) -> &[Update] {
        &self.block[self.range.clone()]
    }
}

/// The first run of equal updates as one, and its length in rows.
#[inline]
pub fn first_run(updates: &[Update]) -> Option<(Update, usize)> {
    let (mut run, rest) = updates.split_first().map(|(first, rest)| (*first, rest))?;
    let absorbed = rest.iter().take_while(|next| run.absorb(next)).count();
    Some((run, 1 + absorbed))
}

/// The updates of some slices, with each run of equal ones as one.
pub fn runs(slices: &[Slice]) -> impl Iterator<Item = Update> + Send + '_ {
    let (mut slices, mut rest) = (slices.iter(), &[][..]);
    std::iter::from_fn(move || {
        while rest.is_empty() {
            rest = slices.next()?;
        }
        let (run, length) = first_run(rest)?;
        rest = &rest[length..];
        Some(run)
    })
}
