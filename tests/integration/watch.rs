//! `watch`: alerts as they happen, stragglers, snapshots and checkpoints.

use std::io::{BufRead, BufReader, Write};
use std::process::Child;

use rand::{RngExt, SeedableRng};

use crate::support::{Folder, Table, assert_mentions, assert_same, parse_csv, wait_until};

const ALL: [&str; 6] = ["watch", "-", "--format", "csv", "--min-level", "0"];

fn stream(folder: &Folder, rows: usize) -> String {
    folder.sql(&format!("SELECT ts, 'n' || src AS src, dst, 'r' || (seq % 3) AS rel FROM synthetic_edges(rows => {rows}, nodes => 300)")).ok().out
}

/// Without the update's own columns.
fn scores(output: &str) -> Table {
    parse_csv(output).into_iter().skip(1).filter(|row| row.len() > 10).map(|row| row[..10].to_vec()).collect()
}

/// Kills the watch if its test fails first.
struct Watching(Child);

impl Drop for Watching {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

#[test]
fn an_alert_comes_before_the_pipe_closes() {
    let folder = Folder::new();
    let mut watch =
        Watching(folder.command(&["watch", "-", "--format", "ndjson", "--min-level", "3"]).spawn().unwrap());
    let mut stdin = watch.0.stdin.take().unwrap();
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let edges =
        (0..3000).map(|ts| (ts, random.random_range(0..7), random.random_range(0..5))).chain([(3000, 98, 99); 20]);
    edges.for_each(|(ts, src, dst)| writeln!(stdin, r#"{{"time": {ts}, "from": {src}, "to": {dst}}}"#).unwrap());
    let alert = BufReader::new(watch.0.stdout.as_mut().unwrap())
        .lines()
        .map(Result::unwrap)
        .find(|line| line.contains("98->99"));
    assert_mentions(&alert.unwrap(), &[r#""ts":3000,"#, r#""level":3,"kind":"bursty""#]);
    drop(stdin);
}

#[test]
fn the_first_row_is_scored_as_soon_as_it_comes() {
    let folder = Folder::new();
    let mut watch = Watching(folder.command(&ALL).spawn().unwrap());
    let (mut stdin, mut lines) =
        (watch.0.stdin.take().unwrap(), BufReader::new(watch.0.stdout.take().unwrap()).lines().skip(1));
    for (text, expected) in [("ts,src,dst\n1,a,b\n", "a->b,1,1,"), ("1.5,\"a,b\n2.5,a,b\n", "a->b,2.5,2,")] {
        stdin.write_all(text.as_bytes()).unwrap();
        assert_mentions(&lines.next().unwrap().unwrap(), &[expected]);
    }
}

#[test]
fn scores_equal_those_of_anomalies() {
    let folder = Folder::new();
    let input = stream(&folder, 1500);
    folder.write("e.csv", &input);
    for (method, max_size, view) in [("perennial", "3", "order"), ("penminer", "2", "id"), ("midas_r", "1", "id")] {
        let flags = ["--method", method, "--max-size", max_size, "--max-duration", "5m", "--view", view];
        let watched = folder.pipe(&[&ALL[..], &flags].concat(), &input).ok().out;
        let sql = format!(
            "FROM anomalies('e.csv', method => '{method}', max_size => {max_size}, max_duration => 300, view => '{view}')"
        );
        assert_eq!(scores(&watched), scores(&folder.sql(&sql).ok().out));
    }
}

#[test]
fn stragglers_are_reordered_and_late_and_bad_rows_are_counted() {
    let input = "ts,src,dst\n10,a,b\n14,a,c\n12,a,d\n8,late,x\noops,a,b\n15,a\n20,a,e\n";
    let ran = Folder::new().pipe(&[&ALL[..], &["--lateness", "5"]].concat(), input).ok();
    assert_eq!(scores(&ran.out).iter().map(|row| &row[0]).collect::<Vec<_>>(), ["a->b", "a->d", "a->c", "a->e"]);
    assert_mentions(
        &ran.err,
        &["stdin, line 6, column ts: 'oops'", "--lateness", "4 updates", "1 late row, 2 bad rows"],
    );
}

#[test]
fn a_cap_drops_the_stalest_and_says_so() {
    let folder = Folder::new();
    let rows: String = (0..30_000)
        .map(|ts| format!("{ts},{},b\n", if ts % 10 == 0 { "steady".into() } else { format!("{ts:x>60}") }))
        .collect();
    let ran = folder
        .pipe(
            &["watch", "-", "--max-snippets", "50", "--snapshot", "now.parquet", "--checkpoint", "state"],
            &format!("ts,src,dst\n{rows}"),
        )
        .ok();
    assert_mentions(&ran.err, &["dropped the stalest", "--max-snippets 50"]);
    let kept = "SELECT count(*) <= 50, max(frequency), min(last_ts) > 29900 FROM 'now.parquet'";
    assert_eq!(folder.rows(kept), [["true", "3000", "true"]]);
    assert!(folder.read("state").len() < 1_500_000);
}

#[test]
fn a_folder_is_followed_and_its_snapshot_can_be_queried_meanwhile() {
    let folder = Folder::new();
    folder.write("in/1.csv", "ts,src,dst\n1,a,b\n2,a,b\n5,a,b\n");
    let flags = [
        "watch",
        "in",
        "--snapshot",
        "in/now.parquet",
        "--snapshot-every",
        "50ms",
        "--checkpoint",
        "state",
        "--checkpoint-every",
        "50ms",
        "--beta",
        "1",
        "--gamma",
        "1",
    ];
    let has_p = |p: &str| {
        folder.sql("SELECT round(p, 4) FROM 'in/now.parquet' WHERE snippet = 'a->b'").out.ends_with(&format!("\n{p}\n"))
    };
    let watch = Watching(folder.command(&flags).spawn().unwrap());
    wait_until(|| has_p("1.0905"));
    // Time passes without a new occurrence, so W halves.
    folder.write("in/2.jsonl", "{\"ts\": 10, \"src\": \"c\", \"dst\": \"d\"}\n");
    wait_until(|| has_p("0.5452"));
    drop(watch);
    folder.write(
        "in/2.jsonl",
        "{\"ts\": 10, \"src\": \"c\", \"dst\": \"d\"}\n{\"ts\": 20, \"src\": \"c\", \"dst\": \"d\"}\n",
    );
    let _resumed = Watching(folder.command(&flags).spawn().unwrap());
    wait_until(|| has_p("0.2726"));
    assert_eq!(folder.rows("SELECT frequency FROM 'in/now.parquet' ORDER BY snippet").concat(), ["3", "2"]);
}

#[test]
fn after_kills_at_random_points_it_ends_as_an_unbroken_run() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(6);
    for (method, view) in [("perennial", "order"), ("penminer", "id")] {
        let folder = Folder::new();
        let input = stream(&folder, 2500);
        let settings = [
            "--method",
            method,
            "--view",
            view,
            "--max-size",
            "2",
            "--max-duration",
            "3m",
            "--lateness",
            "10m",
            "--max-snippets",
            "900",
        ];
        let unbroken =
            scores(&folder.pipe(&[&ALL[..], &settings, &["--snapshot", "unbroken.parquet"]].concat(), &input).ok().out);
        let flags = [
            &ALL[..],
            &settings,
            &["--snapshot", "resumed.parquet", "--checkpoint", "state", "--checkpoint-every", "1ms"],
        ]
        .concat();
        let (mut printed, lines): (Table, Vec<_>) = (Table::new(), input.split_inclusive('\n').collect());
        for round in 1..=6 {
            let output = std::fs::File::create(folder.path("out.csv")).unwrap();
            let mut watch = Watching(folder.command(&flags).stdout(output).spawn().unwrap());
            let (mut stdin, before) = (watch.0.stdin.take().unwrap(), std::fs::read(folder.path("state")).ok());
            for piece in lines[..round * 350 + random.random_range(0..300)].chunks(40) {
                stdin.write_all(piece.concat().as_bytes()).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(random.random_range(0..8)));
            }
            wait_until(|| std::fs::read(folder.path("state")).ok() != before);
            std::thread::sleep(std::time::Duration::from_millis(random.random_range(0..60)));
            drop(watch);
            printed.extend(scores(&String::from_utf8(folder.read("out.csv")).unwrap()));
        }
        let last = folder.pipe(&flags, &input).ok();
        assert_mentions(&last.err, &["going on from the checkpoint", "2,500 updates"]);
        printed.extend(scores(&last.out));
        let distinct = |table: Table| table.into_iter().collect::<std::collections::BTreeSet<_>>();
        assert!(distinct(printed) == distinct(unbroken), "{method}: an alert was lost or changed");
        assert_same(
            &folder.rows("FROM 'resumed.parquet' ORDER BY 1"),
            &folder.rows("FROM 'unbroken.parquet' ORDER BY 1"),
            method,
        );
    }
}

#[cfg(unix)]
#[test]
fn a_signal_writes_the_checkpoint_and_the_input_can_go_on_from_there() {
    for signal in ["-INT", "-TERM"] {
        let folder = Folder::new();
        let flags = [&ALL[..], &["--checkpoint", "state", "--lateness", "2"]].concat();
        let mut watch = Watching(folder.command(&flags).spawn().unwrap());
        let mut stdin = watch.0.stdin.take().unwrap();
        stdin.write_all(b"ts,src,dst\n1,a,b\n9,a,b\n").unwrap();
        assert_eq!(BufReader::new(watch.0.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
        std::process::Command::new("kill").args([signal, &watch.0.id().to_string()]).status().unwrap();
        assert!(watch.0.wait().unwrap().success());
        let resumed = scores(&folder.pipe(&flags, "ts,src,dst\n8,a,b\n").ok().out);
        assert_eq!(resumed, scores(&folder.pipe(&ALL, "ts,src,dst\n1,a,b\n8,a,b\n9,a,b\n").ok().out)[1..]);
    }
}

#[test]
fn a_damaged_or_mismatched_checkpoint_is_refused_and_left_alone() {
    let (folder, input, flags) = (Folder::new(), "ts,src,dst\n1,a,b\n2,a,b\n", ["watch", "-", "--checkpoint", "state"]);
    folder.pipe(&flags, input).ok();
    let sound = folder.read("state");
    folder.pipe(&[&flags[..], &["--gamma", "2"]].concat(), input).fails_with(&["--gamma 10, not 2"]);
    folder.pipe(&flags, "ts,src,dst\n2024-01-01,a,b\n").fails_with(&["has its times as Timestamp"]);
    folder.pipe(&flags, "ts,src,dst\n1,a,b\n7,a,b\n").fails_with(&["then differs"]);
    assert_eq!(folder.read("state"), sound);
    let changed = |at: usize| [&sound[..at], &[sound[at] ^ 2], &sound[at + 1..]].concat();
    for (content, word) in [
        (changed(99), "damaged"),
        (sound[..80].to_vec(), "damaged"),
        (changed(21), "version 3"),
        (input.into(), "no checkpoint"),
    ] {
        folder.write("state", &content);
        folder.pipe(&flags, input).fails_with(&["state", word]);
        assert_eq!(folder.read("state"), content);
    }
}
