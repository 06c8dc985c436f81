//! `persistence` grouped by plain columns, on the fused plan and on the general one.

use crate::support::{Folder, assert_mentions, assert_same, rows, session};

/// Rows in no order, with ties. Their keys hold NULL beside empty text, and numbers of every size.
const ROWS: &str = "
    SELECT value * 7919 % 400 AS t, nullif(value % 11, 3) * 7919 % 400 AS gappy,
           ['', 'a', '7', '007', NULL, 'a name too long for the table'][1 + value % 6] AS name,
           [-1, 0, 67108864, NULL, 9007199254740993][1 + value * value % 5] AS id, CAST(value % 4 AS TINYINT) AS tiny
    FROM range(3000)";

#[test]
fn the_fused_plan_gives_what_the_general_plan_does() {
    let (session, folder) = (session(3), Folder::new());
    rows(&session, "SET datafusion.execution.batch_size = 128");
    rows(&session, &format!("CREATE TABLE kept AS {ROWS}"));
    let file = folder.quoted("rows.parquet");
    rows(&session, &format!("COPY (SELECT t AS ts, * FROM kept ORDER BY t) TO {file}"));
    for (table, ts) in
        [("kept", "t"), ("kept", "gappy"), ("kept", "to_timestamp(t)"), (&file, "ts"), (&file, "t * 0.5")]
    {
        for keys in ["name", "id, name", "tiny, id, name", "t % 3, upper(name)"] {
            for (before, after) in
                [("", "ORDER BY ALL"), ("WHERE t > 20", "HAVING count(*) > 9 ORDER BY n DESC, 1, 2, 3 LIMIT 4")]
            {
                let query = |from: &str| {
                    format!(
                        "SELECT {keys}, count(*) AS n, count({ts}) AS timed, min({ts}), max({ts}), persistence({ts}, 2),
                                persistence_stats({ts}).gaps, persistence_stats({ts}).s
                         FROM {from} {before} GROUP BY {keys} {after}"
                    )
                };
                let (fused, general) = (query(table), query(&format!("(FROM {table} LIMIT 9999)")));
                let is_fused =
                    |sql| rows(&session, &format!("EXPLAIN {sql}")).concat().concat().contains("FusedGroupsExec");
                assert!(is_fused(&fused) && !is_fused(&general), "{fused}");
                assert_same(&rows(&session, &fused), &rows(&session, &general), &fused);
            }
        }
    }
}

#[test]
fn only_the_best_groups_get_their_keys() {
    let sql = "SELECT src, persistence(ts) AS p FROM synthetic_edges(rows => 999) GROUP BY src HAVING src > 3 ORDER BY p, src LIMIT 3";
    let session = session(2);
    assert_mentions(
        &rows(&session, &format!("EXPLAIN {sql}")).concat().concat(),
        &["FusedGroupsExec", "filter=", "top=3"],
    );
    assert_same(&rows(&session, sql), &rows(&session, &sql.replace(" LIMIT 3", ""))[..3].to_vec(), sql);
}

#[test]
fn groups_whose_names_do_not_fit_in_memory_take_the_general_plan() {
    let sql = "SELECT count(*), sum(n) FROM (
                   SELECT count(*) AS n, persistence(ts) AS p FROM synthetic_edges(rows => 400000, nodes => 100000000)
                   GROUP BY repeat('x', 150) || src || dst) WHERE p >= 0";
    let limited = Folder::new().run(&["--format", "csv", "--memory-limit", "64M", "-c", sql]).ok();
    assert!(limited.out.ends_with(",400000\n"), "{}", limited.out);
}
