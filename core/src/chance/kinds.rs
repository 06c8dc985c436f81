//! The test behind each kind of finding.

use std::f64::consts::LN_2;
use std::ops::RangeInclusive;

use super::beat::{Beat, BeatSearch};
use super::stream_times::{StreamTimes, TimeCount};
use super::tails::{Occupancy, ln_binomial_tail};
use crate::time::clock::{Clock, Tick};
use crate::time::interval::Duration;

/// A snippet with fewer occurrences is not tested. It could hardly pass, and would make the correction harsher.
pub const MIN_OCCURRENCES: u64 = 5;
/// Evidence of a beat is gathered from the stream only up to this p-value, 1e-20, which passes any correction.
const LN_ENOUGH: f64 = -46.06;
/// The occurrences are cut into this many equal parts. A burst lies between the ends of two, and holds at least half.
const PARTS: usize = 8;
/// A burst is at least this many times as dense as an even spread. It is a round value that leaves out mere trends.
const MIN_BURST_DENSITY: f64 = 4.0;
/// A snippet opened or vanished only if it was absent for this share of the stream. It is a round value.
const MIN_ABSENCE: f64 = 0.05;
/// A snippet's own rate is counted in this many equal periods of the stream, so that a burst counts once. It is a round
/// value.
const RATE_PERIODS: usize = 256;
/// Episodes that last over this share of a period keep each other apart, and so are not tested for an even spread. It is
/// a round value.
const MAX_EPISODE_SHARE: f64 = 0.02;
/// The powers of two by which the rate of a larger snippet may differ from its mean, as it does outside a flood. They
/// are round values, at which shuffled network logs gave no beats.
const RATE_POWERS: RangeInclusive<i32> = -4..=20;
/// What chance makes of a larger snippet is known only roughly, so it is allowed to be off by this factor. It is a round
/// value, at which shuffled streams gave no findings.
const LARGER_MARGIN: f64 = 2.0;
/// An edge sets the stream's pulse if it has most of the rows for this share of the time. It is a round value that leaves
/// out the even pace of a flood.
const MIN_DOMINANT_TIME: f64 = 0.1;

/// A kind of finding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FindingKind {
    Periodic,
    Subtle,
    Bursty,
    Opened,
    Vanished,
}

impl FindingKind {
    /// Every kind, in the order in which findings are listed.
    pub const ALL: [Self; 5] = [Self::Periodic, Self::Subtle, Self::Bursty, Self::Opened, Self::Vanished];

    /// The kind's name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Periodic => "periodic",
            Self::Subtle => "subtle",
            Self::Bursty => "bursty",
            Self::Opened => "opened",
            Self::Vanished => "vanished",
        }
    }
}

/// What a test saw. Lengths of time are in ticks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Observation {
    Periodic(Beat),
    /// The snippet is in `occupied` of the `periods` equal periods that hold rows.
    Subtle {
        occupied: f64,
        periods: f64,
        expected: f64,
    },
    /// At least `inside` of the snippet's `all` episodes came within `length`.
    Bursty {
        inside: f64,
        all: f64,
        length: f64,
        expected: f64,
    },
    Opened,
    Vanished,
}

impl Observation {
    /// The kind of finding that it makes.
    pub fn kind(self) -> FindingKind {
        match self {
            Self::Periodic(_) => FindingKind::Periodic,
            Self::Subtle { .. } => FindingKind::Subtle,
            Self::Bursty { .. } => FindingKind::Bursty,
            Self::Opened => FindingKind::Opened,
            Self::Vanished => FindingKind::Vanished,
        }
    }
}

/// What chance makes of the snippets of one size in one stream.
#[derive(Debug, Clone, Copy)]
pub struct NullModel<'a> {
    pub clock: Clock,
    /// The time of the first update, from which the others are measured.
    pub origin: Tick,
    pub updates: &'a StreamTimes,
    /// For snippets of several updates, the times of all their occurrences, and `max_duration`.
    pub larger: Option<(&'a StreamTimes, Duration)>,
}

impl NullModel<'_> {
    fn margin(&self) -> f64 {
        if self.larger.is_some() { LARGER_MARGIN } else { 1.0 }
    }

    /// The distributions between which a shuffled snippet's times lie. A test must pass against each.
    fn streams(&self) -> impl Iterator<Item = &StreamTimes> {
        std::iter::once(self.updates).chain(self.larger.map(|(occurrences, _)| occurrences))
    }
}

/// Tests one snippet after another.
#[derive(Debug)]
pub struct Tester<'a> {
    null: NullModel<'a>,
    /// Larger p-values than this are not reported.
    ln_wanted: f64,
    search: BeatSearch,
    times: Vec<f64>,
    episodes: Vec<f64>,
}

