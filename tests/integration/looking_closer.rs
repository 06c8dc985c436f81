//! The functions that lead from a snippet to its rows and its periods, against brute force.

use proptest::prelude::*;

use crate::brute_force::{as_sql, ends, occurrences, streams, table, text, turned, views};
use crate::support::{Folder, Table, assert_mentions, assert_same, rows, seeded, session, try_rows};

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn edge_snippet_is_the_text_of_each_insertion(edges in streams(22)) {
        let sql = format!("SELECT edge_snippet(src, dst, rel) FROM ({}) WHERE op = 1", as_sql(&edges));
        let expected: Vec<_> = edges.iter().filter(|edge| edge.op == 1).map(|edge| text(&[edge], "id")).collect();
        assert_eq!(rows(&session(1), &sql).concat(), expected);
    }
}

#[test]
fn edge_snippet_takes_integers_and_nulls() {
    let sql = "SELECT edge_snippet(-1, 7), edge_snippet('', 'b', NULL), edge_snippet(NULL, 'b')";
    assert_eq!(rows(&session(1), sql), [[r#""-1"->7"#, r#"""->b"#, "NULL"]]);
    assert_mentions(&try_rows(&session(1), "SELECT edge_snippet(1.5, 2)").unwrap_err(), &["text or an integer"]);
}

#[test]
fn a_filter_whose_text_lacks_quotes_warns_with_the_right_text() {
    let folder = Folder::new();
    folder.write("trips.csv", "ts,src,dst\n1,Clark St,O'Hare\n");
    let ask =
        |filter: &str| folder.sql(&format!("SELECT frequency FROM persistence_table('trips.csv') WHERE {filter}")).ok();
    let right = r#"'"Clark St"->"O''Hare"'"#;
    for filter in ["snippet = 'Clark St->O''Hare'", "snippet IN ('a->b', 'Clark St -> O''Hare')"] {
        assert_mentions(&ask(filter).err, &["warning", &format!("write {right}")]);
    }
    let found = ask(&format!("snippet = {right} OR snippet > 'x y->z'"));
    assert!(found.out == "frequency\n1\n" && !found.err.contains("warning"), "{}", found.err);
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn snippet_rows_are_those_of_brute_force(
        edges in streams(22),
        (max_duration, view, directed) in (0..9_i64, views(), any::<bool>()),
        (chosen, batch_size) in (any::<prop::sample::Index>(), prop::sample::select(&[1, 8192][..])),
    ) {
        let all = turned(&edges, occurrences(&edges, 3, max_duration, view), view, directed);
        let snippet = &chosen.get(&all).snippet;
        let mut found: Vec<_> = all.iter().filter(|found| found.snippet == *snippet).collect();
        found.sort_by_key(|found| (found.update, &found.members));
        let mut stream = edges.clone();
        stream.sort();
        let mut expected = Table::new();
        for (found, occurrence) in found.into_iter().zip(1..) {
            for (edge, position) in found.members.iter().map(|&at| &stream[at]).zip(1..) {
                let own = [edge.src, edge.dst, edge.rel, edge.labels[1]].map(String::from);
                expected.push([occurrence, position, edge.ts].map(|number| number.to_string()).into_iter().chain(own).collect());
            }
        }
        let session = session(2);
        rows(&session, &format!("SET datafusion.execution.batch_size = {batch_size}"));
        let call = format!("({}), '{snippet}', max_duration => {max_duration}, view => '{view}'", as_sql(&edges));
        let sql = format!("SELECT occurrence, position, ts, src, dst, rel, dst_label FROM snippet_rows({call})");
        assert_eq!(rows(&session, &sql), expected, "{snippet}");
    }
}

#[test]
fn snippet_rows_keep_every_column_and_explain_a_wrong_text() {
    let folder = Folder::new();
    folder.write("trips.csv", "ts,src,dst,position,bike\n9,Clark St,b,x,77\n2,b,Clark St,y,78\n1,Clark St,b,z,79\n");
    let found =
        folder.rows(r#"SELECT occurrence, position_original, bike FROM snippet_rows('trips.csv', '"Clark St"->b')"#);
    assert_eq!(found, [["1", "z", "79"], ["2", "x", "77"]]);
    assert_eq!(folder.rows(r#"SELECT count(*) FROM snippet_rows('trips.csv', 'b--"Clark St"', since => 2)"#), [["2"]]);
    for (arguments, advice) in [
        ("'Clark St->b'", r#"write '"Clark St"->b'"#),
        ("'a->b; b->c'", "max_duration"),
        ("'a->b; b->c', max_size => 1", "raise max_size"),
        ("'a->b', directed => false", "leave that argument out"),
    ] {
        folder.sql(&format!("FROM snippet_rows('trips.csv', {arguments})")).fails_with(&[advice]);
    }
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn each_window_is_the_persistence_table_of_its_updates(
        edges in streams(22),
        (width, step, since) in (1..12_i64, 1..9_i64, prop::option::of(-3..6_i64)),
        (max_size, view, directed) in (1..=3_usize, views(), any::<bool>()),
        (ts_type, batch_size) in (prop::sample::select(&["BIGINT", "DOUBLE"][..]), prop::sample::select(&[1, 8192][..])),
    ) {
        let mut expected = Table::new();
        for start in (since.unwrap_or(ends(&edges).0)..25).step_by(step as usize) {
            let inside: Vec<_> = edges.iter().filter(|edge| (start..start + width).contains(&edge.ts)).cloned().collect();
            let found = turned(&inside, occurrences(&inside, max_size, 4, view), view, directed);
            for row in table(&found, start, start + width) {
                expected.push([start.to_string(), (start + width).to_string()].into_iter().chain(row).collect());
            }
        }
        let session = session(2);
        rows(&session, &format!("CREATE TABLE edges AS SELECT * REPLACE (CAST(ts AS {ts_type}) AS ts) FROM ({})", as_sql(&edges)));
        rows(&session, &format!("SET datafusion.execution.batch_size = {batch_size}"));
        let sql = format!(
            "SELECT CAST(window_start AS INT), CAST(window_end AS INT), snippet, frequency, w, f, s, p
             FROM persistence_windows(edges, width => {width}, step => {step}, max_size => {max_size}, max_duration => 4,
                                      view => '{view}', directed => {directed}, since => {}) ORDER BY 1, 3",
            since.map_or("NULL".into(), |since| since.to_string())
        );
        assert_same(&rows(&session, &sql), &expected, &sql);
    }
}

#[test]
fn windows_take_intervals_and_refuse_a_width_that_ts_cannot_show() {
    let session = session(2);
    rows(
        &session,
        "CREATE TABLE days AS SELECT DATE '2024-01-01' + value AS ts, 1 AS src, 2 AS dst FROM (VALUES (0), (6), (7), (70000)) AS t(value)",
    );
    let weeks = rows(&session, "SELECT window_end, frequency FROM persistence_windows(days, INTERVAL '7 days')");
    assert_eq!(weeks, [["2024-01-08", "2"], ["2024-01-15", "1"], ["2215-09-04", "1"]]);
    let tenths = "(SELECT CAST(value / 10.0 AS FLOAT) AS ts, 1 AS src, 2 AS dst FROM range(10)), 0.1";
    assert_eq!(
        rows(&session, &format!("SELECT count(*) FROM persistence_windows({tenths}) WHERE first_ts = window_start")),
        [["10"]]
    );
    for (arguments, advice) in [
        ("days", "needs a width"),
        ("days, 0", "above 0"),
        ("days, INTERVAL '1 day', since => '2023-12-31 12:00'", "give a date"),
        ("(SELECT 100::TINYINT AS ts, 1 AS src, 2 AS dst), 50", "wider type"),
        ("days, INTERVAL '36 hours'", "finer than ts"),
        ("(SELECT 1 AS ts, 1 AS src, 2 AS dst), 2.5", "finer than ts"),
        ("days, INTERVAL '1 month'", "use days"),
        ("days, INTERVAL '20000 days', INTERVAL '1 day'", "raise step"),
    ] {
        assert_mentions(&try_rows(&session, &format!("FROM persistence_windows({arguments})")).unwrap_err(), &[advice]);
    }
}

#[test]
fn a_timeline_is_drawn_for_the_edges_that_were_mined_last() {
    let folder = Folder::new();
    folder.write("trips.csv", "ts,src,dst\n0,Old Quay,b\n1,b,c\n1,Old Quay,b\n600,Old Quay,b\n");
    let drawn = folder.run(&["-t", "trips=trips.csv", "-c", ".timeline Old Quay->b"]).ok().out;
    let lines: Vec<_> = drawn.lines().collect();
    assert_eq!(lines[..2], [r#""Old Quay"->b: 3 occurrences, typically 300 apart"#, "█"]);
    assert_eq!(lines[4], format!("█{}█", " ".repeat(58)));
    let mined = "FROM findings('trips.csv', max_size => 2, max_duration => 5);\n";
    let drawn = folder.sql(&format!("{mined}.timeline '\"Old Quay\"->b; b->c'\n.timeline c->b")).ok().out;
    assert_mentions(&drawn, &["b->c: 1 occurrence\n", "c->b does not occur"]);
    folder.sql(".timeline a->b").fails_with(&["a table called edges"]);
    folder.run(&["-t", "edges=trips.csv", "-c", ".timeline a->b; b->c"]).fails_with(&["max_duration"]);
}
