//! Occurrences on their way from extraction to whatever uses them.

use super::params::MAX_SIZE;
use crate::graph::dictionary::EdgeKey;
use crate::time::clock::Tick;

/// How many words follow a record's key: the time, the count, and the first update's time.
pub const TRAILER: usize = 3;
/// A buffer is full after this many records, or as much work. It is a round value, meant to keep the buffer in
/// cache and the time between chances to cancel short.
const FULL: usize = 4096;

/// Records of equal occurrences, by snippet size, each size in time order.
#[derive(Debug, Default)]
pub struct OccurrenceBuffer {
    by_size: [Vec<u64>; MAX_SIZE],
    work: usize,
}

/// `count` occurrences of one snippet, which begin at `first_ts` and end at `ts`.
#[derive(Debug, Clone, Copy)]
pub struct Occurrences<'a> {
    pub key: &'a [EdgeKey],
    pub ts: Tick,
    pub count: u64,
    pub first_ts: Tick,
}

impl<'a> Occurrences<'a> {
    /// Decodes one record of an `OccurrenceBuffer`.
    #[inline]
    pub fn read(record: &'a [u64]) -> Self {
        let (key, trailer) = record.split_at(record.len() - TRAILER);
        Self { key, ts: trailer[0] as Tick, count: trailer[1], first_ts: trailer[2] as Tick }
    }
}

impl OccurrenceBuffer {
    /// Adds a record of `count` occurrences of the snippet `key`, which begin at `first_ts` and end at `ts`.
    #[inline(always)]
    pub fn push(&mut self, key: &[EdgeKey], ts: Tick, count: u64, first_ts: Tick) {
        let (ts, first_ts) = (ts as u64, first_ts as u64);
        let words = &mut self.by_size[key.len() - 1];
        // Fixed lengths are copied in line.
        match *key {
            [a] => words.extend_from_slice(&[a, ts, count, first_ts]),
            [a, b] => words.extend_from_slice(&[a, b, ts, count, first_ts]),
            [a, b, c] => words.extend_from_slice(&[a, b, c, ts, count, first_ts]),
            _ => words.extend(key.iter().chain(&[ts, count, first_ts])),
        }
        self.work += 1;
    }

    /// Replaces the records of size 1 with these updates, with one record for each run of equal ones.
    #[inline]
    pub fn set_singles(&mut self, updates: impl ExactSizeIterator<Item = (EdgeKey, Tick)>) {
        let words = &mut self.by_size[0];
        words.resize(updates.len() * (1 + TRAILER), 0);
        let records = words.as_chunks_mut::<{ 1 + TRAILER }>().0;
        // No edge key has every bit set.
        let (mut before, mut runs, mut count) = ((EdgeKey::MAX, 0), 0, 0);
        for (edge_key, ts) in updates {
            // Without a branch, since runs end at random.
            let is_new = (edge_key != before.0) | (ts != before.1);
            runs += usize::from(is_new);
            count = std::hint::select_unpredictable(is_new, 1, count + 1);
            records[runs - 1] = [edge_key, ts as u64, count, ts as u64];
            before = (edge_key, ts);
        }
        words.truncate(runs * (1 + TRAILER));
    }

    /// Notes work that made no record, so that a long stretch of it can still be cancelled.
    #[inline]
    pub fn spend(&mut self, steps: usize) {
        self.work += steps / 8;
    }

    /// Whether enough work has been done that the buffer should be read and cleared.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.work >= FULL
    }

    /// The records that it holds, and the work that was spent without making any.
    pub fn work(&self) -> usize {
        self.work
    }

    /// How many more records make the buffer full.
    pub fn room(&self) -> usize {
        FULL.saturating_sub(self.work)
    }

    /// The records of the snippets of `size` updates, end to end.
    pub fn records(&self, size: usize) -> &[u64] {
        &self.by_size[size - 1]
    }

    /// Decodes all the records, smallest snippets first.
    pub fn iter(&self) -> impl Iterator<Item = Occurrences<'_>> {
        (1..=MAX_SIZE).flat_map(|size| self.records(size).chunks_exact(size + TRAILER).map(Occurrences::read))
    }

    /// Where the records of each size end, for `keys_after`.
    pub fn ends(&self) -> [usize; MAX_SIZE] {
        self.by_size.each_ref().map(Vec::len)
    }

    /// The keys of the records that have been added since `ends` was called.
    pub fn keys_after(&mut self, ends: [usize; MAX_SIZE]) -> impl Iterator<Item = &mut [EdgeKey]> {
        self.by_size.iter_mut().zip(ends).zip(1..).flat_map(|((words, end), size)| {
            words[end..].chunks_exact_mut(size + TRAILER).map(move |record| &mut record[..size])
        })
    }

    /// Empties the buffer, and resets its count of work.
    pub fn clear(&mut self) {
        for words in &mut self.by_size {
            words.clear();
        }
        self.work = 0;
    }
}

/// Given the `ways` to choose `taken` of `count` equal updates, returns the ways to choose one more. The result
/// saturates at `u64::MAX`.
#[inline]
pub fn one_more(ways: u64, count: u32, taken: u32) -> u64 {
    if taken == 0 || ways == u64::MAX {
        return ways.saturating_mul(count.saturating_sub(taken).into());
    }
    let exact = u128::from(ways) * u128::from(count.saturating_sub(taken)) / u128::from(taken + 1);
    exact.try_into().unwrap_or(u64::MAX)
}
