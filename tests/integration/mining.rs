//! The engine against brute force, and each fast path against the plain one.

use proptest::prelude::*;

use crate::brute_force::{self, as_sql, ends, occurrences, streams, turned, views};
use crate::support::{Folder, Table, assert_same, rows, seeded, session};

const FUSED: &str = "SELECT snippet, frequency, w, f, s, p FROM persistence_table(…) ORDER BY snippet";
/// A filter on `duration` keeps the plan from being fused.
const GENERAL: &str = "SELECT snippet, t.frequency, t.w, t.f, t.s, t.p
    FROM (SELECT snippet, persistence_stats(ts) AS t FROM snippets(…) WHERE duration >= 0 GROUP BY snippet) ORDER BY snippet";

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_plan_equals_brute_force(
        edges in streams(22),
        (max_size, max_duration, view, directed) in (1..=4_usize, 0..9_i64, views(), prop::bool::weighted(0.6)),
        (threads, batch_size, storage) in (1..4_usize, prop::sample::select(&[1, 2, 8192][..]), 0..3),
    ) {
        let (session, folder) = (session(threads), Folder::new());
        rows(&session, &format!("CREATE TABLE memory AS {}", as_sql(&edges)));
        let file = folder.quoted("edges.parquet");
        // Sorted by time alone and cut small, so that ties straddle row groups.
        let order = ["", "", " ORDER BY ts"][storage as usize];
        rows(&session, &format!("COPY (SELECT * FROM memory{order}) TO {file} OPTIONS ('format.max_row_group_size' 3)"));
        rows(&session, &format!("SET datafusion.execution.batch_size = {batch_size}"));
        let source = if storage == 0 { "memory" } else { &file };
        let call = format!("{source}, max_size => {max_size}, max_duration => {max_duration}, view => '{view}', directed => {directed}");

        let expected = turned(&edges, occurrences(&edges, max_size, max_duration, view), view, directed);
        let (since, until) = ends(&edges);
        for query in [FUSED, GENERAL] {
            assert_same(&rows(&session, &query.replace('…', &call)), &brute_force::table(&expected, since, until), query);
        }
        let mut listed = rows(&session, &format!("SELECT snippet, ts, size, CAST(duration AS INT) FROM snippets({call})"));
        let mut expected: Table = (expected.into_iter())
            .map(|found| vec![found.snippet, found.ts.to_string(), found.size.to_string(), found.duration.to_string()])
            .collect();
        listed.sort();
        expected.sort();
        assert_eq!(listed, expected);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn large_snippets_equal_brute_force(edges in streams(9), max_size in 5..=8_usize, view in views()) {
        let call = format!("({}), max_size => {max_size}, max_duration => 12, view => '{view}'", as_sql(&edges));
        let (since, until) = ends(&edges);
        let expected = brute_force::table(&occurrences(&edges, max_size, 12, view), since, until);
        assert_same(&rows(&session(2), &FUSED.replace('…', &call)), &expected, &call);
    }

    #[test]
    fn since_and_until_cut_the_stream_and_set_the_interval(edges in streams(22), since in -2..12_i64, until in 12..28_i64) {
        let call = format!("({}), max_size => 2, max_duration => 4, since => {since}, until => {until}", as_sql(&edges));
        let inside: Vec<_> = edges.into_iter().filter(|edge| (since..=until).contains(&edge.ts)).collect();
        let expected = brute_force::table(&occurrences(&inside, 2, 4, "id"), since, until);
        for query in [FUSED, GENERAL] {
            assert_same(&rows(&session(2), &query.replace('…', &call)), &expected, query);
        }
    }

    #[test]
    fn pushed_down_filters_and_top_k_change_nothing(edges in streams(22), time in 0..25, size in 1..4, top in 1..6) {
        let session = session(2);
        let call = format!("({}), max_size => 3, max_duration => 5", as_sql(&edges));
        let questions = [
            ("snippets", format!("WHERE ts >= {time} AND size <= {size} ORDER BY snippet, ts, duration")),
            ("snippets", format!("WHERE ts < {time} AND snippet = 'a->7' ORDER BY ts")),
            ("persistence_table", format!("WHERE size = {size} ORDER BY p DESC, snippet LIMIT {top}")),
            ("persistence_table", format!("WHERE last_ts > {time} ORDER BY frequency, snippet DESC LIMIT {top} OFFSET 1")),
        ];
        for (function, rest) in questions {
            rows(&session, &format!("CREATE OR REPLACE TABLE whole AS SELECT * FROM {function}({call})"));
            let pushed = rows(&session, &format!("SELECT * FROM {function}({call}) {rest}"));
            assert_same(&pushed, &rows(&session, &format!("SELECT * FROM whole {rest}")), &rest);
        }
    }
}

/// Busy nodes take the counter's look-up path, and a long stream makes the window clear itself.
#[test]
fn counted_motifs_equal_listed_ones_around_hubs() {
    let session = session(2);
    let edges = "(SELECT seq / 3 AS ts, CASE WHEN seq % 2 = 0 THEN 0 ELSE src END AS src, dst, seq % 3 AS rel
                  FROM synthetic_edges(rows => 2600, nodes => 400, seed => 3))";
    let call = format!("{edges}, max_size => 3, max_duration => 20, view => 'order'");
    let counted = rows(&session, &FUSED.replace('…', &call));
    assert!(counted.len() > 500);
    assert_same(&counted, &rows(&session, &GENERAL.replace('…', &call)), "motifs");
}

#[test]
fn wide_ids_and_many_edge_types_keep_their_text() {
    let session = session(2);
    let edges = "SELECT seq AS ts, src * 9007199254740993 - 5 AS src, 'n' || dst AS dst, seq % 300 AS rel FROM synthetic_edges(rows => 3000, nodes => 50)";
    let plain = format!(
        "SELECT CASE WHEN src < 0 THEN '\"' || src || '\"' ELSE '' || src END || '-[' || rel || ']->' || dst AS snippet,
                count(*), persistence(ts) FROM ({edges}) GROUP BY 1 ORDER BY 1"
    );
    let fused = format!("SELECT snippet, frequency, p FROM persistence_table(({edges})) ORDER BY 1");
    assert_same(&rows(&session, &fused), &rows(&session, &plain), "ids");
}

#[test]
fn explain_shows_which_queries_are_fused() {
    let is_fused = |sql: &str| {
        rows(&session(2), &format!("EXPLAIN {}", sql.replace('…', "snippets(synthetic_edges())")))
            .concat()
            .concat()
            .contains("FusedPersistenceExec")
    };
    assert!(is_fused(
        "SELECT snippet, persistence(ts), persistence_stats(ts, 2), count(*), min(ts), max(ts) FROM … GROUP BY snippet"
    ));
    assert!(is_fused(
        "SELECT name, size, count(ts) FROM (SELECT snippet AS name, * FROM …) WHERE size = 1 AND name LIKE '1%' GROUP BY 1, 2"
    ));
    assert!(!is_fused("SELECT snippet, persistence(ts), avg(duration) FROM … GROUP BY snippet"));
    assert!(!is_fused("SELECT snippet, persistence(ts) FROM … WHERE ts > '2024-01-05' GROUP BY snippet"));
}
