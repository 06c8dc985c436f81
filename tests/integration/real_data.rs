//! Public streams, which are not in the repository. docs/testing.md says which files these tests need.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::{Folder, assert_mentions, assert_same, numbers, parse_csv, project_file, rows, session};

/// The path of a public file.
fn data(name: &str) -> String {
    let folder = std::env::var_os("PERENNIAL_DATA").map_or(project_file("../shared/data"), PathBuf::from);
    let path = project_file("").join(folder);
    assert!(path.is_dir(), "there is no folder {}; set PERENNIAL_DATA as docs/testing.md says", path.display());
    path.join(name).display().to_string()
}

fn python(arguments: &[&str]) -> String {
    let output = Command::new("python3").args(arguments).current_dir(project_file("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn workload(name: &str) -> String {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("workloads");
        if !folder.join("complete").exists() {
            python(&["benches/workloads.py", &data(""), folder.to_str().unwrap()]);
        }
        folder
    });
    FOLDER.join(name).display().to_string()
}

/// The two streams that routes are injected into.
fn quiet_streams() -> [String; 2] {
    [
        format!("'{}', until => 90 * 86400", workload("email.parquet")),
        format!("'{}', since => '2025-11-01', until => '2025-12-01'", data("green_tripdata_2025-11.parquet")),
    ]
}

