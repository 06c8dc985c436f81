//! Regions find what was planted.

use crate::support::{numbers, rows, session};

#[test]
fn planted_activity_is_in_its_region_for_any_exponents() {
    let session = session(2);
    for (seed, exponents) in ["1, 1, 1", "1, 0.5, 3", "1, 0.2, 10", "2, 0.5, 3"].into_iter().enumerate() {
        let sql = format!(
            "SELECT count(*) FILTER (WHERE planted IS NOT NULL), count(*) FILTER (WHERE planted = region),
                    avg(CAST(region IN ('subtle', 'bursty') AS INT)) FILTER (WHERE planted IS NULL)
             FROM (SELECT max(planted) AS planted, pvf_region(count(*), persistence(ts, {exponents})) OVER () AS region
                   FROM synthetic_edges(rows => 40000, seed => {seed}) GROUP BY src, dst)"
        );
        let found = numbers(&session, &sql);
        assert!(found[..2] == [16.0, 16.0] && found[2] < 0.01, "{exponents}: {found:?}");
    }
}

#[test]
fn partitions_are_judged_apart_and_the_order_of_rows_does_not_matter() {
    let session = session(2);
    rows(
        &session,
        "CREATE TABLE t AS SELECT *, length(snippet) % 2 AS half FROM persistence_table(synthetic_edges(rows => 9000, nodes => 90))",
    );
    let together = "SELECT snippet, score FROM (SELECT *, pvf_score(frequency, p) OVER (PARTITION BY half) AS score FROM t) WHERE half = 1 ORDER BY 1";
    let alone = "SELECT snippet, pvf_score(frequency, p) OVER (ORDER BY last_ts) FROM t WHERE half = 1 ORDER BY 1";
    assert_eq!(rows(&session, together), rows(&session, alone));
}
