//! A stable sort by time that deals items into buckets, and so compares few of them.

use super::clock::Tick;

/// Up to this many items are sorted by insertion. It is a round value.
const MAX_INSERTED: usize = 24;
/// The most buckets in one round, as a power of two. It is a round value whose counts fit in the cache.
const MAX_BUCKET_BITS: u32 = 17;

/// Sorts `items` by their `time`, and leaves those of one time in their order.
pub fn sort_by_time<T: Copy>(items: &mut [T], time: &impl Fn(&T) -> Tick) {
    if items.is_sorted_by_key(time) {
        return;
    }
    if u32::try_from(items.len()).is_err() {
        return items.sort_by_key(time);
    }
    if items.len() > MAX_INSERTED {
        deal(items, time);
    }
    for at in 1..items.len() {
        let (item, mut to) = (items[at], at);
        while to > 0 && time(&items[to - 1]) > time(&item) {
            items[to] = items[to - 1];
            to -= 1;
        }
        items[to] = item;
    }
}

/// Puts the items in order of equal spans of time, and sorts the spans that hold many.
fn deal<T: Copy>(items: &mut [T], time: &impl Fn(&T) -> Tick) {
    let (first, last) =
        items.iter().map(time).fold((Tick::MAX, Tick::MIN), |ends, at| (ends.0.min(at), ends.1.max(at)));
    let shift = last.abs_diff(first).ilog2().saturating_sub(items.len().ilog2().min(MAX_BUCKET_BITS - 1));
    let bucket = |at: Tick| (at.wrapping_sub(first) as u64 >> shift) as usize;
    let mut next = vec![0_u32; bucket(last) + 1];
    for item in items.iter() {
        next[bucket(time(item))] += 1;
    }
    let (mut total, mut crowded) = (0, Vec::new());
    for place in &mut next {
        let count = std::mem::replace(place, total);
        if count as usize > MAX_INSERTED {
            crowded.push(total as usize..(total + count) as usize);
        }
        total += count;
    }
    let undealt = items.to_vec();
    for item in undealt {
        let place = &mut next[bucket(time(&item))];
        items[*place as usize] = item;
        *place += 1;
    }
    for span in crowded {
        sort_by_time(&mut items[span], time);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_equals_the_standard_stable_sort() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        for (length, least_shift) in
            [0, 1, 24, 25, 300, 20_000].into_iter().flat_map(|length| [(length, 0), (length, 58)])
        {
            let mut time = || rng.random::<Tick>() >> rng.random_range(least_shift..64);
            let mut items: Vec<(Tick, usize)> = (0..length).map(|row| (time(), row)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            sort_by_time(&mut items, &|item| item.0);
            assert_eq!(items, expected);
        }
    }
}