impl<'a> Tester<'a> {
    /// A tester that reports p-values up to `wanted`.
    pub fn new(null: NullModel<'a>, wanted: f64) -> Self {
        Self { null, ln_wanted: wanted.ln(), search: BeatSearch::default(), times: Vec::new(), episodes: Vec::new() }
    }

    /// Tests a snippet whose `occurrences` have sorted and distinct times, and calls `report` with what each test saw
    /// and the logarithm of its p-value. Returns false if there are too few to be tested.
    pub fn test(&mut self, occurrences: &[TimeCount], mut report: impl FnMut(Observation, f64)) -> bool {
        let NullModel { clock, origin, larger, .. } = self.null;
        self.times.clear();
        self.times.extend(occurrences.iter().map(|&(at, _)| clock.ticks_between(origin, at)));
        self.episodes.clear();
        match larger {
            // Occurrences that may share an update are not independent, so they count as one episode.
            Some((_, duration)) => {
                let mut start = None;
                for (&(at, _), &time) in occurrences.iter().zip(&self.times) {
                    if start.is_none_or(|start| !duration.covers(start, at)) {
                        start = Some(at);
                        self.episodes.push(time);
                    }
                }
            }
            None => self.episodes.extend_from_slice(&self.times),
        }
        let count = match larger {
            Some(_) => self.episodes.len() as u64,
            None => occurrences.iter().map(|&(_, count)| count).sum(),
        };
        if count < MIN_OCCURRENCES {
            return false;
        }
        let [opened, vanished] = self.absences();
        let outcomes = [
            self.periodic(occurrences, count as f64),
            self.subtle(count),
            self.bursty(occurrences, count),
            opened,
            vanished,
        ];
        for (observation, ln_p) in outcomes.into_iter().flatten() {
            if ln_p <= self.ln_wanted {
                report(observation, ln_p);
            }
        }
        true
    }

    fn periodic(&mut self, occurrences: &[TimeCount], count: f64) -> Option<(Observation, f64)> {
        let step = self.null.updates.step;
        let fit = self.search.fit(&self.times, occurrences, step, self.ln_wanted)?;
        let mut ln_p = fit.ln_p.max(LN_ENOUGH);
        for stream in self.null.streams() {
            if ln_p > self.ln_wanted || count >= stream.rows {
                return None;
            }
            let rate = -(-count / stream.rows).ln_1p();
            // Larger snippets have no one rate for each row, since it depends on the rows nearby.
            let rates = match self.null.larger {
                Some(_) => RATE_POWERS.map(|power| rate * f64::from(power).exp2()).collect(),
                None => vec![rate],
            };
            let in_stream = fit.ln_p_in_stream(&self.times, &rates, stream, ln_p);
            ln_p = match self.ln_p_of_dominance(occurrences, count as u64) {
                // Taking the better of two tests costs a factor of two.
                Some(dominance) => (in_stream.min(dominance) + LN_2).clamp(ln_p, 0.0),
                None => in_stream,
            };
        }
        Some((Observation::Periodic(fit.beat(&self.times, step)), ln_p))
    }

    /// An edge that has most of the rows around it makes the stream's pulse, and so cannot be borrowing it. This is the
    /// chance that a shuffle gives it so large a share in half of its parts, or `None` if it does not have most rows.
    fn ln_p_of_dominance(&self, occurrences: &[TimeCount], count: u64) -> Option<f64> {
        let stream = self.null.updates;
        if self.null.larger.is_some() {
            return None;
        }
        let (places, times) = self.part_ends(occurrences, count);
        let (mut ln_ps, mut of_time) = (Vec::new(), 0.0);
        for part in 0..PARTS {
            let (from, to, own) = (times[part], times[part + 1], (places[part + 1] - places[part]) as f64);
            // The part starts at one of the edge's rows, which is no draw.
            let rows = stream.rows_through(to).most - stream.rows_before(from).least - 1.0;
            if 2.0 * own > rows {
                ln_ps.push(ln_binomial_tail(rows, own, count as f64 / stream.rows));
                of_time += stream.share_of_time(to) - stream.share_of_time(from);
            }
        }
        // Twice the median of some p-values is a p-value, however they depend on each other.
        ln_ps.sort_unstable_by(f64::total_cmp);
        ln_ps.get(PARTS / 2 - 1).filter(|_| of_time >= MIN_DOMINANT_TIME).map(|ln_p| ln_p + LN_2)
    }

