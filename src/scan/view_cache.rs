//! The ids of string views that have been seen. A dataframe often holds one text once, with many views of it.

use arrow::array::{Array, StringViewArray};
use arrow::buffer::Buffer;
use perennial_core::graph::names::{ABSENT, NameId};

/// The places for views, as a power of two. It is a round value at which few of some thousands share a place.
const PLACE_BITS: u32 = 14;

#[inline]
fn place(view: u128) -> usize {
    let halves = (view as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ (view >> 64) as u64;
    (halves.wrapping_mul(0xd6e8_feb8_6659_fd93) >> (64 - PLACE_BITS)) as usize
}

/// The ids of the views of one column, for as long as its batches share their buffers.
#[derive(Default)]
pub struct ViewCache {
    /// They are held, so that their addresses are not given out again.
    buffers: Vec<Buffer>,
    /// The latest view in each place, with its id.
    known: Vec<(u128, NameId)>,
    /// How many batches in a row have mostly had new views.
    failures: u32,
}

impl ViewCache {
    /// The id of each of `texts`, or `None` if remembering them does not pay. `intern` gives those of the rows whose views
    /// are not known.
    pub fn ids(
        &mut self,
        texts: &StringViewArray,
        intern: impl FnOnce(&[usize]) -> Vec<NameId>,
    ) -> Option<Vec<NameId>> {
        let buffers = texts.data_buffers();
        // The first batch with some buffers always fails. Three is a round value.
        if self.failures >= 3 || texts.null_count() > 0 {
            return None;
        }
        if buffers.len() != self.buffers.len() || !buffers.iter().zip(&self.buffers).all(|(a, b)| a.ptr_eq(b)) {
            self.buffers = buffers.to_vec();
            self.known.clear();
            self.failures += 1;
            return None;
        }
        self.known.resize(1 << PLACE_BITS, (0, ABSENT));
        let known = |&view: &u128| {
            let (other, id) = self.known[place(view)];
            std::hint::select_unpredictable(other == view, id, ABSENT)
        };
        let mut ids: Vec<NameId> = texts.views().iter().map(known).collect();
        let new: Vec<usize> =
            if ids.contains(&ABSENT) { (0..ids.len()).filter(|&row| ids[row] == ABSENT).collect() } else { Vec::new() };
        self.failures = if 2 * new.len() > ids.len() { self.failures + 1 } else { 0 };
        for (&row, id) in new.iter().zip(intern(&new)) {
            ids[row] = id;
            self.known[place(texts.views()[row])] = (texts.views()[row], id);
        }
        Some(ids)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_views_of_other_buffers_are_not_confused() {
        let (mut cache, mut answered) = (ViewCache::default(), 0);
        for first in [1000, 2000] {
            let names = StringViewArray::from_iter_values((first..first + 5).map(|id| format!("a long name, {id}")));
            let rows = arrow::array::UInt32Array::from_iter_values((0..400).map(|row| row % 5));
            let texts = arrow::compute::take(&names, &rows, None).unwrap();
            for batch in (0..4).map(|at| arrow::array::AsArray::as_string_view(&texts).slice(100 * at, 100)) {
                let id = |row: usize| batch.value(row)[13..].parse().unwrap();
                if let Some(ids) = cache.ids(&batch, |rows| rows.iter().copied().map(id).collect()) {
                    assert_eq!(ids, (0..100).map(id).collect::<Vec<NameId>>());
                    answered += 1;
                }
            }
        }
        assert_eq!(answered, 6);
    }
}
