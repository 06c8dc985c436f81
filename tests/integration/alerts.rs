//! `alerts` and `watch --alerts`, on a stream with one episode of each kind.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{Folder, Watching, assert_mentions, assert_same, parse_csv, wait_until};

/// Random traffic among 30 hosts, with a beacon throughout, a flood at 20,000 and a scan at 30,000.
fn traffic() -> Vec<(u32, String)> {
    let mut random = Pcg64Mcg::seed_from_u64(9);
    let mut host = || format!("10.0.0.{}", random.random_range(1..=30));
    let mut rows: Vec<_> = (0..6000_u32).map(|row| (row * row % 40_009, format!("{},{}", host(), host()))).collect();
    rows.extend((0..130).map(|call| (call * 300 + call * call % 11, "10.0.0.7,203.0.113.5".into())));
    rows.extend((0..700).map(|row| (20_000 + row / 40, "10.0.0.8,victim".into())));
    rows.extend((0..120).map(|row| (30_000 + row / 4, format!("10.0.0.9,10.1.1.{row}"))));
    rows.sort_by_key(|(time, _)| *time);
    rows
}

fn as_csv(rows: &[(u32, String)]) -> String {
    rows.iter().fold("ts,src,dst\n".into(), |text, (time, edge)| text + &format!("{},{edge}\n", 1_700_000_000 + time))
}

#[test]
fn each_episode_is_said_once_and_again_when_it_grows_tenfold() {
    let folder = Folder::new();
    folder.write("e.csv", as_csv(&traffic()));
    let found = folder.rows(
        "SELECT kind, subject, CAST(round(coalesce(period, observed), -1) AS INT), why, dst FROM alerts('e.csv')",
    );
    let expected = [
        "periodic 10.0.0.7->203.0.113.5 300",
        "bursty 10.0.0.8->victim 50",
        "bursty 10.0.0.8->victim 500",
        "spreading 10.0.0.9 30",
    ];
    assert_eq!(found.iter().map(|row| row[..3].join(" ")).collect::<Vec<_>>(), expected);
    assert_mentions(
        &found.concat().join("|"),
        &["|every 5 min", "|50 occurrences in 1 s, against under 1 usually|victim|", "|25 new destinations in"],
    );
    let pairs = folder
        .rows("SELECT kind, subject FROM alerts('e.csv', max_size => 2, max_duration => 1) WHERE kind = 'bursty'");
    assert_eq!(pairs, [["bursty", "10.0.0.8->victim"]; 2]);
    let lines = folder.pipe(&["watch", "-", "--alerts"], &as_csv(&traffic())).ok().out;
    assert_eq!(
        lines.lines().nth(1).unwrap(),
        format!("2023-11-15T03:46:41  bursty     10.0.0.8->victim: {}", found[1][3])
    );
}

#[test]
fn shuffled_times_raise_no_alert() {
    let (folder, mut rows, mut random) = (Folder::new(), traffic(), Pcg64Mcg::seed_from_u64(1));
    for row in (1..rows.len()).rev() {
        let other = random.random_range(0..=row);
        (rows[row].0, rows[other].0) = (rows[other].0, rows[row].0);
    }
    folder.write("e.csv", as_csv(&rows));
    assert_eq!(folder.rows("SELECT count(*) FROM alerts('e.csv')"), [["0"]]);
}

#[test]
fn an_ignore_file_takes_nodes_subnets_and_snippets() {
    let folder = Folder::new();
    folder.write("e.csv", as_csv(&traffic()));
    for (ignored, left) in [
        ("# Known.\n203.0.113.0/24  # The updater.\n", "bursty spreading"),
        ("10.0.0.8 -> victim\n10.1.1.24\n", "periodic spreading"),
        ("\"victim\"\r\n10.0.0.9\r\n", "periodic"),
    ] {
        folder.write("ignore.txt", ignored);
        assert_eq!(
            folder
                .rows("SELECT DISTINCT kind FROM alerts('e.csv', ignore => 'ignore.txt') ORDER BY 1")
                .concat()
                .join(" "),
            left
        );
    }
    let bursts = "SELECT count(*) FROM findings('e.csv'…) WHERE snippet LIKE '%victim'";
    assert_eq!(
        [bursts.replace('…', ""), bursts.replace('…', ", ignore => 'ignore.txt'")]
            .map(|sql| folder.rows(&sql).concat()),
        [["1"], ["0"]]
    );
    folder.write("ignore.txt", "a\n10.0.0.0/33\n");
    folder.sql("FROM alerts('e.csv', ignore => 'ignore.txt')").fails_with(&["ignore.txt, line 2", "no subnet"]);
}

#[test]
fn the_ignore_file_is_read_again_when_it_changes() {
    let (folder, input) = (Folder::new(), as_csv(&traffic()));
    folder.write("ignore.txt", "");
    let mut watch = Watching(folder.command(&["watch", "-", "--alerts", "--ignore", "ignore.txt"]).spawn().unwrap());
    let (mut stdin, mut lines) =
        (watch.0.stdin.take().unwrap(), BufReader::new(watch.0.stdout.take().unwrap()).lines());
    let (before, after) = input.split_at(input.find("\n17000199").unwrap() + 1);
    stdin.write_all(before.as_bytes()).unwrap();
    assert_mentions(&lines.next().unwrap().unwrap(), &["periodic"]);
    folder.write("ignore.txt", "victim\n");
    stdin.write_all(after.as_bytes()).unwrap();
    assert_mentions(&lines.next().unwrap().unwrap(), &["spreading"]);
}

#[test]
fn live_alerts_equal_those_of_the_function_across_kills() {
    let (folder, input, mut random) = (Folder::new(), as_csv(&traffic()), Pcg64Mcg::seed_from_u64(4));
    let flags =
        ["watch", "live.csv", "--alerts", "--format", "csv", "--checkpoint", "state", "--checkpoint-every", "1ms"];
    let (mut printed, mut written) = (BTreeSet::new(), 0);
    while written < input.len() {
        written = input.len().min(written + random.random_range(5000..30_000));
        let before = std::fs::read(folder.path("state")).ok();
        folder.write("live.csv", &input[..written]);
        let output = std::fs::File::create(folder.path("out.csv")).unwrap();
        let watch = Watching(folder.command(&flags).stdout(output).spawn().unwrap());
        wait_until(|| std::fs::read(folder.path("state")).ok() != before);
        drop(watch);
        printed.extend(parse_csv(&String::from_utf8(folder.read("out.csv")).unwrap()).into_iter().skip(1));
    }
    let expected = folder.rows("SELECT * EXCLUDE (seq) FROM alerts('live.csv')");
    assert_eq!(expected.len(), 4);
    assert_same(&printed.into_iter().collect(), &expected, "the alerts");
}

#[test]
fn a_busy_minute_of_the_whole_stream_is_no_burst_even_without_an_order_among_its_rows() {
    let edges = "SELECT least(value / 20, 200) AS ts, value % 20 AS src, 99 AS dst FROM range(30000)";
    assert_eq!(Folder::new().rows(&format!("SELECT count(*) FROM alerts(({edges}))")), [["0"]]);
}
