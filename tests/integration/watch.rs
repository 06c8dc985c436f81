//! `watch`: alerts as they happen, stragglers, snapshots and checkpoints.

use std::io::{BufRead, BufReader, Write};

use rand::{RngExt, SeedableRng};

use crate::support::{Folder, Table, Watching, assert_mentions, assert_same, parse_csv, wait_until};

const ALL: [&str; 6] = ["watch", "-", "--format", "csv", "--min-level", "0"];

fn stream(folder: &Folder, rows: usize) -> String {
    folder.sql(&format!("SELECT ts, 'n' || src AS src, dst, 'r' || (seq % 3) AS rel FROM synthetic_edges(rows => {rows}, nodes => 300)")).ok().out
}

/// Without the update's own columns.
fn scores(output: &str) -> Table {
    parse_csv(output).into_iter().skip(1).filter(|row| row.len() > 10).map(|row| row[..10].to_vec()).collect()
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
    for (method, max_size, view) in
        [("perennial", "3", "order"), ("penminer", "2", "id"), ("midas_r", "1", "id"), ("midas_f", "1", "id")]
    {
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
    for signal in ["-INT", "-TERM", "-HUP"] {
        let folder = Folder::new();
        let flags = [&ALL[..], &["--checkpoint", "state", "--lateness", "2"]].concat();
        let mut watch = Watching(folder.command(&flags).spawn().unwrap());
        let mut stdin = watch.0.stdin.take().unwrap();
        stdin.write_all(b"ts,src,dst\n1,a,b\n9,a,b\n").unwrap();
        assert_eq!(BufReader::new(watch.0.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
        watch.stop(signal);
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
        ([&sound[..21], &[3], &sound[22..]].concat(), "version 3"),
        (input.into(), "no checkpoint"),
    ] {
        folder.write("state", &content);
        folder.pipe(&flags, input).fails_with(&["state", word]);
        assert_eq!(folder.read("state"), content);
    }
}

fn times(output: &str) -> Vec<String> {
    scores(output).into_iter().map(|row| row[1].clone()).collect()
}

#[test]
fn the_warning_names_the_lateness_that_would_do_and_a_restart_may_raise_it() {
    let (folder, flags) = (Folder::new(), [&ALL[..], &["--checkpoint", "state"]].concat());
    let ran = folder.pipe(&flags, "ts,src,dst\n2024-01-01 10:30:00,a,b\n2024-01-01 10:13:30,a,c\n").ok();
    assert_mentions(&ran.err, &["1 late row", "--lateness 17m would have kept"]);
    let later = "ts,src,dst\n2024-01-01 10:50:00,a,b\n2024-01-01 10:40:00,a,c\n";
    let ran = folder.pipe(&[&flags[..], &["--lateness", "17m"]].concat(), later).ok();
    assert_eq!(times(&ran.out), ["2024-01-01T10:40:00", "2024-01-01T10:50:00"]);
}

#[test]
fn a_time_far_in_the_future_makes_no_other_row_late() {
    for place in 0..4 {
        let mut rows = vec!["2024-01-01 10:00:00,a,b", "2024-01-01 10:01:00,a,b", "2024-01-01 10:02:00,a,b"];
        rows.insert(place, "2199-01-01 00:00:00,odd,one");
        let ran = Folder::new().pipe(&ALL, &format!("ts,src,dst\n{}\n", rows.join("\n"))).ok();
        assert_mentions(&ran.err, &["3 updates", "0 late rows", "left out 1 row far in the future"]);
    }
    // A row that is only early waits for its time, and a real pause is no mistake.
    let ran =
        Folder::new().pipe(&ALL, "ts,src,dst\n1,a,b\n9000,a,b\n2,a,b\n3000,a,b\n8000,a,b\n90000,a,b\n90001,a,b\n").ok();
    assert_eq!(times(&ran.out), ["1", "2", "3000", "8000", "9000", "90000", "90001"]);
}

#[test]
fn the_end_of_a_trip_waits_for_its_turn() {
    let trips = "start,end,src,dst\n1,50,a,b\n2,4,c,d\n3,60,e,f\n55,56,g,h\n";
    let ran = Folder::new().pipe(&[&ALL[..], &["--ts", "start", "--end-ts", "end"]].concat(), trips).ok();
    assert_eq!(times(&ran.out), ["1", "2", "3", "4", "50", "55", "56", "60"]);
}

#[test]
fn the_current_file_of_a_rotated_log_is_recognised_on_stdin() {
    let rows =
        |range: std::ops::Range<u32>| range.map(|row| format!("{},n{},b\n", row / 3, row % 2)).collect::<String>();
    for (rotated_at, read) in [(100, 130), (100, 400), (100, 100)] {
        let (folder, flags) = (Folder::new(), [&ALL[..], &["--checkpoint", "state"]].concat());
        folder.pipe(&flags, &format!("ts,src,dst\n{}", rows(0..read))).ok();
        let again = folder.pipe(&flags, &format!("ts,src,dst\n{}", rows(rotated_at..500))).ok();
        assert_mentions(&again.err, &["500 updates", "0 late rows"]);
    }
}

#[test]
fn a_new_fields_line_is_taken() {
    let log = "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\n1700000000.5\ta\tb\n#fields\tts\tuid\tid.resp_h\tid.orig_h\n1700000001.5\tC1\tb\ta\n";
    let printed = scores(&Folder::new().pipe(&ALL, log).ok().out);
    assert_eq!(printed.iter().map(|row| format!("{} {}", row[0], row[2])).collect::<Vec<_>>(), ["a->b 1", "a->b 2"]);
}

#[test]
fn a_checkpoint_is_locked_and_bound_to_the_meaning_of_a_row() {
    let (folder, input) = (Folder::new(), "ts,one,two\n1,a,b\n");
    let flags = |src: &'static str, dst: &'static str| {
        [&ALL[..], &["--checkpoint", "state", "--src", src, "--dst", dst]].concat()
    };
    let mut watch = Watching(folder.command(&flags("one", "two")).spawn().unwrap());
    watch.0.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    assert_eq!(BufReader::new(watch.0.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
    folder.pipe(&flags("one", "two"), input).fails_with(&["in use by another watch"]);
    watch.stop("-TERM");
    folder.pipe(&flags("two", "one"), input).fails_with(&["--src one, not two"]);
    folder.pipe(&["watch", "-", "--checkpoint", "state", "--alerts"], input).fails_with(&["without --alerts"]);
    folder.pipe(&flags("one", "two"), input).ok();
}

#[test]
fn alerts_that_a_closed_or_stalled_pipe_did_not_take_come_after_a_restart() {
    for is_closed in [true, false] {
        let (folder, flags) = (Folder::new(), [&ALL[..], &["--checkpoint", "state"]].concat());
        let input = stream(&folder, 3000);
        folder.write("in.csv", &input);
        let stdin = std::fs::File::open(folder.path("in.csv")).unwrap();
        let mut watch = Watching(folder.command(&flags).stdin(stdin).spawn().unwrap());
        let mut stdout = BufReader::new(watch.0.stdout.take().unwrap());
        let mut first = String::new();
        stdout.read_line(&mut first).unwrap();
        if is_closed {
            drop(stdout);
            assert!(watch.0.wait().unwrap().success());
        } else {
            watch.stop("-TERM");
            std::io::Read::read_to_string(&mut stdout, &mut first).unwrap();
        }
        let again = folder.pipe(&flags, &input).ok();
        assert_mentions(&again.err, &["going on from the checkpoint", "3,000 updates"]);
        let (unbroken, mut printed) = (scores(&folder.pipe(&ALL, &input).ok().out), scores(&again.out));
        // A pipe that is closed takes with it what was in its buffer.
        assert!(printed.len() > 1000 && unbroken.ends_with(&printed));
        printed.extend(scores(&first));
        assert!(is_closed || unbroken.iter().all(|row| printed.contains(row)));
    }
}

#[test]
fn rejects_are_written_as_they_come_and_kept_across_restarts() {
    let (folder, flags) = (Folder::new(), ["watch", "-", "--rejects", "bad.csv"]);
    let mut watch = Watching(folder.command(&flags).spawn().unwrap());
    watch.0.stdin.as_mut().unwrap().write_all(b"ts,src,dst\n1,a,b\n2,a,b\nnoon,a,b\n").unwrap();
    wait_until(|| std::fs::read_to_string(folder.path("bad.csv")).is_ok_and(|kept| kept.contains("noon")));
    drop(watch);
    folder.pipe(&flags, "ts,src,dst\n3,a,b\n4,a,b\ndusk,a,b\n").ok();
    let kept = parse_csv(&String::from_utf8(folder.read("bad.csv")).unwrap());
    assert_eq!(kept.iter().map(|row| &row[4]).collect::<Vec<_>>(), ["text", "noon,a,b", "dusk,a,b"]);
}

#[test]
fn the_memory_limit_drops_the_stalest_and_says_so() {
    let rows: String = (0..20_000).map(|ts| format!("{ts},n{ts},b\n")).collect();
    let ran =
        Folder::new().pipe(&["watch", "-", "--alerts", "--memory-limit", "2M"], &format!("ts,src,dst\n{rows}")).ok();
    assert_mentions(&ran.err, &["dropped the stalest", "--memory-limit", "20,000 updates"]);
}