    fn subtle(&self, count: u64) -> Option<(Observation, f64)> {
        let stream = self.null.updates;
        let episode = self.null.larger.map_or(0.0, |(_, duration)| duration.ticks() + stream.step);
        // With a third of its rows tied, a snippet reaches no more periods than chance would.
        if 3 * self.episodes.len() < 2 * count as usize {
            return None;
        }
        let grid = stream.grid(count as usize);
        if episode * grid.has_rows.len() as f64 > MAX_EPISODE_SHARE * (stream.end - stream.start) {
            return None;
        }
        let cell_of = stream.cell_of(grid.has_rows.len());
        let (mut occupied, mut before) = (0_u32, usize::MAX);
        for cell in self.episodes.iter().map(|&time| cell_of(time)) {
            occupied += u32::from((cell != std::mem::replace(&mut before, cell)) & grid.has_rows[cell]);
        }
        let draw = Occupancy { rows: stream.rows, drawn: count as f64, cells: grid.active as f64 };
        let seen = Observation::Subtle { occupied: occupied.into(), periods: draw.cells, expected: draw.expected() };
        Some((seen, draw.ln_tail(occupied.into())))
    }

    /// The places among the `count` episodes at which their equal parts end, and the times there.
    fn part_ends(&self, occurrences: &[TimeCount], count: u64) -> ([u64; PARTS + 1], [f64; PARTS + 1]) {
        let places: [u64; PARTS + 1] = std::array::from_fn(|part| (count - 1) * part as u64 / PARTS as u64);
        let times = if self.episodes.len() as u64 == count {
            places.map(|place| self.episodes[place as usize])
        } else {
            let (mut at, mut through) = (0, occurrences[0].1);
            places.map(|place| {
                while through <= place {
                    at += 1;
                    through += occurrences[at].1;
                }
                self.episodes[at]
            })
        };
        (places, times)
    }

    fn bursty(&self, occurrences: &[TimeCount], count: u64) -> Option<(Observation, f64)> {
        let (places, times) = self.part_ends(occurrences, count);
        let (all, updates) = (count as f64, self.null.updates);
        let windows = (0..=PARTS / 2).flat_map(|from| (from + PARTS / 2..=PARTS).map(move |to| (from, to)));
        let ln_windows = (windows.clone().count() as f64).ln();
        let starts = times.map(|time| updates.share_of_time(time));
        // Each limit is looked up once, and only if a window that is dense enough needs it.
        let (mut before, mut through) = ([[None; PARTS + 1]; 2], [[None; PARTS + 1]; 2]);
        let mut best = None;
        for (from, to) in windows {
            let (inside, of_time) = (
                (places[to] - places[from] + 1) as f64,
                updates.share_of_time(times[to] + updates.step) - starts[from],
            );
            if of_time * MIN_BURST_DENSITY > inside / all {
                continue;
            }
            // Frequent episodes follow each other at an even pace, whatever the stream's rate.
            let mut share = self.null.larger.map_or(0.0, |_| of_time);
            for (stream, (before, through)) in self.null.streams().zip(before.iter_mut().zip(&mut through)) {
                let before = *before[from].get_or_insert_with(|| stream.rows_before(times[from]).least);
                let through = *through[to].get_or_insert_with(|| stream.rows_through(times[to]).most);
                share = share.max((through - before) / stream.rows);
            }
            // The window starts at one of the episodes, so only the others can fall into it by chance.
            let ln_p = ln_binomial_tail(all, inside - 1.0, share * self.null.margin()) + ln_windows;
            if best.is_none_or(|(_, least)| ln_p < least) {
                best = Some((
                    Observation::Bursty { inside, all, length: times[to] - times[from], expected: all * share },
                    ln_p,
                ));
            }
        }
        best
    }

    /// Tests the silence before the first occurrence, and that after the last.
    fn absences(&self) -> [Option<(Observation, f64)>; 2] {
        let (updates, first, last) = (self.null.updates, self.times[0], self.times[self.times.len() - 1]);
        let (mut before, mut after) = (updates.share_of_time(first), 1.0 - updates.share_of_time(last));
        if before.max(after) < MIN_ABSENCE {
            return [None, None];
        }
        let cell_of = updates.cell_of(RATE_PERIODS);
        let active = 1 + self.episodes.windows(2).filter(|pair| cell_of(pair[0]) != cell_of(pair[1])).count();
        let ln_p = |absent: f64| active as f64 * (-absent / self.null.margin()).ln_1p();
        // The stream's own rate can only make an absence less telling.
        if (active as u64) < MIN_OCCURRENCES || ln_p(before.max(after)) > self.ln_wanted {
            return [None, None];
        }
        for stream in self.null.streams() {
            before = before.min(stream.rows_before(first).least / stream.rows);
            after = after.min(1.0 - stream.rows_through(last).most / stream.rows);
        }
        [(Observation::Opened, before), (Observation::Vanished, after)]
            .map(|(seen, absent)| (absent >= MIN_ABSENCE).then(|| (seen, ln_p(absent))))
    }
}
