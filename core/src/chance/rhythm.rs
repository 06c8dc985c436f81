//! The beat of some times on their own, without a stream to compare them with.

use std::f64::consts::{E, LN_2};

use super::beat::{Beat, BeatSearch, median};
use super::stream_times::TimeCount;
use super::tails::{Occupancy, ln_binomial_tail};
use crate::time::clock::{Clock, Tick};

/// Fewer distinct times than this have no rhythm.
pub const MIN_TIMES: usize = 4;

/// The beat that `ticks`, which are sorted, come nearest to keeping, and the logarithm of its chance among random times.
pub fn rhythm(clock: Clock, ticks: &[Tick], search: &mut BeatSearch) -> Option<(Beat, f64)> {
    let counts: Vec<TimeCount> = ticks.chunk_by(|a, b| a == b).map(|tied| (tied[0], tied.len() as u64)).collect();
    if counts.len() < MIN_TIMES {
        return None;
    }
    let times: Vec<f64> = counts.iter().map(|&(at, _)| clock.ticks_between(ticks[0], at)).collect();
    let step = common_step(&times);
    let mut best = search.fit(&times, &counts, step, 0.0).map(|fit| (fit.beat(&times, step), fit.ln_p));
    // The common step may be the clock's or the beat's own. In the second case the only sign is that no times tie.
    if let Some(fit) = search.fit(&times, &counts, 0.0, 0.0).filter(|_| step > 0.0) {
        let ln_p = fit.ln_p.max(ln_chance_of_so_few_ties(&times, &counts, step));
        // Rows that were moved within their steps can seem to keep a beat shorter than a step.
        best = best.filter(|(beat, least)| *least < ln_p && beat.period >= step);
        best = best.or(Some((fit.beat(&times, 0.0), ln_p)));
        best = best.map(|(beat, ln_p)| (beat, (ln_p + LN_2).min(0.0)));
    }
    Some(best.unwrap_or_else(|| (median_beat(&times), 0.0)))
}

/// The longest step of which all the times are multiples, or 0 if that is too short to matter.
fn common_step(times: &[f64]) -> f64 {
    // Floats are multiples of a step only up to their rounding.
    let tolerance = times[times.len() - 1] * 1e-9;
    let mut step = 0.0_f64;
    for pair in times.windows(2) {
        let mut other = pair[1] - pair[0];
        while step > tolerance {
            (other, step) = (step, (other - (other / step).round() * step).abs());
        }
        step = other;
        if step <= tolerance * 1e3 {
            return 0.0;
        }
    }
    step
}

/// Bounds the chance that random times, rounded to `step`, tie as seldom as `times` do for how close they lie.
fn ln_chance_of_so_few_ties(times: &[f64], counts: &[TimeCount], step: f64) -> f64 {
    let (steps, rows) =
        ((times[times.len() - 1] / step).round() + 1.0, counts.iter().map(|&(_, rows)| rows as f64).sum());
    // The times are drawn from endlessly many, for which any huge number stands.
    let spread = Occupancy { rows: 1e300, drawn: rows, cells: steps }.ln_tail(times.len() as f64);
    // At any rate, the next step has exactly one row with a chance of at most 1 / e.
    let is_single = |(pair, next): &(&[f64], &TimeCount)| pair[1] - pair[0] < 1.5 * step && next.1 == 1;
    let singles = times.windows(2).zip(&counts[1..]).filter(is_single).count();
    spread.min(ln_binomial_tail(times.len() as f64 - 1.0, singles as f64, 1.0 / E)) + LN_2
}

/// What stands for the beat of times that keep none: the median gap, and twice the median distance from it.
fn median_beat(times: &[f64]) -> Beat {
    let mut gaps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let period = median(&mut gaps);
    let jitter = 2.0 * median(&mut gaps.iter().map(|gap| (gap - period).abs()).collect::<Vec<_>>()) / period;
    Beat { period, jitter, calls: times.len() as u64, kept: 0.0 }
}
