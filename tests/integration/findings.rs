//! `findings` on streams with planted activity, and on the same streams with their times shuffled.

use crate::queries::answer;
use crate::support::{Folder, assert_mentions, assert_same, numbers, rows, session, try_rows};

/// With 8 subtle edges from 399->398 down, and 8 bursts from 398->397 down.
const SYNTHETIC: &str = "synthetic_edges(rows => 16000, nodes => 400, per_day => 1000)";

/// Whole seconds: random edges over two days, and one edge of each kind.
const PLANTED: &str = "CREATE TABLE edges AS
    SELECT CAST(epoch(ts) AS BIGINT) * 7919 % 172800 AS ts, 'n' || src % 20 AS src, 'n' || dst % 20 AS dst
    FROM synthetic_edges(rows => 9000, nodes => 400)
    UNION ALL SELECT value * 270 + value * value * 7 % 21, 'host', 'c2' FROM range(640)
    UNION ALL SELECT 90000 + value * value % 61, 'bot', 'victim' FROM range(300)
    UNION ALL SELECT 100000 + value * value * value % 72799, 'new', 'station' FROM range(100, 300)
    UNION ALL SELECT value * value * value % 60013, 'old', 'station' FROM range(100, 300)";

#[test]
fn each_planted_edge_comes_first_in_its_kind_with_its_sentence() {
    let session = session(2);
    rows(&session, PLANTED);
    rows(&session, "CREATE TABLE timed AS SELECT to_timestamp(ts) AS ts, src, dst FROM edges");
    let first = rows(&session, "SELECT kind, snippet, why, round(period) FROM findings(timed) WHERE rank = 1");
    let named: Vec<_> = first.iter().map(|row| format!("{} {} {}", row[0], row[1], row[3])).collect();
    let expected = [
        "periodic host->c2 270.0",
        "subtle host->c2 NULL",
        "bursty bot->victim NULL",
        "opened new->station NULL",
        "vanished old->station NULL",
    ];
    assert_eq!(named, expected);
    assert_mentions(&first[0][2], &["every 4 min 30 s, give or take", "in 640 calls over"]);
    assert_mentions(&first[2][2], &["all 300 occurrences within 60 s"]);
    let differing = "SELECT count(*) FROM findings(edges, gamma => 3) AS f JOIN persistence_table(edges, gamma => 3) AS t USING (snippet)
        WHERE abs(f.p / t.p - 1) > 1e-12 OR f.frequency <> t.frequency OR f.first_ts <> t.first_ts OR f.last_ts <> t.last_ts";
    assert_eq!(numbers(&session, differing), [0.0]);
}

#[test]
fn shuffled_times_give_no_findings_in_any_view_or_size() {
    let session = session(2);
    rows(
        &session,
        &format!("CREATE TABLE real AS SELECT *, src % 7 AS src_label, dst % 5 AS dst_label FROM {SYNTHETIC}"),
    );
    rows(
        &session,
        "CREATE TABLE shuffled AS SELECT ts, src, dst, src_label, dst_label
         FROM (SELECT * EXCLUDE (ts), row_number() OVER (ORDER BY md5(CAST(seq AS TEXT))) AS place FROM real)
         JOIN (SELECT ts, row_number() OVER (ORDER BY ts) AS place FROM real) USING (place)",
    );
    for view in ["id", "label", "order"] {
        for size in ["max_size => 1", "max_size => 3, max_duration => 120", "max_size => 2, max_duration => 3600"] {
            let found = rows(&session, &format!("FROM findings(shuffled, view => '{view}', {size})"));
            assert_eq!(found, Vec::<Vec<String>>::new(), "{view}, {size}");
        }
    }
    assert!(numbers(&session, "SELECT count(*) FROM findings(real)")[0] >= 16.0);
}

