//! `anomalies(…)`: its running measure, its use of the past only, and what its methods find.

use std::collections::BTreeSet;

use proptest::prelude::*;

use crate::brute_force::{self, as_sql, ends, occurrences, streams, views};
use crate::support::{Folder, Table, assert_same, is_close, numbers, rows, seeded, session};

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn streaming_persistence_equals_batch_at_every_prefix(
        edges in streams(18), max_size in 1..=4_usize, view in views(), is_stored in any::<bool>(),
    ) {
        let (session, folder) = (session(2), Folder::new());
        let (mut source, file) = (format!("({})", as_sql(&edges)), folder.quoted("e.parquet"));
        if is_stored {
            rows(&session, &format!("COPY ({} ORDER BY ts) TO {file} OPTIONS ('format.max_row_group_size' 2)", as_sql(&edges)));
            source = file;
        }
        rows(&session, "SET datafusion.execution.batch_size = 2");
        let call = format!("{source}, max_size => {max_size}, max_duration => 4, view => '{view}', beta => 1, gamma => 1");
        let mut streamed = rows(&session, &format!("SELECT snippet, frequency, w, f, s, p FROM anomalies({call})")).into_iter();
        let all = occurrences(&edges, max_size, 4, view);
        for update in 0..edges.len() {
            let completed: BTreeSet<_> = all.iter().filter(|found| found.update == update).map(|found| (&found.snippet, found.ts)).collect();
            let so_far = |snippet: &String| all.iter().filter(|found| found.update <= update && found.snippet == *snippet).map(|found| found.ts).collect::<Vec<_>>();
            let expected: Table = completed.iter().map(|(snippet, ts)| brute_force::row(snippet, &so_far(snippet), ends(&edges).0, *ts)).collect();
            let mut found: Table = streamed.by_ref().take(expected.len()).collect();
            found.sort();
            assert_same(&found, &expected, &call);
        }
        assert_eq!(streamed.next(), None);
    }
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn cutting_the_future_changes_no_score(edges in streams(40), until in 0..25, view in views()) {
        for (method, max_size) in [("perennial", 3), ("penminer", 3), ("freq", 2), ("midas_r", 1)] {
            let call = format!("({}), method => '{method}', max_size => {max_size}, max_duration => 3, view => '{view}'", as_sql(&edges));
            let whole = rows(&session(3), &format!("FROM anomalies({call}) WHERE ts <= {until}"));
            assert_eq!(rows(&session(1), &format!("FROM anomalies({call}, until => {until})")), whole);
        }
    }
}

#[test]
fn sedanspot_scores_once_its_sample_is_full_and_from_the_past_only() {
    let scores = |rows_kept, seed| {
        let edges = format!("(FROM synthetic_edges(rows => 11000, nodes => 50) WHERE seq < {rows_kept})");
        numbers(&session(2), &format!("SELECT score FROM anomalies({edges}, method => 'sedanspot', seed => {seed})"))
    };
    let (whole, cut) = (scores(11_000, 0), scores(10_500, 0));
    assert!(whole[..10_000].iter().all(|&score| score == 0.0) && cut.iter().any(|&score| score > 0.0));
    assert_eq!(whole[..10_500], cut);
    assert_ne!(scores(10_500, 1), cut);
}

#[test]
fn other_columns_stay_with_their_update_through_the_sort() {
    let edges = "(SELECT seq * 7919 % 1009 AS ts, src, dst, seq * 7919 % 1009 || ':' || src || '->' || dst AS kind FROM synthetic_edges(rows => 30000))";
    let sql =
        format!("SELECT count(*) FROM anomalies({edges}, method => 'freq') WHERE kind_original = ts || ':' || snippet");
    assert_eq!(numbers(&session(3), &sql), [30_000.0]);
}

#[test]
fn the_default_method_finds_both_kinds_on_any_clock() {
    let session = session(2);
    let stream = "synthetic_edges(rows => 30000, per_day => 1000)";
    for ts in ["ts", "CAST(ts AS BIGINT) * 1000", "CAST(ts AS BIGINT) / 60000", "CAST(ts AS BIGINT) / 8.64e7"] {
        rows(
            &session,
            &format!(
                "CREATE OR REPLACE TABLE scored AS FROM anomalies((SELECT {ts} AS ts, src, dst, seq, planted FROM {stream}))"
            ),
        );
        for kind in ["subtle", "bursty"] {
            let sql = format!(
                "SELECT roc_auc(score, planted IS NOT NULL), avg(CAST(kind = planted AS INT)) FROM scored WHERE coalesce(planted, '{kind}') = '{kind}'"
            );
            let found = numbers(&session, &sql);
            assert!(found[0] > 0.95 && found[1] > 0.9, "{kind} by {ts}: {found:?}");
        }
    }
}

#[test]
fn levels_count_standard_deviations_above_the_median() {
    let found =
        rows(&session(2), "SELECT score, level FROM anomalies(synthetic_edges(rows => 4000), method => 'penminer')");
    let scores: Vec<f64> = found.iter().map(|row| row[0].parse().unwrap()).collect();
    let agrees = |count: &usize| {
        let mut so_far = scores[..*count].to_vec();
        so_far.sort_by(f64::total_cmp);
        let mean = so_far.iter().sum::<f64>() / *count as f64;
        let deviation = (so_far.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / *count as f64).sqrt();
        found[count - 1][1] == (((scores[count - 1] - so_far[(count - 1) / 2]) / deviation) as u8).min(3).to_string()
    };
    assert!((1..=4000).step_by(4).filter(agrees).count() >= 990);
    assert!(found.iter().any(|row| row[1] == "3"));
}

#[test]
#[ignore = "takes a minute without optimisation"]
fn ten_million_occurrences_lose_no_precision() {
    let edges = "(SELECT value * 1000 + value % 2 * 900 AS ts, 1 AS src, 2 AS dst FROM range(10000001))";
    let streamed =
        numbers(&session(2), &format!("SELECT p FROM anomalies({edges}, method => 'freq') WHERE frequency = 10000001"));
    // Five million gaps of 1900 and five million of 100.
    let entropy = -(0.95 * (0.95_f64 / 5e6).log2() + 0.05 * (0.05_f64 / 5e6).log2());
    let exact = 10_000_002_f64.log10().powf(0.2) * (1.0 + entropy / 1e7_f64.log2()).powi(10);
    assert!(is_close(streamed[0], exact), "{streamed:?} is not {exact}");
}

#[test]
fn injected_routes_are_new_regular_and_repeatable() {
    let (session, stream) = (session(3), "synthetic_edges(rows => 6000, nodes => 80, per_day => 100)");
    let routes = |seed| {
        format!(
            "SELECT src, dst, count(*) AS n, bool_and(injected) AS is_new, persistence_stats(ts) AS t FROM inject_routes({stream}, seed => {seed}) GROUP BY 1, 2 HAVING bool_or(injected)"
        )
    };
    let sound = format!(
        "SELECT count(*), count(*) FILTER (WHERE is_new AND n BETWEEN 5 AND 100 AND t.w > 0.999 AND t.s > 1.999) FROM ({})",
        routes(1)
    );
    assert_eq!(numbers(&session, &sound), [50.0, 50.0]);
    let listed = |seed| rows(&session, &format!("{} ORDER BY 1, 2", routes(seed)));
    assert!(listed(1) == listed(1) && listed(1) != listed(2));
}