#[test]
#[ignore = "needs the public data"]
fn known_answers() {
    let answers = [
        ("darpa", 1, 0, "id", [68_910.0, 4_554_344.0, 17_060.177838]),
        ("email", 3, 600, "id", [1_597_180.0, 13_086_726.0, 246_495.204412]),
        ("email", 3, 3600, "order", [75.0, 29_197_618.0, 556.732505]),
        ("overflow", 3, 3600, "id", [1_233_221.0, 2_008_407.0, 10_920.621838]),
        ("overflow", 3, 3600, "order", [3229.0, 2_008_407.0, 7983.411765]),
    ];
    for (name, max_size, max_duration, view, expected) in answers {
        let call = format!(
            "'{}.parquet', max_size => {max_size}, max_duration => {max_duration}, view => '{view}'",
            workload(name)
        );
        let sql = format!(
            "SELECT count(*), sum(n), round(sum(p), 6) FROM (SELECT count(*) AS n, persistence(ts) AS p FROM snippets({call}) GROUP BY snippet)"
        );
        let found = numbers(&session(2), &sql);
        assert_eq!(found[..2], expected[..2], "{call}");
        // The twelfth digit of a sum of a million floats depends on their order.
        assert!((found[2] - expected[2]).abs() <= 1e-11 * expected[2], "{call}: {found:?}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn every_snippet_of_college_msg_matches_the_oracle() {
    let oracle = python(&["tests/oracle.py", &workload("college.csv"), "--max-size", "3", "--max-duration", "300"]);
    let table = format!("persistence_table('{}', max_size => 3, max_duration => 300)", data("CollegeMsg.txt.gz"));
    let ours = rows(&session(2), &format!("SELECT snippet, frequency, w, f, s, p FROM {table} ORDER BY snippet"));
    assert_same(&ours, &parse_csv(&oracle).split_off(1), "CollegeMsg");
}

#[test]
#[ignore = "needs the public data"]
fn counted_motifs_equal_enumeration_on_slices_of_darpa() {
    let (session, folder) = (session(2), Folder::new());
    for start in [0, 700_000, 2_000_000, 3_100_000, 4_400_000] {
        let slice = format!(
            "SELECT ts, src, dst FROM '{}' WHERE seq BETWEEN {start} AND {start} + 130 ORDER BY seq",
            workload("darpa.parquet")
        );
        rows(&session, &format!("COPY ({slice}) TO {}", folder.quoted("slice.csv")));
        let flags = ["--max-size", "3", "--max-duration", "60", "--view", "order"];
        let oracle = python(&[&["tests/oracle.py", folder.path("slice.csv").to_str().unwrap()], &flags[..]].concat());
        let ours = folder.rows("SELECT snippet, frequency, w, f, s, p FROM persistence_table('slice.csv', 3, 60, 'order') ORDER BY snippet");
        assert_same(&ours, &parse_csv(&oracle).split_off(1), &slice);
    }
}

#[test]
#[ignore = "needs the public data"]
fn files_load_as_published() {
    let folder = Folder::new();
    let read = |file: &str, options: &str, columns: &str| {
        folder.sql(&format!("SELECT {columns} FROM read_edges('{}'{options})", data(file)))
    };
    let taxi = "green_tripdata_2025-11.parquet";
    for (file, count) in [
        ("email-Eu-core-temporal.txt.gz", 332_334),
        ("sx-mathoverflow-*.txt.gz", 506_550),
        ("CollegeMsg.txt.gz", 59_835),
        (taxi, 46_912),
    ] {
        assert_eq!(read(file, "", "count(*) AS n").ok().out, format!("n\n{count}\n"));
    }
    assert_eq!(
        read(taxi, ", end_ts => 'lpep_dropoff_datetime'", "count(*) AS n, sum(op) AS net").ok().out,
        "n,net\n93824,0\n"
    );
    read("darpa_original.zip", "", "count(*)").fails_with(&["line 4536629", "07/32/1998"]);
    let skipping = read("darpa_original.zip", ", skip_bad_rows => true", "count(*) AS n").ok();
    assert_eq!(skipping.out, "n\n4554334\n");
    assert_mentions(&skipping.err, &["skipped 10 bad rows"]);
}

#[test]
#[ignore = "needs the public data"]
fn injected_routes_are_subtle_and_score_high() {
    let session = session(2);
    for stream in quiet_streams() {
        let mut scores = [0.0; 2];
        for seed in 0..10 {
            rows(
                &session,
                &format!(
                    "CREATE OR REPLACE TABLE t AS SELECT ts, src, dst, injected FROM inject_routes({stream}, seed => {seed})"
                ),
            );
            let subtle = "SELECT count(*) FILTER (WHERE injected AND is_subtle), avg(CAST(is_subtle AS INT)) FILTER (WHERE NOT injected)
                FROM (SELECT bool_or(injected) AS injected, pvf_region(count(*), persistence(ts)) OVER () = 'subtle' AS is_subtle FROM t GROUP BY src, dst)";
            let found = numbers(&session, subtle);
            assert!(found[0] >= 45.0 && found[1] <= 0.01, "{stream}, seed {seed}: {found:?}");
            let found =
                numbers(&session, "SELECT roc_auc(score, injected), f1_at(score, injected, 1000) FROM anomalies(t)");
            scores = [0, 1].map(|at| scores[at] + found[at] / 10.0);
        }
        assert!(scores[0] >= 0.95 && scores[1] >= 0.7, "{stream}: {scores:?}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn attacks_on_darpa_score_high() {
    for (method, wanted) in [("freq", 0.844..0.846), ("midas_r", 0.94..0.96), ("perennial", 0.985..1.0)] {
        let sql = format!(
            "SELECT roc_auc(score, is_anomaly) FROM anomalies('{}', method => '{method}')",
            workload("darpa.parquet")
        );
        let auc = numbers(&session(2), &sql)[0];
        assert!(wanted.contains(&auc), "{method}: {auc}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn findings_vanish_when_the_times_are_shuffled_and_injected_routes_are_found() {
    let session = session(2);
    for stream in quiet_streams() {
        rows(
            &session,
            &format!(
                "CREATE OR REPLACE TABLE edges AS SELECT *, row_number() OVER (ORDER BY ts, seq) AS place FROM inject_routes({stream})"
            ),
        );
        let routes = "SELECT count(DISTINCT snippet) FROM findings(edges)
            WHERE kind IN ('subtle', 'periodic') AND snippet IN (SELECT edge_snippet(src, dst) FROM edges WHERE injected)";
        assert!(numbers(&session, routes)[0] >= 48.0, "{stream}");
        let shuffled = "SELECT ts, src, dst FROM (SELECT ts, place FROM edges)
            JOIN (SELECT src, dst, row_number() OVER (ORDER BY md5(CAST(place AS TEXT))) AS place FROM edges) USING (place)";
        assert!(numbers(&session, &format!("SELECT count(*) FROM findings(({shuffled}))"))[0] <= 3.0, "{stream}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn an_infected_device_gives_few_alerts_and_among_them_its_flood_and_its_beacon() {
    let (session, edges) = (session(2), format!("'{}'", data("labelled/iot23-34.parquet")));
    let alerts = rows(&session, &format!("SELECT kind, detail, dst, ts < '2018-12-22 08:22:48' FROM alerts({edges})"));
    assert!(alerts.len() <= 10, "{alerts:?}");
    for expected in [["periodic", "C&C", "185.244.25.235", "true"], ["bursty", "DDoS", "123.59.209.185", "true"]] {
        assert!(alerts.iter().any(|alert| *alert == expected), "{alerts:?}");
    }
    assert!(numbers(&session, &format!("SELECT roc_auc(score, label = 1) FROM anomalies({edges})"))[0] > 0.6);
}

#[test]
#[ignore = "needs the public data"]
fn the_beacon_of_an_infected_device_is_among_its_first_periodic_findings() {
    let edges = data("labelled/iot23-34.parquet");
    let first =
        rows(&session(2), &format!("SELECT snippet FROM findings('{edges}') WHERE kind = 'periodic' AND rank <= 3"));
    assert!(first.iter().any(|row| *row == ["192.168.1.195->185.244.25.235"]), "{first:?}");
}
