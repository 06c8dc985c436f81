//! What each released version stored still opens. tests/fixtures/README.md says how the files were made.

use crate::support::{Folder, Table, Watching, assert_same, parse_csv, project_file, wait_until};

fn fixtures() -> Folder {
    let folder = Folder::new();
    for file in glob::glob(&format!("{}/**/*.*", project_file("tests/fixtures").display())).unwrap().flatten() {
        let name = file.strip_prefix(project_file("tests/fixtures")).unwrap();
        folder.write(name.to_str().unwrap(), std::fs::read(&file).unwrap());
    }
    folder
}

const TABLE: &str = "SELECT snippet, size, frequency, gaps, first_ts, last_ts, w, f, s, p FROM … ORDER BY snippet";

#[test]
fn a_store_of_version_1_opens_and_takes_more() {
    let folder = fixtures();
    assert_eq!(folder.rows("FROM 'store-v1'"), folder.rows("FROM read_edges('first.csv')"));
    folder.run(&["ingest", "first.csv", "second.csv", "-o", "store-v1", "--append"]).ok();
    assert_eq!(folder.rows("FROM 'store-v1'"), folder.rows("FROM read_edges('*.csv')"));
}

#[test]
fn a_store_of_a_later_version_is_refused() {
    let folder = fixtures();
    folder
        .sql("COPY (FROM 'store-v1') TO 'later.parquet' OPTIONS ('format.metadata::perennial.store.version' '2')")
        .ok();
    folder.sql("FROM 'later.parquet'").fails_with(&["version 2", "upgrade"]);
}

#[test]
fn a_persistence_table_of_version_1_opens() {
    let folder = fixtures();
    let mined = folder.rows(&TABLE.replace('…', "persistence_table('first.csv', beta => 0.2, gamma => 10)"));
    assert_same(&folder.rows(&TABLE.replace('…', "'table-v1.parquet'")), &mined, "the table");
}

#[test]
fn checkpoints_of_version_1_go_on_as_an_unbroken_run() {
    let folder = fixtures();
    let [first, second] = ["first.csv", "second.csv"].map(|name| String::from_utf8(folder.read(name)).unwrap());
    for (method, max_size) in
        [("perennial", "2"), ("penminer", "2"), ("freq", "2"), ("midas_r", "1"), ("sedanspot", "1")]
    {
        let flags = [
            "watch",
            "-",
            "--format",
            "csv",
            "--min-level",
            "0",
            "--method",
            method,
            "--max-size",
            max_size,
            "--max-duration",
            "2h",
        ];
        let checkpoint = format!("checkpoints-v1/{method}.checkpoint");
        let resumed = parse_csv(&folder.pipe(&[&flags[..], &["--checkpoint", &checkpoint]].concat(), &second).ok().out)
            .split_off(1);
        let mut unbroken = parse_csv(&folder.pipe(&flags, &format!("{first}{second}")).ok().out);
        assert!(resumed.len() >= 4);
        // Version 1 lacks the counts of partners that this method now weighs, so only its measures can be equal.
        let compared = |table: Table| {
            table.into_iter().map(|row| row[..if method == "perennial" { 7 } else { row.len() }].to_vec()).collect()
        };
        let unbroken = unbroken.split_off(unbroken.len() - resumed.len());
        assert_same(&compared(resumed), &compared(unbroken), method);
    }
}

#[test]
fn checkpoints_of_version_2_go_on_as_an_unbroken_run() {
    let folder = fixtures();
    let [first, second] = ["first.csv", "second.csv"].map(|name| String::from_utf8(folder.read(name)).unwrap());
    for method in ["perennial", "midas_f"] {
        let flags = ["watch", "-", "--format", "csv", "--min-level", "0", "--method", method];
        let checkpoint = format!("checkpoints-v2/{method}.checkpoint");
        let resumed = parse_csv(&folder.pipe(&[&flags[..], &["--checkpoint", &checkpoint]].concat(), &second).ok().out)
            .split_off(1);
        let unbroken = parse_csv(&folder.pipe(&flags, &format!("{first}{second}")).ok().out);
        assert!(resumed.len() >= 4 && unbroken.ends_with(&resumed), "{method}");
    }
    // This one has read all of `first.csv` from a folder, and so takes nothing from a copy of it.
    folder.write("in/copy.csv", &first);
    folder.write("in/second.csv", &second);
    let flags =
        ["watch", "in", "--alerts", "--checkpoint", "checkpoints-v2/alerts.checkpoint", "--snapshot", "now.parquet"];
    let _watch = Watching(folder.command(&[&flags[..], &["--snapshot-every", "1ms"]].concat()).spawn().unwrap());
    let total = folder.sql("SELECT count(*) AS n FROM read_edges('*.csv')").ok().out;
    wait_until(|| folder.sql("SELECT sum(frequency) AS n FROM 'now.parquet'").out == total);
}
