//! When the rows of a whole stream come, which is what a shuffle keeps.

use std::sync::OnceLock;

use crate::time::clock::{Clock, Tick};

/// A time, and how many occurrences it has.
pub type TimeCount = (Tick, u64);

/// The most times that are kept. It is a round value, 4 MB, at which a row's place is known to four in a million.
const MAX_TIMES: usize = 1 << 19;
/// The most gaps that are kept to find the clock's step. It is a round value, enough for a low quantile.
const MAX_GAPS: usize = 1 << 13;
/// The clock's step is this quantile of the gaps. The very least gap would be set by one odd row.
const STEP_QUANTILE: f64 = 0.02;
/// This share of the rows at each end lies outside the main interval, so that a few wrong times do not stretch it.
const TRIMMED: f64 = 0.001;
/// The most periods in a grid. It is a round value, and each of them still holds many of the kept times.
const MAX_CELLS: usize = 8192;
/// The index has one entry for this many kept times. It is a round value, at which a search reads one or two cache lines.
const TIMES_PER_BUCKET: usize = 4;

/// Every `stride`-th of some values. The stride doubles when there are too many, so the result depends only on the
/// values and their order.
#[derive(Debug)]
struct EvenSample<T, const MAX: usize> {
    kept: Vec<T>,
    stride: u128,
    seen: u128,
    next: u128,
}

impl<T: Copy, const MAX: usize> EvenSample<T, MAX> {
    fn new() -> Self {
        Self { kept: Vec::new(), stride: 1, seen: 0, next: 0 }
    }

    #[inline]
    fn add(&mut self, value: impl Fn() -> T, count: u64) {
        self.seen += u128::from(count);
        while self.next < self.seen {
            if self.kept.len() == MAX {
                self.kept = self.kept.iter().step_by(2).copied().collect();
                self.stride *= 2;
            }
            self.kept.push(value());
            self.next += self.stride;
        }
    }
}

/// Takes the times of a stream in order, and keeps an even sample of them.
#[derive(Debug)]
pub struct TimeSampler {
    clock: Clock,
    times: EvenSample<Tick, MAX_TIMES>,
    gaps: EvenSample<f64, MAX_GAPS>,
    last: Option<Tick>,
}

impl TimeSampler {
    /// A sampler that has seen no time.
    pub fn new(clock: Clock) -> Self {
        Self { clock, times: EvenSample::new(), gaps: EvenSample::new(), last: None }
    }

    /// Adds times, which are sorted and no earlier than those before.
    pub fn extend(&mut self, times: &[TimeCount]) {
        for &(at, count) in times {
            self.times.add(|| at, count);
            if let Some(last) = self.last.replace(at).filter(|&last| last != at) {
                self.gaps.add(|| self.clock.ticks_between(last, at), 1);
            }
        }
    }

    /// The distribution of the times, measured in ticks from `origin`, which none of them precedes.
    pub fn finish(mut self, origin: Tick) -> StreamTimes {
        let times: Vec<f64> = self.times.kept.iter().map(|&at| self.clock.ticks_between(origin, at)).collect();
        self.gaps.kept.sort_unstable_by(f64::total_cmp);
        let step = quantile(&self.gaps.kept, STEP_QUANTILE);
        StreamTimes::of_sample(times, self.times.stride as f64, Some(self.times.seen as f64), step)
    }
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted.get((sorted.len() as f64 * share) as usize).copied().unwrap_or(0.0)
}

/// The distribution of a stream's times. A time is a number of ticks from the stream's first.
#[derive(Debug)]
pub struct StreamTimes {
    pub rows: f64,
    /// The step of the clock that stamped the rows, in ticks, or on a fine clock a very short gap.
    pub step: f64,
    /// The main interval, which holds all but a few of the rows.
    pub start: f64,
    pub end: f64,
    times: Vec<f64>,
    /// Where each of many equal periods starts in `times`, and the last ends.
    bucket_starts: Vec<u32>,
    stride: f64,
    grids: Vec<(usize, OnceLock<Grid>)>,
}

/// Equal periods of the main interval, and which of them hold rows.
#[derive(Debug)]
pub struct Grid {
    pub has_rows: Vec<bool>,
    /// How many of the periods hold rows.
    pub active: usize,
}

/// A number of rows that is known only within limits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RowCount {
    pub least: f64,
    pub most: f64,
}

impl StreamTimes {
    /// The distribution of which `times` are every `stride`-th, on a clock with this `step`. `rows` is the number of all
    /// the times, if that is known.
    pub fn of_sample(times: Vec<f64>, stride: f64, rows: Option<f64>, step: f64) -> Self {
        let ladder = std::iter::successors(Some(4), |&cells: &usize| Some(cells + cells.div_ceil(16)));
        let mut stream = Self {
            rows: rows.unwrap_or(stride * times.len() as f64),
            start: quantile(&times, TRIMMED),
            end: quantile(&times, 1.0 - TRIMMED),
            grids: ladder.take_while(|&cells| cells <= MAX_CELLS).map(|cells| (cells, OnceLock::new())).collect(),
            bucket_starts: Vec::new(),
            times,
            stride,
            step,
        };
        stream.index();
        stream
    }

