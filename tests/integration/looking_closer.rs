//! The functions that lead from a snippet to its rows and its periods, against brute force.

use proptest::prelude::*;

use crate::brute_force::{as_sql, streams, text};
use crate::support::{Folder, assert_mentions, rows, seeded, session, try_rows};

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
