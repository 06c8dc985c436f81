//! Groups occurrences by snippet, and keeps all their times.
//!
//! A record is a key and a time. If it stands for several occurrences, the key's top bit is set and their count follows.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::merge::HashShare;
use super::records::{PartitionWriter, partition, write_occurrence};
use super::sized::sized;
use crate::chance::stream_times::TimeCount;
use crate::graph::dictionary::EdgeKey;
use crate::hash::hash;
use crate::mining::occurrences::TRAILER;
use crate::time::clock::Tick;

const HAS_COUNT: u64 = 1 << 63;

/// Writes the `records` of an `OccurrenceBuffer`, whose snippets have `size` updates, to their partitions. Their times
/// are appended to `all_times` too.
pub fn write_times(size: usize, records: &[u64], writer: &mut PartitionWriter, all_times: &mut Vec<TimeCount>) {
    fn write<const SIZE: usize>(records: &[u64], writer: &mut PartitionWriter, all_times: &mut Vec<TimeCount>) {
        for record in records.chunks_exact(SIZE + TRAILER) {
            let mut key: [EdgeKey; SIZE] = std::array::from_fn(|at| record[at]);
            let (ts, count, words) = (record[SIZE] as Tick, record[SIZE + 1], &mut writer.0[partition(hash(&key))]);
            key[0] |= if count == 1 { 0 } else { HAS_COUNT };
            write_occurrence(words, &key, ts);
            if count != 1 {
                words.push(count);
            }
            match all_times.last_mut() {
                Some((last, sum)) if *last == ts && sum.checked_add(count).is_some() => *sum += count,
                _ => all_times.push((ts, count)),
            }
        }
    }
    sized!(size, write(records, writer, all_times));
}

/// Collects the times of the snippets of one size and one share. Its buffers serve again after `reset`.
#[derive(Default)]
pub struct TimesTable {
    size: usize,
    keys: Vec<EdgeKey>,
    index: HashTable<u32>,
    snippets: Vec<Tally>,
    /// The snippet and the time of each record, in the order of arrival.
    owners: Vec<u32>,
    ticks: Vec<Tick>,
    /// The counts that are not 1, with the places of their records.
    counts: Vec<(usize, u64)>,
    grouped: Vec<TimeCount>,
}

#[derive(Clone, Copy)]
struct Tally {
    records: usize,
    frequency: u64,
}

impl TimesTable {
    /// Empties the table, for snippets of `size` updates.
    pub fn reset(&mut self, size: usize) {
        self.size = size;
        self.keys.clear();
        self.index.clear();
        self.snippets.clear();
        self.owners.clear();
        self.ticks.clear();
        self.counts.clear();
    }

    /// Takes those of the records in `words` that are in `share`. A snippet's records must come in time order.
    pub fn absorb(&mut self, words: &[u64], share: HashShare) {
        fn absorb<const SIZE: usize>(table: &mut TimesTable, mut words: &[u64], share: HashShare) {
            while let Some((&(mut key), &[ts, ref rest @ ..])) = words.split_first_chunk::<SIZE>() {
                let has_count = key[0] & HAS_COUNT != 0;
                let count = if has_count { rest[0] } else { 1 };
                words = &rest[usize::from(has_count)..];
                key[0] &= !HAS_COUNT;
                if share.holds(hash(&key)) {
                    table.add(key, ts as Tick, count);
                }
            }
        }
        sized!(self.size, absorb(self, words, share));
    }

    #[inline]
    fn add<const SIZE: usize>(&mut self, key: [EdgeKey; SIZE], ts: Tick, count: u64) {
        let keys = self.keys.as_chunks::<SIZE>().0;
        let row = match self.index.entry(hash(&key), |&row| keys[row as usize] == key, |&row| hash(&keys[row as usize]))
        {
            Entry::Occupied(row) => *row.get(),
            Entry::Vacant(place) => {
                let row = *place.insert(self.snippets.len() as u32).get();
                self.keys.extend_from_slice(&key);
                self.snippets.push(Tally { records: 0, frequency: 0 });
                row
            }
        };
        let tally = &mut self.snippets[row as usize];
        (tally.records, tally.frequency) = (tally.records + 1, tally.frequency.saturating_add(count));
        if count != 1 {
            self.counts.push((self.ticks.len(), count));
        }
        self.owners.push(row);
        self.ticks.push(ts);
    }

    /// The keys of all the snippets, end to end.
    pub fn keys(&self) -> &[EdgeKey] {
        &self.keys
    }

    /// About how much memory the records so far need until they have been grouped.
    pub fn bytes(&self) -> usize {
        let per_record = size_of::<(u32, Tick)>() + size_of::<TimeCount>();
        let per_snippet = size_of::<Tally>() + 8 * self.size + 8;
        self.ticks.len() * per_record + self.counts.len() * 16 + self.snippets.len() * per_snippet
    }

    /// Calls `visit` with the key and the distinct times of each snippet that occurs `min_frequency` times or more.
    pub fn for_each(&mut self, min_frequency: u64, mut visit: impl FnMut(&[EdgeKey], &[TimeCount])) {
        const LEFT_OUT: usize = usize::MAX;
        let mut total = 0;
        let mut place = |tally: &Tally| {
            if tally.frequency < min_frequency {
                return LEFT_OUT;
            }
            total += tally.records;
            total - tally.records
        };
        let starts: Vec<usize> = self.snippets.iter().map(&mut place).collect();
        let (mut ends, mut counts) = (starts.clone(), self.counts.iter().peekable());
        self.grouped.resize(total.max(self.grouped.len()), (0, 0));
        for (at, (&owner, &ts)) in self.owners.iter().zip(&self.ticks).enumerate() {
            let count = counts.next_if(|(place, _)| *place == at).map_or(1, |&(_, count)| count);
            let (start, end) = (starts[owner as usize], &mut ends[owner as usize]);
            if start == LEFT_OUT {
                continue;
            }
            match self.grouped[start..*end].last_mut() {
                Some((last, sum)) if *last == ts => *sum = sum.saturating_add(count),
                _ => {
                    self.grouped[*end] = (ts, count);
                    *end += 1;
                }
            }
        }
        for ((key, start), end) in self.keys.chunks_exact(self.size).zip(starts).zip(ends) {
            if start != LEFT_OUT {
                visit(key, &self.grouped[start..end]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mining::occurrences::OccurrenceBuffer;

    #[test]
    fn each_frequent_snippet_gets_its_distinct_times_in_one_of_the_shares() {
        let (mut found, mut writer, mut all) = (OccurrenceBuffer::default(), PartitionWriter::default(), Vec::new());
        for (key, ts, count) in [([1, 2], -5, 1), ([3, 4], -5, 2), ([1, 2], -5, 3), ([5, 6], 0, 1), ([1, 2], 7, 1)] {
            found.push(&key, ts, count, ts);
        }
        write_times(2, found.records(2), &mut writer, &mut all);
        assert_eq!(all, [(-5, 6), (0, 1), (7, 1)]);
        let (words, mut table, mut groups) = (writer.take().0, TimesTable::default(), Vec::new());
        for share in HashShare::ALL.halves() {
            table.reset(2);
            table.absorb(&words, share);
            table.for_each(2, |key, times| groups.push((key.to_vec(), times.to_vec())));
        }
        groups.sort();
        assert_eq!(groups, [(vec![1, 2], vec![(-5, 4), (7, 1)]), (vec![3, 4], vec![(-5, 2)])]);
    }
}