    fn index(&mut self) {
        let buckets = self.times.len() / TIMES_PER_BUCKET + 1;
        let (bucket_of, mut starts) = (self.cell_of(buckets), vec![0; buckets + 1]);
        for &time in &self.times {
            starts[bucket_of(time) + 1] += 1;
        }
        for bucket in 0..buckets {
            starts[bucket + 1] += starts[bucket];
        }
        self.bucket_starts = starts;
    }

    /// The number of kept times that pass `is_earlier`, which must change from true to false at `time`.
    #[inline]
    fn kept_before(&self, time: f64, is_earlier: impl Fn(f64) -> bool) -> usize {
        let bucket = self.cell_of(self.bucket_starts.len() - 1)(time);
        let (from, to) = (self.bucket_starts[bucket] as usize, self.bucket_starts[bucket + 1] as usize);
        from + self.times[from..to].partition_point(|&kept| is_earlier(kept))
    }

    fn rows_behind(&self, kept: usize) -> RowCount {
        let most = kept as f64 * self.stride;
        RowCount { least: (most - self.stride + 1.0).max(0.0), most: most.min(self.rows) }
    }

    /// The rows that are earlier than `time`.
    pub fn rows_before(&self, time: f64) -> RowCount {
        self.rows_behind(self.kept_before(time, |kept| kept < time))
    }

    /// The rows that are no later than `time`.
    pub fn rows_through(&self, time: f64) -> RowCount {
        self.rows_behind(self.kept_before(time, |kept| kept <= time))
    }

    /// The share of the main interval that lies before `time`.
    #[inline]
    pub fn share_of_time(&self, time: f64) -> f64 {
        if self.end > self.start { ((time - self.start) / (self.end - self.start)).clamp(0.0, 1.0) } else { 0.0 }
    }

    /// A function that tells which of `cells` equal periods of the main interval holds a time.
    pub fn cell_of(&self, cells: usize) -> impl Fn(f64) -> usize + use<> {
        let (start, scale) = (self.start, cells as f64 / (self.end - self.start));
        // A time on a boundary must fall on the same side whatever its unit.
        move |time| (((time - start) * scale + 1e-9) as u32 as usize).min(cells - 1)
    }

    /// The coarsest grid in which `active` periods hold rows, or else the finest.
    pub fn grid(&self, active: usize) -> &Grid {
        let finest = self.grids.len() - 1;
        let from = self.grids.partition_point(|&(cells, _)| cells < active);
        let mut finer = (from..finest).map(|at| self.grid_at(at));
        finer.find(|grid| grid.active >= active).unwrap_or_else(|| self.grid_at(finest))
    }

    fn grid_at(&self, at: usize) -> &Grid {
        let (cells, grid) = &self.grids[at];
        grid.get_or_init(|| {
            let (cell_of, mut rest) = (self.cell_of(*cells), &self.times[..]);
            let mut grid = Grid { has_rows: vec![false; *cells], active: 0 };
            while let Some(cell) = rest.first().map(|&time| cell_of(time)) {
                grid.has_rows[cell] = true;
                grid.active += 1;
                // The next period is near, so the search widens from here.
                let is_past = |at: &usize| rest.get(*at).is_none_or(|&time| cell_of(time) > cell);
                let reach = (4..usize::BITS).map(|power| 1 << power).find(is_past).unwrap_or(0).min(rest.len());
                rest = &rest[rest[..reach].partition_point(|&time| cell_of(time) <= cell)..];
            }
            grid
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sampled(times: &[TimeCount], piece: usize) -> StreamTimes {
        let mut sampler = TimeSampler::new(Clock::WHOLE_NUMBERS);
        for piece in times.chunks(piece) {
            sampler.extend(piece);
        }
        sampler.finish(0)
    }

    #[test]
    fn the_limits_hold_the_true_count_however_the_times_arrive() {
        let times: Vec<TimeCount> = (0..3000).map(|at| (at * 60, 1 + at as u64 % 2000)).collect();
        let (stream, in_pieces) = (sampled(&times, usize::MAX), sampled(&times, 7));
        assert_eq!((stream.stride, stream.step), (8.0, 60.0));
        let mut before = 0.0;
        for &(at, count) in &times {
            let RowCount { least, most } = stream.rows_before(at as f64);
            assert!((least..=most).contains(&before) && most - least < 8.0);
            assert_eq!(in_pieces.rows_through(at as f64), stream.rows_before(at as f64 + 1.0));
            before += count as f64;
        }
    }

    #[test]
    fn a_grid_is_made_finer_where_the_stream_has_holes() {
        let stream = sampled(&(0..100).chain(300..400).map(|at| (at, 1)).collect::<Vec<_>>(), 50);
        let grid = stream.grid(10);
        assert_eq!((grid.active, grid.has_rows.len()), (10, 17));
    }
}
