//! Occurrences on their way from extraction to whatever uses them.

use super::params::MAX_SIZE;
use crate::graph::dictionary::EdgeKey;
use crate::time::clock::Tick;

/// The words of a record after its key: the time, the count, and the first update's time.
pub const TRAILER: usize = 3;
/// About a millisecond of work, and a buffer that stays in cache.
const FULL: usize = 4096;

/// Records of equal occurrences, by snippet size, each size in time order.
#[derive(Debug, Default)]
pub struct OccurrenceBuffer {
    by_size: [Vec<u64>; MAX_SIZE],
    work: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Occurrences<'a> {
    pub key: &'a [EdgeKey],
    pub ts: Tick,
    pub count: u64,
    pub first_ts: Tick,
}

impl<'a> Occurrences<'a> {
    #[inline]
    pub fn read(record: &'a [u64]) -> Self {
        let (key, trailer) = record.split_at(record.len() - TRAILER);
        Self { key, ts: trailer[0] as Tick, count: trailer[1], first_ts: trailer[2] as Tick }
    }
}

impl OccurrenceBuffer {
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

    /// Holds just these single updates, with a record for each run of equal ones.
    #[inline]
    pub fn set_singles(&mut self, updates: impl ExactSizeIterator<Item = (EdgeKey, Tick)>) {
        let words = &mut self.by_size[0];
        words.resize(updates.len() * (1 + TRAILER), 0);
        let records = words.as_chunks_mut::<{ 1 + TRAILER }>().0;
        // No code has every bit set.
        let (mut before, mut runs, mut count) = ((EdgeKey::MAX, 0), 0, 0);
        for (code, ts) in updates {
            // Without a branch, since runs end at random.
            let is_new = (code != before.0) | (ts != before.1);
            runs += usize::from(is_new);
            count = std::hint::select_unpredictable(is_new, 1, count + 1);
            records[runs - 1] = [code, ts as u64, count, ts as u64];
            before = (code, ts);
        }
        words.truncate(runs * (1 + TRAILER));
    }

    /// Notes work that made no record, so that a long stretch of it can still be cancelled.
    #[inline]
    pub fn spend(&mut self, steps: usize) {
        self.work += steps / 8;
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.work >= FULL
    }

    pub fn room(&self) -> usize {
        FULL.saturating_sub(self.work)
    }

    pub fn records(&self, size: usize) -> &[u64] {
        &self.by_size[size - 1]
    }

    /// Smallest snippets first.
    pub fn iter(&self) -> impl Iterator<Item = Occurrences<'_>> {
        (1..=MAX_SIZE).flat_map(|size| self.records(size).chunks_exact(size + TRAILER).map(Occurrences::read))
    }

    pub fn clear(&mut self) {
        self.by_size.iter_mut().for_each(Vec::clear);
        self.work = 0;
    }
}

/// `ways` to choose `taken` of `count` equal updates become this many to choose one more.
/// Like every count here, it sticks at `u64::MAX`.
#[inline]
pub fn one_more(ways: u64, count: u32, taken: u32) -> u64 {
    if taken == 0 || ways == u64::MAX {
        return ways.saturating_mul(count.saturating_sub(taken).into());
    }
    let exact = u128::from(ways) * u128::from(count.saturating_sub(taken)) / u128::from(taken + 1);
    exact.try_into().unwrap_or(u64::MAX)
}
