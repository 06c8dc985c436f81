//! From the tests that passed alone to findings: the correction for many tests, and the order in which to read them.

use super::beat::Beat;
use super::kinds::{FindingKind, Observation};
use super::tails::ln_corrected;

/// Periods within this ratio of each other count as one. It is a round value, above the drift of a timer.
const SAME_PERIOD: f64 = 1.02;
/// A beat is sure from this much evidence on, which is a p-value of 1e-10. It is a round value.
const SURE: f64 = 23.0;

/// The corrected p-value of each of `passed`, the tests with a small enough p-value among those of `snippets` snippets.
/// It is the larger of two, so that false findings are few within each kind and among all kinds together.
pub fn corrected(passed: &[(FindingKind, f64)], snippets: u64) -> Vec<f64> {
    let all: Vec<f64> = passed.iter().map(|&(_, ln_p)| ln_p).collect();
    let mut ln_chances = ln_corrected(&all, snippets as f64 * FindingKind::ALL.len() as f64);
    for kind in FindingKind::ALL {
        let (places, own): (Vec<usize>, Vec<f64>) =
            passed.iter().enumerate().filter(|(_, test)| test.0 == kind).map(|(at, test)| (at, test.1)).unzip();
        for (at, ln_chance) in places.into_iter().zip(ln_corrected(&own, snippets as f64)) {
            ln_chances[at] = ln_chances[at].max(ln_chance);
        }
    }
    ln_chances.into_iter().map(f64::exp).collect()
}

/// What decides a finding's rank.
#[derive(Debug, Clone, Copy)]
pub struct RankFacts {
    pub observation: Observation,
    pub ln_p: f64,
    /// The number of updates in the snippet.
    pub size: usize,
    /// How many distinct edges lead to the snippet's destination.
    pub fan_in: u32,
}

/// A score for each finding, which is higher for those of a kind that are more worth reading. `length` is that of the
/// stream, in ticks.
pub fn scores(findings: &[RankFacts], length: f64) -> Vec<f64> {
    let period = |facts: &RankFacts| match facts.observation {
        Observation::Periodic(beat) => Some(beat.period),
        _ => None,
    };
    let mut periods: Vec<f64> = findings.iter().filter_map(period).collect();
    periods.sort_unstable_by(f64::total_cmp);
    let score = |facts: &RankFacts| {
        let score = match facts.observation {
            Observation::Periodic(beat) => {
                let below = |ratio: f64| periods.partition_point(|&other| other < beat.period * ratio);
                periodic_score(beat, facts, below(SAME_PERIOD) - below(1.0 / SAME_PERIOD), length)
            }
            // Evidence grows with the count alone, and a rare snippet is the more subtle.
            Observation::Subtle { periods, .. } => (-facts.ln_p / periods.sqrt()).ln(),
            _ => (-facts.ln_p).ln(),
        };
        // A larger snippet often only repeats what its edges show.
        let score = score - 2.0 * (facts.size as f64).ln();
        // Rounding makes equal scores equal in any unit of time.
        (score * 1e6).round()
    };
    findings.iter().map(score).collect()
}

/// A harmless timer is usually one of many: other hosts call the same destination, or keep the same period. A beat is
/// also more telling if it is sure, has many calls, and is kept for long. The powers are round values.
fn periodic_score(beat: Beat, facts: &RankFacts, same_period: usize, length: f64) -> f64 {
    let telling = (-facts.ln_p).min(SURE) * (beat.calls as f64 * (beat.kept / length).max(1e-9)).sqrt();
    let common = f64::from(facts.fan_in.max(1)) * (same_period.max(1) as f64).sqrt();
    (telling / common).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_beat_to_its_own_destination_and_period_comes_before_shared_ones() {
        let facts = |period: f64, fan_in: u32| {
            let observation = Observation::Periodic(Beat { period, jitter: 0.0, calls: 100, kept: 1e4 });
            RankFacts { observation, ln_p: -40.0, size: 1, fan_in }
        };
        let scores = scores(&[facts(60.0, 1), facts(60.1, 1), facts(90.0, 1), facts(130.0, 30)], 1e4);
        assert!(scores[2] > scores[0] && scores[0] == scores[1] && scores[1] > scores[3]);
    }
}
