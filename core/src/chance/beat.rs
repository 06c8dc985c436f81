//! Finds the period that some times keep, and how unlikely that is for random times.
//!
//! Every model of gaps is tried at every period near which the gaps crowd. The e-values are averaged with prior weights
//! that sum to 1 over all models and periods, which pays for the search.

use std::sync::LazyLock;

use super::gap_model::{BINS_PER_OCTAVE, GAP_CLASSES, GapClasses, GapModel, RETRY, ratio_of};
use super::stream_times::{StreamTimes, TimeCount};
use crate::hash::hash;

/// At least this many gaps must be of one period, since two are alike too easily.
const MIN_ON_BEAT: usize = 3;
/// At least one in this many of the gaps that are no retries must be of one period. With a third of the calls missed
/// and a third more rows at random, about two in five are.
const ON_BEAT_ONE_IN: usize = 4;
/// The periods, in bins from the mean gap, where most beats are: from 0.4 times it, with missed calls or office hours,
/// to 3 times it, with retries.
const LIKELY_PERIODS: (i32, i32) = (-338, 406);
/// The prior weight of those periods together. It is a round value.
const LIKELY_WEIGHT: f64 = 0.7;
/// At most this many rows of one time count. It is a round value, enough to show that a coarse clock made the tie.
const MAX_TIED: usize = 4;
/// A call is taken to have up to this many parts, if that explains this much more of the gaps. Both are round values.
const MAX_PARTS: usize = 4;
const CLEARLY_MORE: f64 = 0.25;
/// From this many gaps on, those below each bin are counted once. It is a round value at which that beats searching.
const MIN_TABLED: usize = 12;
/// From this many gaps on, they are sorted by counting. It is a round value too.
const MIN_COUNTED: usize = 100;
/// Gaps are compared with the stream in even samples of up to this many. It is a round value that settles most beats.
const SAMPLE_GAPS: usize = 200;
/// No further sample is taken once the p-value is below this one, 1e-10, or after this many. Both are round values.
const LN_SETTLED: f64 = -23.0;
const MAX_SAMPLES: usize = 8;
/// An e-value that is smaller than the best by this logarithm is left out of the sum. It is a round value.
const LN_NEGLIGIBLE: f64 = 4.0;

/// A model of gaps at one period.
#[derive(Debug, Clone, Copy)]
pub struct Fit {
    classes: &'static GapClasses,
    model: &'static GapModel,
    period: f64,
    ln_prior: f64,
    /// The chance of so good a fit for random times, at any steady or changing rate.
    pub ln_p: f64,
}

/// A beat in figures. Lengths of time are in ticks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Beat {
    pub period: f64,
    /// How far gaps are off either way, as a share of the period. It is that of an even spread with their variance.
    pub jitter: f64,
    /// The number of times, without retries.
    pub calls: u64,
    /// How long the beat was kept, without its pauses.
    pub kept: f64,
}

/// The buffers of a search for a beat.
#[derive(Debug, Default)]
pub struct BeatSearch {
    bins: Vec<i32>,
    /// For many gaps, how many are below each bin, from the least bin to one past the greatest.
    counts: Vec<u32>,
}

/// The bin of each mantissa, by its first 12 bits.
static MANTISSA_BINS: LazyLock<[u8; 4096]> =
    LazyLock::new(|| std::array::from_fn(|at| ((1.0 + (at as f64 + 0.5) / 4096.0).log2() * BINS_PER_OCTAVE) as u8));

/// A seeded number from 0 to 1.
#[inline]
fn random_share(index: usize) -> f64 {
    (hash(&[index as u64]) >> 40) as f64 / f64::from(1 << 24)
}

impl BeatSearch {
    /// The best fit to `times`, which are sorted and distinct, on a clock whose step is `step` ticks. `counts` has the
    /// rows at each time. It may return `None` where the p-value would be above `ln_wanted`.
    pub fn fit(&mut self, times: &[f64], counts: &[TimeCount], step: f64, ln_wanted: f64) -> Option<Fit> {
        if times.len() <= MIN_ON_BEAT {
            return None;
        }
        // A gap equal to the mean lies in the middle of a bin, where rounding cannot move it.
        let unit = (times[times.len() - 1] - times[0]) / (times.len() - 1) as f64 / (0.5 / BINS_PER_OCTAVE).exp2();
        self.bin_gaps(times, counts, step, unit);
        self.sort_bins();
        let mut search = Mixture {
            bins: &self.bins,
            counts: &self.counts,
            ln_wanted,
            best: None,
            ln_best: f64::NEG_INFINITY,
            sum: 0.0,
        };
        for classes in GAP_CLASSES.iter() {
            if search.can_matter(classes, self.bins.len()) {
                search.try_periods(classes);
            }
        }
        let ln_p = (-search.ln_best - search.sum.ln()).min(0.0);
        search.best.map(|best| Fit { period: best.period * unit, ln_p, ..best })
    }