#[test]
fn findings_are_the_same_for_any_plan_and_unit_of_time() {
    let (session, folder) = (session(1), Folder::new());
    rows(&session, PLANTED);
    let question = |edges: &str, unit: &str| {
        format!(
            "SELECT snippet, kind, rank, frequency, round(period / {unit}, 6), round(ln(chance + 1e-300), 3)
             FROM findings({edges}, max_size => 2, max_duration => 20.5 * {unit}) ORDER BY kind, rank"
        )
    };
    let expected = rows(&session, &question("edges", "1"));
    for unit in ["1000", "0.0625"] {
        let scaled = format!("(SELECT ts * {unit} + 5000 AS ts, src, dst FROM edges)");
        assert_same(&rows(&session, &question(&scaled, unit)), &expected, unit);
    }
    let file = folder.quoted("edges.parquet");
    rows(&session, &format!("COPY (FROM edges ORDER BY ts) TO {file} OPTIONS ('format.max_row_group_size' 700)"));
    let singles = rows(&session, "FROM findings(edges)");
    let cut_small = crate::support::session(3);
    rows(&cut_small, "SET datafusion.execution.batch_size = 16");
    assert_same(&rows(&cut_small, &question(&file, "1")), &expected, "small chunks");
    assert_same(&rows(&cut_small, &format!("FROM findings({file})")), &singles, "sorted single edges");
    let filtered = rows(&session, "FROM findings(edges, max_size => 2, max_duration => 20) WHERE snippet = 'host->c2'");
    rows(&session, "CREATE TABLE whole AS FROM findings(edges, max_size => 2, max_duration => 20)");
    assert_same(&filtered, &rows(&session, "FROM whole WHERE snippet = 'host->c2'"), "a filter");
}

#[test]
fn findings_that_spill_are_the_same() {
    let folder = Folder::new();
    let sql = "FROM findings(synthetic_edges(rows => 700000, nodes => 3000))";
    let run = |limit: &str| folder.run(&["--format", "csv", "--memory-limit", limit, "-c", sql]).ok().out;
    let roomy = run("1G");
    assert!(roomy.lines().count() > 16);
    assert_eq!(run("16M"), roomy);
}

#[test]
fn odd_streams_give_no_findings_and_a_wrong_fdr_is_explained() {
    let session = session(2);
    for edges in
        ["SELECT 1 AS ts, 1 AS src, 2 AS dst WHERE false", "SELECT 7 AS ts, value % 3 AS src, 2 AS dst FROM range(99)"]
    {
        assert_eq!(numbers(&session, &format!("SELECT count(*) FROM findings(({edges}))")), [0.0]);
    }
    let error = try_rows(&session, &format!("FROM findings({SYNTHETIC}, fdr => 5)")).unwrap_err();
    assert_mentions(&error, &["fdr", "below 1"]);
}

#[test]
fn the_query_files_name_what_was_planted() {
    let folder = Folder::new();
    folder.sql(&format!("{PLANTED}; COPY edges TO 'edges.parquet'")).ok();
    let first_cells = |name: &str, cells: usize| {
        let table = answer(&folder, name, &["-t", "edges=edges.parquet"]);
        table[1..].iter().map(|row| row[..cells].join(" ")).collect::<Vec<_>>()
    };
    assert_eq!(first_cells("beacons", 2), ["host->c2 640"]);
    assert_eq!(first_cells("bursty", 2), ["bot->victim 300"]);
    assert_eq!(first_cells("opened_and_vanished", 2)[..2], ["new->station opened", "old->station vanished"]);
}

#[test]
fn pairs_in_a_shuffled_stream_of_one_timer_and_a_flood_keep_no_beat() {
    let session = session(2);
    rows(
        &session,
        "CREATE TABLE edges AS SELECT ts, 'device' AS src, left(md5(CAST(ts AS TEXT)), 1) < '5' AS is_server FROM (
             SELECT value / 2 * 7200 + value % 2 * 300 + value * value % 13 AS ts FROM range(2000)
             UNION ALL SELECT 3000000 + value * 7 FROM range(3000))",
    );
    for view in ["id", "order"] {
        let edges = "(SELECT ts, src, CAST(is_server AS TEXT) AS dst FROM edges)";
        let found =
            rows(&session, &format!("FROM findings({edges}, max_size => 2, max_duration => 1000, view => '{view}')"));
        assert_eq!(found, Vec::<Vec<String>>::new());
    }
}

#[test]
fn pairs_at_random_on_a_coarse_clock_are_no_findings() {
    let digit = |at: usize| format!("strpos('0123456789abcdef', substr(md5(CAST(value AS TEXT)), {at}, 1))");
    let edges = format!("SELECT value % 30 AS ts, {} % 4 AS src, {} % 4 AS dst FROM range(1500)", digit(1), digit(2));
    let sql = format!("SELECT count(*) FROM findings(({edges}), max_size => 2, max_duration => 0)");
    assert_eq!(numbers(&session(2), &sql), [0.0]);
}

#[test]
fn a_stream_of_one_edge_points_to_rhythm() {
    let ran =
        Folder::new().sql("FROM findings((SELECT value * 60 AS ts, 'a' AS src, 'b' AS dst FROM range(100)))").ok();
    assert_mentions(&ran.err, &["nearly all the rows", "rhythm(ts)"]);
}
