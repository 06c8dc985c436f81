//! The functions that lead from a snippet to its rows and its periods, against brute force.

use proptest::prelude::*;

use crate::brute_force::{as_sql, occurrences, streams, text, turned, views};
use crate::support::{Folder, Table, assert_mentions, rows, seeded, session, try_rows};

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