    /// Moves each row to a random place within its step of the clock, or else a coarse clock would look like a beat.
    fn bin_gaps(&mut self, times: &[f64], counts: &[TimeCount], step: f64, unit: f64) {
        let (mantissa_bins, per_unit) = (&*MANTISSA_BINS, 1.0 / unit);
        let bin = |gap: f64| {
            let bits = (gap.abs() * per_unit).max(1e-9).to_bits();
            ((bits >> 52) as i32 - 1023) * BINS_PER_OCTAVE as i32
                + i32::from(mantissa_bins[(bits >> 40) as usize % 4096])
        };
        self.bins.clear();
        self.bins.reserve(times.len());
        let mut before = 0.0;
        for (at, (&time, &(_, count))) in times.iter().zip(counts).enumerate() {
            if count == 1 || step == 0.0 {
                let moved = time + step * random_share(at * MAX_TIED);
                self.bins.push(bin(moved - std::mem::replace(&mut before, moved)));
                continue;
            }
            let mut shares: [f64; MAX_TIED] = std::array::from_fn(|tied| random_share(at * MAX_TIED + tied));
            let shares = &mut shares[..count.min(MAX_TIED as u64) as usize];
            shares.sort_unstable_by(f64::total_cmp);
            for moved in shares.iter().map(|share| time + step * share) {
                self.bins.push(bin(moved - std::mem::replace(&mut before, moved)));
            }
        }
        // The first row has no gap before it.
        self.bins.swap_remove(0);
    }

    fn sort_bins(&mut self) {
        self.counts.clear();
        if self.bins.len() < MIN_COUNTED {
            self.bins.sort_unstable();
            if self.bins.len() >= MIN_TABLED {
                self.counts.reserve((self.bins[self.bins.len() - 1] - self.bins[0]) as usize + 2);
                for (below, bin) in (0..).zip(&self.bins) {
                    self.counts.resize((bin - self.bins[0]) as usize + 1, below);
                }
                self.counts.push(self.bins.len() as u32);
            }
            return;
        }
        let (least, most) = self.bins.iter().fold((i32::MAX, i32::MIN), |(a, b), &bin| (a.min(bin), b.max(bin)));
        self.counts.resize((most - least) as usize + 2, 0);
        for &bin in &self.bins {
            self.counts[(bin - least) as usize + 1] += 1;
        }
        // Each bin is written where its gaps start, and an empty one is overwritten by the next.
        self.bins.fill(least);
        let mut total = 0;
        for (count, bin) in self.counts[1..].iter_mut().zip(least..) {
            self.bins[total as usize] = bin;
            total += *count;
            *count = total;
        }
        let mut highest = least;
        for bin in &mut self.bins {
            highest = highest.max(*bin);
            *bin = highest;
        }
    }
}

/// The weighted sum of the e-values so far, as `sum` times the largest.
struct Mixture<'a> {
    bins: &'a [i32],
    counts: &'a [u32],
    ln_wanted: f64,
    best: Option<Fit>,
    ln_best: f64,
    sum: f64,
}

