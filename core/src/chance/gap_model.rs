//! Models of the gaps between calls that keep a beat, as multiples of the period.
//!
//! Random times at one rate have exponential gaps, and at a changing rate a mixture of such. A model weighs each gap by
//! a likelihood ratio whose mean is at most 1 under every such mixture. So the product over the gaps is an e-value:
//! random times reach `1 / p` with a chance of at most `p`.

use std::sync::LazyLock;

/// Gaps are rounded down to this many steps in each doubling. A step is then below the least jitter.
pub const BINS_PER_OCTAVE: f64 = 256.0;
/// A gap under this share of the period is a retry of one call, and tells nothing.
pub const RETRY: f64 = 0.1;
/// The shares of the period by which a gap may be off. They lie closer where a poor fit costs more of the evidence.
const JITTERS: [f64; 9] = [0.005, 0.013, 0.03, 0.06, 0.12, 0.19, 0.28, 0.4, 0.53];
/// The shares of calls that are missed, and of gaps that unrelated rows cut: few or about a third of each.
const FLAWS: [(f64, f64); 4] = [(0.05, 0.02), (0.3, 0.02), (0.1, 0.35), (0.3, 0.35)];
/// A gap of more periods than this is a pause. With a third of the calls missed, one gap in a hundred is longer.
const MAX_MULTIPLE: i32 = 4;
/// The weight of a pause. It is a round value below 1, so that a few even gaps among many pauses make no beat.
const PAUSE_WEIGHT: f64 = 0.5;
/// The chance that a model gives a pause. It is a round value, about one night for each day of calls.
const PAUSE_CHANCE: f64 = 0.04;
/// The weights are lowered by this factor, which covers the rates between those that are tried.
const BETWEEN_RATES: f64 = 1.003;

/// The models that share one jitter, and so the same classes of gaps.
#[derive(Debug)]
pub struct GapClasses {
    /// Where each class starts, in bins from the period. The last class holds the pauses.
    pub starts: Vec<i32>,
    /// The bins of a gap of one period: the first, and the one after the last.
    pub on_beat: (i32, i32),
    /// The bins from one period that is tried to the next.
    pub stride: i32,
    pub models: [GapModel; FLAWS.len()],
    /// For each class, its weight in every model.
    pub ln_weights: Vec<[f64; FLAWS.len()]>,
    /// The most evidence that one gap can give.
    pub best_ln_weight: f64,
}

/// One model, with a number for each class of gaps.
#[derive(Debug)]
pub struct GapModel {
    pub ln_chances: Vec<f64>,
    /// The likelihood ratios against random times.
    pub ln_weights: Vec<f64>,
}

/// All the models, by jitter.
pub static GAP_CLASSES: LazyLock<[GapClasses; JITTERS.len()]> = LazyLock::new(|| JITTERS.map(GapClasses::new));

/// The ratio that a number of bins stands for.
pub fn ratio_of(bins: i32) -> f64 {
    (f64::from(bins) / BINS_PER_OCTAVE).exp2()
}

fn nearest_bin(ratio: f64) -> i32 {
    (ratio.log2() * BINS_PER_OCTAVE).round() as i32
}

/// The bins of a gap of `multiple` periods, in which the errors of the missed calls add up.
fn band(multiple: i32, jitter: f64) -> (i32, i32) {
    let (middle, error) = (f64::from(multiple), jitter * f64::from(multiple).sqrt());
    (nearest_bin(middle - error), nearest_bin(middle + error))
}

