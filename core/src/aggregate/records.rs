//! The records that pass from partial aggregation to the merge, grouped by key partition.
//!
//! A record is a key and a time if it stands for a single occurrence, and otherwise a key with its
//! top bit set and a whole state.

use super::sized::sized;
use crate::graph::dictionary::Code;
use crate::hash::hash;
use crate::measure::persistence::Tally;
use crate::time::clock::Tick;

pub const PARTITIONS: usize = 256;
const HAS_TALLY: u64 = 1 << 63;

/// Uses bits that the hash table does not.
#[inline]
pub fn partition(hash: u64) -> usize {
    (hash >> 48) as usize % PARTITIONS
}

#[inline(always)]
pub fn write_occurrence(words: &mut Vec<u64>, key: &[Code], ts: Tick) {
    // Fixed lengths are copied in line.
    match *key {
        [a] => words.extend_from_slice(&[a, ts as u64]),
        [a, b] => words.extend_from_slice(&[a, b, ts as u64]),
        [a, b, c] => words.extend_from_slice(&[a, b, c, ts as u64]),
        _ => words.extend(key.iter().chain(&[ts as u64])),
    }
}

#[inline(always)]
pub fn write_tally(words: &mut Vec<u64>, key: &[Code], tally: &Tally) {
    let (start, [_, rest @ ..]) = (words.len(), tally.to_words());
    // A tally's first word is its first time.
    write_occurrence(words, key, tally.first);
    if tally.frequency != 1 {
        words[start] |= HAS_TALLY;
        words.extend_from_slice(&rest);
    }
}

pub enum Record {
    Occurrence(Tick),
    Tally(Tally),
}

/// Takes the first record off `words`.
#[inline]
pub fn read<const SIZE: usize>(words: &mut &[u64]) -> Option<([Code; SIZE], Record)> {
    let (&(mut key), rest) = words.split_first_chunk::<SIZE>()?;
    if key[0] & HAS_TALLY == 0 {
        let (&ts, rest) = rest.split_first()?;
        *words = rest;
        return Some((key, Record::Occurrence(ts as Tick)));
    }
    key[0] ^= HAS_TALLY;
    let (&tally, rest) = rest.split_first_chunk()?;
    *words = rest;
    Some((key, Record::Tally(Tally::from_words(tally))))
}

/// A segment being written.
pub struct Scatter(pub Box<[Vec<u64>; PARTITIONS]>);

impl Default for Scatter {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| Vec::new())))
    }
}

impl Scatter {
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|words| words.len() * 8).sum()
    }

    /// Adds records whose codes belong to another vocabulary.

    pub fn add_translated(&mut self, size: usize, words: &[u64], mut translate: impl FnMut(Code) -> Code) {
        fn add<const SIZE: usize>(scatter: &mut Scatter, mut words: &[u64], translate: &mut impl FnMut(Code) -> Code) {
            while let Some((mut key, record)) = read::<SIZE>(&mut words) {
                key.iter_mut().for_each(|code| *code = translate(*code));
                let words = &mut scatter.0[partition(hash(&key))];
                match record {
                    Record::Occurrence(ts) => write_occurrence(words, &key, ts),
                    Record::Tally(tally) => write_tally(words, &key, &tally),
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