impl Mixture<'_> {
    /// Whether so many gaps could give enough evidence to add to the result, were all on the beat.
    fn can_matter(&self, classes: &GapClasses, gaps: usize) -> bool {
        // All the periods of one jitter have a ninth of the prior weight.
        const LN_LEAST_COST: f64 = 2.0;
        gaps as f64 * classes.best_ln_weight - LN_LEAST_COST > (self.ln_best - LN_NEGLIGIBLE).max(-self.ln_wanted)
    }

    /// Tries the periods near which enough gaps crowd. To leave any other out only raises the p-value.
    fn try_periods(&mut self, classes: &'static GapClasses) {
        let (bins, (low, high), stride) = (self.bins, classes.on_beat, classes.stride);
        let (mut at, mut untried) = (0, i32::MIN);
        while at + MIN_ON_BEAT <= bins.len() {
            // A band with enough gaps holds a stretch of this length that starts at one of the steps.
            let half = (bins.len() - at) / ON_BEAT_ONE_IN / 2;
            let (first, last) = (bins[at], bins[at + half.max(MIN_ON_BEAT - 1)]);
            if last - first < high - low {
                let (from, to) = ((last - high).div_euclid(stride) + 1, (first - low).div_euclid(stride));
                for place in from.max(untried)..=to {
                    self.try_period(classes, place * stride);
                }
                untried = untried.max(to + 1);
            }
            at += half.max(1);
        }
    }

    fn try_period(&mut self, classes: &'static GapClasses, period: i32) {
        let (bins, counts) = (self.bins, self.counts);
        if counts.is_empty() {
            return self.weigh_period(classes, period, |start| bins.partition_point(|&bin| bin < period + start));
        }
        let (offset, last) = (period - bins[0], counts.len() - 1);
        self.weigh_period(classes, period, |start| counts[((offset + start).max(0) as usize).min(last)] as usize);
    }

    /// `below` gives the number of gaps before a start, which is in bins from the period.
    #[inline(always)]
    fn weigh_period(&mut self, classes: &'static GapClasses, period: i32, below: impl Fn(i32) -> usize) {
        let retries = below(classes.starts[0]);
        if !self.can_matter(classes, self.bins.len() - retries) {
            return;
        }
        let on_beat = below(classes.on_beat.1) - below(classes.on_beat.0);
        if on_beat < MIN_ON_BEAT || on_beat * ON_BEAT_ONE_IN < self.bins.len() - retries {
            return;
        }
        let (mut scores, mut before) = (classes.models.each_ref().map(|_| 0.0), retries);
        let mut add = |through: usize, ln_weights: &[f64]| {
            let gaps = (through - std::mem::replace(&mut before, through)) as i64 as f64;
            for (score, ln_weight) in scores.iter_mut().zip(ln_weights) {
                *score += gaps * ln_weight;
            }
        };
        for (&next, ln_weights) in classes.starts[1..].iter().zip(&classes.ln_weights) {
            add(below(next), ln_weights);
        }
        add(self.bins.len(), &classes.ln_weights[classes.starts.len() - 1]);
        // Where only strong evidence is wanted, a fit that is worse than chance even before its prior weight adds nothing.
        if self.ln_wanted < 0.0 && scores.iter().all(|&score| score < 0.0) {
            return;
        }
        let ln_prior =
            (prior(period) * f64::from(classes.stride) / (GAP_CLASSES.len() * classes.models.len()) as f64).ln();
        let scores = scores.map(|score| score + ln_prior);
        for (score, model) in scores.into_iter().zip(&classes.models) {
            if score > self.ln_best {
                self.sum = self.sum * (self.ln_best - score).exp() + 1.0;
                (self.ln_best, self.best) =
                    (score, Some(Fit { classes, model, period: ratio_of(period), ln_prior, ln_p: 0.0 }));
            } else if score > self.ln_best - LN_NEGLIGIBLE {
                self.sum += (score - self.ln_best).exp();
            }
        }
    }
}

/// The prior weight of one bin of periods. Beyond the likely ones, it falls with the square of the distance.
fn prior(period: i32) -> f64 {
    let (low, high) = LIKELY_PERIODS;
    if (low..high).contains(&period) {
        return LIKELY_WEIGHT / f64::from(high - low);
    }
    let octaves = f64::from((low - period).max(period - high)) / BINS_PER_OCTAVE;
    (1.0 - LIKELY_WEIGHT) / 2.0 / BINS_PER_OCTAVE * 2.0 / (2.0 + octaves).powi(2)
}

impl Fit {
    /// The chance of so good a fit if each of the stream's rows were taken at random, at whichever of `rates` explains
    /// `times` best. It is what tells a beat from a stream that pulses as a whole. The evidence is gathered only until
    /// it reaches `ln_enough`.
    pub fn ln_p_in_stream(&self, times: &[f64], rates: &[f64], stream: &StreamTimes, ln_enough: f64) -> f64 {
        let starts: Vec<f64> = self.classes.starts.iter().map(|&start| ratio_of(start) * self.period).collect();
        // By Ville's inequality, the highest that the product reaches on the way gives a p-value too.
        let (mut ln_e, mut highest) = (vec![self.ln_prior; rates.len()], 0.0_f64);
        let least = |ln_e: &[f64]| ln_e.iter().copied().fold(f64::INFINITY, f64::min);
        let calls = || times.windows(2).zip(0..).filter(|(pair, _)| pair[0] + starts[0] <= pair[1]);
        let samples = calls().count().div_ceil(SAMPLE_GAPS);
        for sample in 0..samples.min(MAX_SAMPLES) {
            // A fixed stride could fall in step with gaps that alternate.
            for (pair, _) in calls().filter(|&(_, at)| (random_share(at) * samples as f64) as usize == sample) {
                let class = starts.partition_point(|&start| pair[0] + start <= pair[1]) - 1;
                let rows_before = |class: usize| stream.rows_before(pair[0] + starts[class]);
                let entered = rows_before(class);
                let passed = (entered.least - rows_before(0).most).max(0.0);
                let within = (class + 1 < starts.len()).then(|| (rows_before(class + 1).most - entered.least).max(1.0));
                for (ln_e, rate) in ln_e.iter_mut().zip(rates) {
                    let ln_chance = -rate * passed + within.map_or(0.0, |rows| (-(-rate * rows).exp_m1()).ln());
                    *ln_e += self.model.ln_chances[class] - ln_chance;
                }
                highest = highest.max(least(&ln_e));
                if -highest <= ln_enough {
                    return ln_enough;
                }
            }
            if -highest <= LN_SETTLED || least(&ln_e) < self.ln_prior {
                break;
            }
        }
        -highest
    }