/// The chance of each class between `edges` for an exponential gap that falls in one of them.
fn exponential(edges: &[f64], rate: f64) -> Vec<f64> {
    let beyond = |edge: f64| (-rate * (edge - edges[0])).exp();
    let total = 1.0 - beyond(edges[edges.len() - 1]);
    edges.windows(2).map(|class| (beyond(class[0]) - beyond(class[1])) / total).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl GapClasses {
    fn new(jitter: f64) -> Self {
        let bands: Vec<_> = (1..=MAX_MULTIPLE).map(|multiple| band(multiple, jitter)).collect();
        let below = [nearest_bin(RETRY), nearest_bin((1.0 - jitter) / 2.0)];
        let mut starts: Vec<i32> = bands.iter().flat_map(|&(from, to)| [from, to]).chain(below).collect();
        starts.sort_unstable();
        starts.dedup();
        let edges: Vec<f64> = starts.iter().map(|&start| ratio_of(start)).collect();
        // The rates run from one that is flat over all classes to one that puts nearly all in the first.
        let random: Vec<_> = (-40..24).map(|step| exponential(&edges, 1.2_f64.powi(step))).collect();
        let models = FLAWS.map(|(missed, cut)| GapModel::new(&class_chances(&edges, &bands, missed, cut), &random));
        let best_ln_weight = models.iter().flat_map(|model| &model.ln_weights).copied().fold(0.0, f64::max);
        let on_beat = bands[0];
        let ln_weights =
            (0..starts.len()).map(|class| models.each_ref().map(|model| model.ln_weights[class])).collect();
        Self { starts, on_beat, stride: (nearest_bin(1.0 + jitter) / 4).max(1), models, ln_weights, best_ln_weight }
    }
}

fn class_chances(edges: &[f64], bands: &[(i32, i32)], missed: f64, cut: f64) -> Vec<f64> {
    // The pieces of a gap that was cut average about two thirds of a period.
    let mut chances: Vec<f64> = exponential(edges, 1.5).iter().map(|chance| chance * cut).collect();
    for (&(from, to), misses) in bands.iter().zip(0..) {
        let (from, to) = (ratio_of(from), ratio_of(to));
        let of_band = (1.0 - cut) * (1.0 - missed) * missed.powi(misses) / (1.0 - missed.powi(MAX_MULTIPLE));
        for (chance, class) in chances.iter_mut().zip(edges.windows(2)) {
            *chance += of_band * (class[1].min(to) - class[0].max(from)).max(0.0) / (to - from);
        }
    }
    chances
}

impl GapModel {
    /// Weighs `chances` against the mixture of the `random` distributions that is most like them.
    fn new(chances: &[f64], random: &[Vec<f64>]) -> Self {
        let (mut shares, mut weights) = (vec![1.0 / random.len() as f64; random.len()], Vec::new());
        // These are steps of expectation maximisation. More of them add under a hundredth to a weight.
        for _ in 0..60 {
            let mixed = |class: usize| shares.iter().zip(random).map(|(share, one)| share * one[class]).sum::<f64>();
            weights = chances.iter().enumerate().map(|(class, chance)| chance / mixed(class)).collect();
            for (share, one) in shares.iter_mut().zip(random) {
                *share *= dot(one, &weights);
            }
        }
        let highest_mean = random.iter().map(|one| dot(one, &weights)).fold(1.0, f64::max) * BETWEEN_RATES;
        let weights = weights.iter().map(|weight| weight / highest_mean).chain([PAUSE_WEIGHT]);
        let chances = chances.iter().map(|chance| chance * (1.0 - PAUSE_CHANCE)).chain([PAUSE_CHANCE]);
        Self { ln_chances: chances.map(f64::ln).collect(), ln_weights: weights.map(f64::ln).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_rate_of_random_times_gives_a_mean_weight_above_one() {
        for classes in GAP_CLASSES.iter() {
            let edges: Vec<f64> = classes.starts.iter().map(|&start| ratio_of(start)).collect();
            for model in &classes.models {
                assert!((model.ln_chances.iter().map(|chance| chance.exp()).sum::<f64>() - 1.0).abs() < 1e-9);
                let weights: Vec<f64> = model.ln_weights.iter().map(|weight| weight.exp()).collect();
                for rate in (-300..300).map(|step| 1.03_f64.powi(step)) {
                    let pause = (-rate * (edges[edges.len() - 1] - edges[0])).exp();
                    let mean = (1.0 - pause) * dot(&exponential(&edges, rate), &weights) + pause * PAUSE_WEIGHT;
                    assert!(mean <= 1.0 + 1e-9, "rate {rate}: {mean}");
                }
            }
        }
    }
}
