//! Memory limits, hubs and overflow.

use crate::support::{Folder, assert_mentions, assert_same, numbers, parse_csv, rows, session, try_rows};

#[track_caller]
fn spills_to_the_same_answer(limit: &str, sql: &str) {
    let folder = Folder::new();
    let limited =
        |sql: &str| folder.run(&["--format", "csv", "--threads", "2", "--memory-limit", limit, "-c", sql]).ok().out;
    assert_same(&parse_csv(&limited(sql)).split_off(1), &folder.rows(sql), sql);
    let plan = limited(&format!("EXPLAIN ANALYZE {sql}"));
    assert!(plan.split("spilled_bytes=").skip(1).any(|bytes| !bytes.starts_with('0')), "{plan}");
}

#[test]
fn the_fused_state_spills() {
    let table =
        "persistence_table(synthetic_edges(rows => 150000, nodes => 20000), max_size => 2, max_duration => 600)";
    spills_to_the_same_answer("4M", &format!("SELECT count(*), sum(frequency), sum(p) FROM {table}"));
}

#[test]
fn the_sort_of_unsorted_edges_spills() {
    let edges = "(SELECT seq * 7919 % 100003 AS ts, src, dst FROM synthetic_edges(rows => 300000, nodes => 30))";
    spills_to_the_same_answer(
        "8M",
        &format!("SELECT count(*), sum(p) FROM persistence_table({edges}, max_size => 2, max_duration => 1)"),
    );
}

#[test]
fn the_general_aggregate_spills() {
    let grouped = "SELECT persistence(ts) AS p FROM synthetic_edges(rows => 300000, nodes => 20000) GROUP BY src, dst";
    spills_to_the_same_answer("12M", &format!("SELECT count(*), sum(p) FROM ({grouped})"));
}

#[test]
fn a_window_past_the_limit_says_what_to_lower() {
    let sql =
        "FROM persistence_table(synthetic_edges(rows => 200000, nodes => 1000000), max_size => 2, max_duration => 1e9)";
    Folder::new().run(&["--memory-limit", "2M", "-c", sql]).fails_with(&[
        "the window",
        "lower max_duration",
        "--memory-limit",
    ]);
}

#[test]
fn a_join_past_the_limit_says_what_to_raise() {
    let sql = "SELECT count(*) FROM range(3000000) a JOIN range(3000000) b ON a.value + 1 = b.value";
    Folder::new().run(&["--memory-limit", "2M", "-c", sql]).fails_with(&["needs more memory", "raise --memory-limit"]);
}

#[test]
fn a_hub_is_refused_by_name_unless_its_motifs_can_be_counted() {
    let session = session(2);
    let star = "(SELECT value AS ts, 'hub' AS src, value AS dst FROM range(1000)), max_size => 3, max_duration => 1000";
    let refusal = try_rows(&session, &format!("SELECT count(*) FROM snippets({star})")).unwrap_err();
    assert_mentions(&refusal, &["node 'hub'", "at ts 844", "lower max_duration or max_size", "hub_limit"]);
    let counted =
        numbers(&session, &format!("SELECT frequency FROM persistence_table({star}, view => 'order') ORDER BY size"));
    assert_eq!(counted, [1000.0, 499_500.0, 166_167_000.0]);

    let small = "(SELECT 0 AS ts, 'hub' AS src, value AS dst FROM range(10)), max_size => 2, max_duration => 1";
    assert!(try_rows(&session, &format!("FROM snippets({small}, hub_limit => 44)")).is_err());
    assert_eq!(rows(&session, &format!("FROM snippets({small}, hub_limit => 45)")).len(), 55);
}

#[test]
fn a_count_that_would_overflow_is_an_error() {
    let flood = "FROM persistence_table((SELECT 0 AS ts, 1 AS src, 2 AS dst FROM range(5000)), max_size => 8, max_duration => 1)";
    assert_mentions(&try_rows(&session(2), flood).unwrap_err(), &["overflow", "lower max_size"]);
}

#[test]
fn a_chain_past_its_limit_is_refused() {
    let folder = Folder::new();
    let run = |start: &str, link: &str, links: usize| {
        let chain: String = (0..links).map(|number| link.replace('#', &number.to_string())).collect();
        folder.pipe(&["--format", "csv"], &format!("{start}{chain}"))
    };
    let count = "SELECT count(*) n FROM range(3) WHERE value = 0";
    assert_eq!(run(count, " OR value = #", 500).ok().out, "n\n3\n");
    run(count, " OR value = #", 20_000).fails_with(&["limit of 10,000 conditions", "use IN"]);
    run("SELECT 1", " + #", 20_000).fails_with(&["limit of 2,000 operators"]);
    run("SELECT 1", " IS NULL", 20_000).fails_with(&["limit of 2,000 operators"]);
    run("SELECT 1, 2", " UNION ALL SELECT #, 2", 20_000).fails_with(&["limit of 2,000 joins and set operations"]);
    // Items of a list make no chain.
    let list: Vec<String> = (0..3000).map(|number| format!("-{number}")).collect();
    assert_eq!(folder.rows(&format!("SELECT count(*) FROM range(3) WHERE value IN ({})", list.join(","))), [["1"]]);
}

#[test]
fn spilling_stops_cleanly_at_its_limit() {
    let (folder, edges) = (Folder::new(), "synthetic_edges(rows => 400000, nodes => 20000)");
    for sql in [
        format!("SELECT count(p) FROM (SELECT persistence(ts) p FROM {edges} GROUP BY src, dst)"),
        format!("SELECT count(*) FROM persistence_table((SELECT seq * 7919 % 100003 ts, src, dst FROM {edges}))"),
    ] {
        let ran = folder.run(&["--threads", "2", "--memory-limit", "12M", "--spill-limit", "1M", "-c", &sql]);
        ran.fails_with(&["more disk than the --spill-limit of 1.00 MiB"]);
        assert_eq!(folder.path("").read_dir().unwrap().count(), 0);
    }
}

const DENSE: &str = "(SELECT a.value * 20 + b.value ts, a.value src, b.value dst FROM range(20) a, range(20) b)";

#[test]
fn work_that_cannot_fit_is_refused_with_settings_that_do() {
    let folder = Folder::new();
    let run = |arguments: &str| {
        let sql = format!("SELECT count(*) FROM persistence_table({DENSE}, {arguments})");
        folder.run(&["--memory-limit", "16M", "--spill-limit", "40M", "-c", &sql])
    };
    let refused = run("max_size => 8, max_duration => 400");
    let advice = refused.err.split("it would fit with ").nth(1).unwrap_or_default().trim().to_owned();
    refused.fails_with(&["max_size => 8 with max_duration => 400 makes about", "--spill-limit is 40.00 MiB"]);
    let (smaller, shorter) = advice.split_once(", or with ").unwrap();
    run(smaller).ok();
    run(shorter).ok();

    let unlimited = format!("FROM persistence_table({DENSE}, max_size => 8, max_duration => 400)");
    folder.sql(&unlimited).fails_with(&["TMPDIR", "it would fit with"]);
}

#[test]
fn long_work_is_announced() {
    let sql = format!("SELECT size FROM snippets({DENSE}, max_size => 8, max_duration => 400) LIMIT 1 OFFSET 2000000");
    assert_mentions(&Folder::new().sql(&sql).ok().err, &["note: max_size => 8", "which may take"]);
}