    /// Measures the beat in `times`, on a clock whose step is `step` ticks.
    pub fn beat(&self, times: &[f64], step: f64) -> Beat {
        let (low, high) = self.classes.on_beat;
        // The fit was to times that had been moved within the clock's step.

        let slack = step.min(0.25 * self.period);
        let on_beat = ratio_of(low) * self.period - slack..=ratio_of(high) * self.period + slack;
        let pause = ratio_of(self.classes.starts[self.classes.starts.len() - 1]) * self.period;
        let (mut calls, mut kept, mut gaps) = (vec![times[0]], 0.0, Vec::new());
        for pair in times.windows(2).filter(|pair| pair[1] - pair[0] >= RETRY * self.period) {
            let gap = pair[1] - calls[calls.len() - 1];
            calls.push(pair[1]);
            kept += if gap < pause { gap } else { 0.0 };
            if on_beat.contains(&(pair[1] - pair[0])) {
                gaps.push(gap);
            }
        }
        if gaps.is_empty() {
            return Beat { period: self.period, jitter: ratio_of(high) - 1.0, calls: calls.len() as u64, kept };
        }
        // An unrelated row just before a call passes for its start, and makes a gap far from the rest.
        let width = on_beat.end() - on_beat.start();
        let (share, (mut period, mut jitter, _)) =
            (gaps.len() as f64 / calls.len() as f64, near_median(&mut gaps, width));
        let mut parts = 1;
        // A call may come in parts that lie far apart, as at 8 and 17 each day. Then gaps across them all agree best.
        for lag in (2..=MAX_PARTS).take_while(|lag| share < 1.0 - CLEARLY_MORE && calls.len() > MIN_ON_BEAT * lag) {
            let mut across: Vec<f64> = calls.windows(lag + 1).map(|calls| calls[lag] - calls[0]).collect();
            let (longer, its_jitter, near) = near_median(&mut across, width / 2.0);
            if near / calls.len() as f64 > share + CLEARLY_MORE {
                (period, jitter, parts) = (longer, its_jitter, lag);
                break;
            }
        }
        Beat { period, jitter, calls: calls.len().div_ceil(parts) as u64, kept }
    }
}

/// The mean, the jitter and the number of those `gaps` that lie within `reach` of their median.
fn near_median(gaps: &mut [f64], reach: f64) -> (f64, f64, f64) {
    let (median, mut near, mut sum, mut squares) = (median(gaps), 0.0, 0.0, 0.0);
    for off in gaps.iter().map(|gap| gap - median).filter(|off| off.abs() <= reach) {
        (near, sum, squares) = (near + 1.0, sum + off, squares + off * off);
    }
    let (mean, variance) = (median + sum / near, squares / near - (sum / near).powi(2));
    (mean, (3.0 * variance.max(0.0)).sqrt() / mean, near)
}

/// The middle one of `values`, or the greater of the two in the middle.
pub fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counting_sorts_and_counts_as_comparing_does() {
        let bins: Vec<i32> = (0..3 * MIN_COUNTED).map(|at| (random_share(at) * 500.0) as i32 - 200).collect();
        let (mut search, mut sorted) = (BeatSearch { bins: bins.clone(), counts: Vec::new() }, bins);
        search.sort_bins();
        sorted.sort_unstable();
        assert_eq!(search.bins, sorted);
        let tried = |counts: &[u32]| {
            let mut mixture =
                Mixture { bins: &sorted, counts, ln_wanted: 0.0, best: None, ln_best: f64::NEG_INFINITY, sum: 0.0 };
            mixture.try_periods(&GAP_CLASSES[8]);
            (mixture.best.unwrap().period, mixture.ln_best, mixture.sum)
        };
        assert_eq!(tried(&search.counts), tried(&[]));
    }
}
