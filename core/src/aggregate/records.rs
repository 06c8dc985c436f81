//! The records that pass from partial aggregation to the merge, grouped by key partition.
//!
//! A record is a key and a time if it stands for a single occurrence, and otherwise a key with its
//! top bit set and a whole state.

use super::sized::sized;
use crate::graph::dictionary::EdgeKey;
use crate::hash::hash;
use crate::measure::persistence::PersistenceState;
use crate::prefetch::prefetch;
use crate::time::clock::Tick;
use crate::time::sort::sort_by_time;

/// How many partitions the records are split into. It is a round value: one byte of the hash chooses among them.
pub const PARTITIONS: usize = 256;
const HAS_STATE: u64 = 1 << 63;

/// The partition of a key with this hash. It is chosen by bits that the hash table does not use.
#[inline]
pub fn partition(hash: u64) -> usize {
    (hash >> 48) as usize % PARTITIONS
}

/// Appends the record of a single occurrence.
#[inline(always)]
pub fn write_occurrence(words: &mut Vec<u64>, key: &[EdgeKey], ts: Tick) {
    // The processor cannot follow so many buffers by itself.
    prefetch(words, words.len() + 16);
    // Fixed lengths are copied in line.
    match *key {
        [a] => words.extend_from_slice(&[a, ts as u64]),
        [a, b] => words.extend_from_slice(&[a, b, ts as u64]),
        [a, b, c] => words.extend_from_slice(&[a, b, c, ts as u64]),
        _ => words.extend(key.iter().chain(&[ts as u64])),
    }
}

/// Appends the record of a state, in the short form if it holds a single occurrence.
#[inline(always)]
pub fn write_state(words: &mut Vec<u64>, key: &[EdgeKey], state: &PersistenceState) {
    let (start, [_, rest @ ..]) = (words.len(), state.to_words());
    // A state's first word is its first time.
    write_occurrence(words, key, state.first);
    if state.frequency != 1 {
        words[start] |= HAS_STATE;
        words.extend_from_slice(&rest);
    }
}

/// What a record holds after its key: the time of one occurrence, or the state of several.
pub enum StateRecord {
    Occurrence(Tick),
    State(PersistenceState),
}

/// Takes the first record off `words`.
#[inline]
pub fn read<const SIZE: usize>(words: &mut &[u64]) -> Option<([EdgeKey; SIZE], StateRecord)> {
    let (&(mut key), rest) = words.split_first_chunk::<SIZE>()?;
    if key[0] & HAS_STATE == 0 {
        let (&ts, rest) = rest.split_first()?;
        *words = rest;
        return Some((key, StateRecord::Occurrence(ts as Tick)));
    }
    key[0] ^= HAS_STATE;
    let (&state, rest) = rest.split_first_chunk()?;
    *words = rest;
    Some((key, StateRecord::State(PersistenceState::from_words(state))))
}

/// The key, the time and the count of each record in `words`. Each must be of one update, at one time.
#[inline]
pub fn single_updates(mut words: &[u64]) -> impl Iterator<Item = (EdgeKey, Tick, u64)> {
    std::iter::from_fn(move || match read(&mut words)? {
        ([key], StateRecord::Occurrence(ts)) => Some((key, ts, 1)),
        ([key], StateRecord::State(state)) => Some((key, state.first, state.frequency)),
    })
}

/// Sorts records that `single_updates` has given by time, and makes words of them again.
pub fn in_time_order(mut records: Vec<(EdgeKey, Tick, u64)>) -> Vec<u64> {
    sort_by_time(&mut records, &|&(_, ts, _)| ts);
    let mut words = Vec::with_capacity(2 * records.len());
    for (key, ts, count) in records {
        write_state(&mut words, &[key], &PersistenceState::new(ts, count));
    }
    words
}

/// A segment being written, with one buffer of records for each partition.
pub struct PartitionWriter(pub Box<[Vec<u64>; PARTITIONS]>);

impl Default for PartitionWriter {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| Vec::new())))
    }
}

impl PartitionWriter {
    /// The size of the records written so far, in bytes.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|words| words.len() * 8).sum()
    }

    /// Adds records whose edge keys belong to another dictionary. `translate` maps each key to the local one.
    pub fn add_translated(&mut self, size: usize, words: &[u64], mut translate: impl FnMut(EdgeKey) -> EdgeKey) {
        fn add<const SIZE: usize>(
            writer: &mut PartitionWriter,
            mut words: &[u64],
            translate: &mut impl FnMut(EdgeKey) -> EdgeKey,
        ) {
            while let Some((mut key, record)) = read::<SIZE>(&mut words) {
                for edge_key in &mut key {
                    *edge_key = translate(*edge_key);
                }
                let words = &mut writer.0[partition(hash(&key))];
                match record {
                    StateRecord::Occurrence(ts) => write_occurrence(words, &key, ts),
                    StateRecord::State(state) => write_state(words, &key, &state),
                }
            }
        }
        sized!(size, add(self, words, &mut translate));
    }

    /// Takes out all the words, with the offset at which each partition starts and the last one ends.
    pub fn take(&mut self) -> (Vec<u64>, Box<[u32]>) {
        let mut words = Vec::with_capacity(self.bytes() / 8);
        let mut offsets = vec![0];
        for partition in self.0.iter_mut() {
            words.append(partition);
            offsets.push(words.len() as u32);
        }
        (words, offsets.into())
    }
}
