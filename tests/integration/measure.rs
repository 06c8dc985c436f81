//! The paper's axioms and properties, and the rank statistics against their definitions.

use std::sync::LazyLock;

use proptest::prelude::*;

use crate::support::{is_close, numbers, rows, seeded, session};

static SESSION: LazyLock<perennial::Session> = LazyLock::new(|| session(2));

fn p(times: &[i64], (since, until): (i64, i64), [alpha, beta, gamma]: [f64; 3]) -> f64 {
    let sql =
        format!("SELECT persistence(ts, {alpha}, {beta}, {gamma}, {since}, {until}) FROM unnest({times:?}) AS t(ts)");
    numbers(&SESSION, &sql)[0]
}

fn evenly(count: i64, span: i64) -> Vec<i64> {
    (0..count).map(|at| at * span / (count - 1)).collect()
}

fn times() -> impl Strategy<Value = Vec<i64>> {
    prop::collection::vec(0..500_i64, 1..20)
}

fn exponents() -> impl Strategy<Value = [f64; 3]> {
    prop::array::uniform3(0.2..5.0)
}

const INTERVAL: (i64, i64) = (0, 10_000);

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a1_p_is_zero_only_without_occurrences(times in times(), exponents in exponents()) {
        assert!(p(&times, INTERVAL, exponents) > 0.0);
        assert_eq!(p(&times, (600, 700), exponents), 0.0);
    }

    #[test]
    fn a2_p_grows_as_the_logarithm_of_occurrences_that_fill_the_interval(count in 3..20_000, exponents in exponents()) {
        let [alpha, beta, gamma] = exponents;
        let sql = format!("SELECT persistence(value / {count}.0, {alpha}, {beta}, {gamma}) FROM generate_series(0, {count})");
        assert!(is_close(numbers(&SESSION, &sql)[0], f64::from(count + 2).log10().powf(beta) * 2_f64.powf(gamma)));
    }

    #[test]
    fn a3_a_shift_changes_nothing(times in times(), shift in 0..9000_i64, exponents in exponents()) {
        let shifted: Vec<_> = times.iter().map(|time| time + shift).collect();
        assert!(is_close(p(&times, INTERVAL, exponents), p(&shifted, INTERVAL, exponents)));
    }

    #[test]
    fn a4_a_tighter_interval_never_lowers_p(times in times(), until in 500..10_000_i64, exponents in exponents()) {
        assert!(p(&times, (*times.iter().min().unwrap(), until), exponents) >= p(&times, INTERVAL, exponents));
    }

    #[test]
    fn p1_a_wider_span_gives_more(count in 2..20_i64, gap in 1..200_i64, exponents in exponents()) {
        let at = |gap| p(&evenly(count, gap * (count - 1)), INTERVAL, exponents);
        assert!(at(gap + 1) > at(gap));
    }

    #[test]
    fn p2_more_occurrences_give_more(count in 2..10_i64, exponents in exponents()) {
        assert!(p(&evenly(count + 1, 2520), INTERVAL, exponents) > p(&evenly(count, 2520), INTERVAL, exponents));
    }

    #[test]
    fn p3_even_spacing_gives_most(inner in prop::collection::vec(0..=2520_i64, 1..9), exponents in exponents()) {
        let times = [&[0, 2520], &inner[..]].concat();
        assert!(p(&evenly(times.len() as i64, 2520), INTERVAL, exponents) * (1.0 + 1e-12) >= p(&times, INTERVAL, exponents));
    }

    #[test]
    fn rank_statistics_equal_their_definitions(mut pairs in prop::collection::vec((0..6_i32, 0..6_i32), 0..40)) {
        pairs.extend([(0, 0), (5, 5)]);
        let values: Vec<_> = pairs.iter().map(|pair| format!("{pair:?}")).collect();
        let sql = format!("SELECT kendall_tau(x, y), roc_auc(x, y > 2) FROM (VALUES {}) AS t(x, y)", values.join(", "));
        let all = || pairs.iter().flat_map(|a| pairs.iter().map(move |b| (a, b)));
        let signs = || all().map(|(a, b)| (f64::from((a.0 - b.0).signum()), f64::from((a.1 - b.1).signum())));
        let sum = |of: fn((f64, f64)) -> f64| signs().map(of).sum::<f64>();
        let tau = sum(|(x, y)| x * y) / (sum(|(x, _)| x * x) * sum(|(_, y)| y * y)).sqrt();
        let wins: Vec<f64> = all().filter(|(a, b)| a.1 > 2 && b.1 <= 2).map(|(a, b)| f64::from((a.0 - b.0).signum() + 1) / 2.0).collect();
        let found = numbers(&SESSION, &sql);
        assert!(is_close(found[0], tau) && is_close(found[1], wins.iter().sum::<f64>() / wins.len() as f64), "{found:?}");
    }
}

#[test]
fn aggregates_give_the_same_through_partial_states() {
    let sql = "SELECT src, persistence(ts), persistence(ts) FILTER (WHERE dst > 5), active_periods(ts), kendall_tau(dst, seq),
                      roc_auc(dst, seq % 3 = 0), f1_at(dst, seq % 3 = 0, 7)
               FROM synthetic_edges(rows => 3000, nodes => 20) GROUP BY src ORDER BY src";
    let split = session(4);
    for setting in [
        "batch_size = 16",
        "skip_partial_aggregation_probe_rows_threshold = 100",
        "skip_partial_aggregation_probe_ratio_threshold = 0.01",
    ] {
        rows(&split, &format!("SET datafusion.execution.{setting}"));
        crate::support::assert_same(&rows(&split, sql), &rows(&session(1), sql), setting);
    }
}
