//! Bounds on the tails of distributions, and the correction for many tests.

use std::sync::LazyLock;

fn ln_factorial(n: f64) -> f64 {
    // Most snippets are rare, so small counts come from a table.
    static SMALL: LazyLock<[f64; 256]> = LazyLock::new(|| std::array::from_fn(|n| libm::lgamma(n as f64 + 1.0)));
    SMALL.get(n as usize).copied().unwrap_or_else(|| libm::lgamma(n + 1.0))
}

fn ln_choose(n: f64, k: f64) -> f64 {
    ln_factorial(n) - ln_factorial(k) - ln_factorial(n - k)
}

/// Bounds the chance of `hits` or more in `trials`, each of which hits with the chance `share`.
pub fn ln_binomial_tail(trials: f64, hits: f64, share: f64) -> f64 {
    if hits <= trials * share {
        return 0.0;
    }
    // Each term of the tail is at most this share of the one before.
    let ratio = (trials - hits) * share / ((hits + 1.0) * (1.0 - share));
    let first = ln_choose(trials, hits) + hits * share.ln() + (trials - hits) * (-share).ln_1p();
    (first - (-ratio).ln_1p()).min(0.0)
}

/// A draw of `drawn` of a stream's `rows` rows, which lie in `cells` periods.
#[derive(Debug, Clone, Copy)]
pub struct Occupancy {
    pub rows: f64,
    pub drawn: f64,
    pub cells: f64,
}

impl Occupancy {
    /// Bounds how many periods the draw is expected to reach. It reaches most if all hold equally many rows.
    pub fn expected(self) -> f64 {
        let per_cell = self.rows / self.cells;
        let most_drawn = (self.drawn / (self.rows - per_cell + 1.0)).min(1.0);
        -self.cells * (per_cell * (-most_drawn).ln_1p()).exp_m1()
    }

    /// Bounds the chance that the draw reaches `occupied` periods or more, however the rows are spread over them.
    pub fn ln_tail(self, occupied: f64) -> f64 {
        let Self { rows, drawn, cells } = self;
        let (share, expected) = (occupied / cells, self.expected() / cells);
        if share <= expected {
            return 0.0;
        }
        // Chernoff's bound holds, because the periods compete for the rows.
        let rest = if share < 1.0 { (1.0 - share) * ((1.0 - share) / (1.0 - expected)).ln() } else { 0.0 };
        let chernoff = -cells * (share * (share / expected).ln() + rest);
        // A union over the ways to pick one row in each of so many periods is tighter when few rows share one.
        let union = ln_choose(cells, occupied) + ln_factorial(drawn)
            - ln_factorial(drawn - occupied)
            - occupied * (cells.ln() + (-occupied / rows).ln_1p());
        chernoff.min(union).min(0.0)
    }
}

/// Corrects p-values as Benjamini and Hochberg do. `ln_p` holds the smallest of the p-values of `tests` tests.
pub fn ln_corrected(ln_p: &[f64], tests: f64) -> Vec<f64> {
    let mut order: Vec<(f64, usize)> = ln_p.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut corrected, mut least) = (vec![0.0; ln_p.len()], 0.0_f64);
    for (place, &(value, at)) in order.iter().enumerate().rev() {
        least = least.min(value + (tests / (place + 1) as f64).ln());
        corrected[at] = least;
    }
    corrected
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_binomial_bound_is_just_above_the_sum_of_the_terms() {
        for (trials, hits, share) in [(10, 10, 0.5), (10, 4, 0.01), (200, 30, 0.05), (50, 49, 0.3)] {
            let term = |k: i32| {
                ln_choose(trials.into(), k.into()).exp() * f64::powi(share, k) * f64::powi(1.0 - share, trials - k)
            };
            let excess =
                ln_binomial_tail(trials.into(), hits.into(), share) - (hits..=trials).map(term).sum::<f64>().ln();
            assert!((-1e-9..0.05).contains(&excess), "{trials} {hits} {share}: {excess}");
        }
    }

    #[test]
    fn the_occupancy_bound_holds_for_every_draw_from_a_small_stream() {
        for cell_of_row in [[0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3], [0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 3]] {
            for drawn in 1..=12 {
                let reached = |draw: u32| {
                    (0..12).filter(|row| draw >> row & 1 == 1).fold(0_u32, |cells, row| cells | 1 << cell_of_row[row])
                };
                let draws = (0..1_u32 << 12).filter(|draw| draw.count_ones() == drawn);
                let counts: Vec<u32> = draws.map(|draw| reached(draw).count_ones()).collect();
                for occupied in 1..=drawn.min(4) {
                    let exact = counts.iter().filter(|&&count| count >= occupied).count() as f64 / counts.len() as f64;
                    let bound = Occupancy { rows: 12.0, drawn: drawn.into(), cells: 4.0 }.ln_tail(occupied.into());
                    assert!(bound.exp() >= exact - 1e-12, "{drawn} rows in {occupied} periods");
                }
            }
        }
    }

    #[test]
    fn a_p_value_is_corrected_by_its_place_or_that_of_a_larger_one() {
        let corrected = ln_corrected(&[0.03, 0.001, 0.025].map(f64::ln), 10.0);
        for (corrected, expected) in corrected.into_iter().zip([0.1, 0.01, 0.1]) {
            assert!((corrected.exp() - expected).abs() < 1e-12);
        }
    }
}
