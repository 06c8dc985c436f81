//! `COPY`, and what may not be written over.

use crate::support::{Folder, assert_mentions};

const ODD_NAMES: &str = r#"SELECT ts, src, 'dst' AS dst, 1e-7 AS p FROM (VALUES (1, 'NULL'), (2, ' a'), (3, 'a'), (4, 'a '),
    (5, '\N'), (6, '#x'), (7, 'a,"b"'), (8, 'src'), (9, 'x;y|z'), (10, E'tab\there'), (11, '-'), (12, 'N/A')) t(ts, src)"#;

#[test]
fn every_text_format_reads_back_the_same() {
    let folder = Folder::new();
    let expected = folder.rows(ODD_NAMES);
    for (target, start) in [
        ("'out.csv'", &b"ts,src"[..]),
        ("'out.tsv'", b"ts\tsrc"),
        ("'out.jsonl'", b"{"),
        ("'out.ndjson'", b"{"),
        ("'out.CSV.gz'", b"\x1f\x8b"),
        ("'out.jsonl.zst'", b"\x28\xb5"),
        ("'out.tsv.bz2'", b"BZh"),
        ("'out.csv.xz'", b"\xfd7z"),
        ("'out' (FORMAT PARQUET)", b"PAR1"),
        ("'out.parquet' (COMPRESSION zstd)", b"PAR1"),
        ("'out.txt' WITH (FORMAT 'csv', HEADER, DELIMITER ';')", b"ts;src"),
        ("'quoted.csv' OPTIONS ('format.null_value' '')", b"\"ts\""),
    ] {
        folder.sql(&format!("COPY ({ODD_NAMES}) TO {target}")).ok();
        let name = target.split('\'').nth(1).unwrap();
        assert!(folder.read(name).starts_with(start), "{target}");
        assert_eq!(folder.rows(&format!("SELECT ts, src, dst, p * 1 FROM '{name}' ORDER BY ts")), expected, "{target}");
    }
}

#[test]
fn one_column_of_snippets_is_not_split() {
    let folder = Folder::new();
    folder.sql("COPY (FROM (VALUES ('a->b; b->c'), ('c->d; d->e')) t(snippet)) TO 'out.csv'").ok();
    assert_eq!(folder.rows("FROM 'out.csv'"), [["a->b; b->c"], ["c->d; d->e"]]);
}

#[test]
fn what_cannot_be_written_as_asked_is_named() {
    let folder = Folder::new();
    folder.sql("COPY (SELECT 1) TO 'out.xlsx'").fails_with(&["cannot tell what to write to out.xlsx"]);
    folder.sql("COPY (SELECT 1) TO 'out.csv' (FORMAT avro)").fails_with(&["cannot tell what to write"]);
    folder.sql("COPY (SELECT 1) TO 'out.csv' (APPEND)").fails_with(&["COPY does not take append"]);
    assert_mentions(
        &folder.sql("COPY (SELECT 1.0 / 0 AS x) TO 'out.jsonl'").ok().err,
        &["column x has NaN or infinity"],
    );
}

const EDGES: &str = "ts,src,dst\n1,a,b\n2,a,b\n3,c,d\n";

#[test]
fn a_partitioned_copy_warns_that_it_adds_to_a_folder() {
    let folder = Folder::new();
    let copy = || folder.sql("COPY (SELECT 1 k, 2 v) TO 'out' (FORMAT parquet, PARTITION_BY (k))").ok().err;
    assert_eq!(copy(), "");
    assert_mentions(&copy(), &["out already has files, and COPY adds to them"]);
}

#[test]
fn only_ingest_writes_into_a_store() {
    let folder = Folder::new();
    folder.write("edges.csv", EDGES);
    folder.run(&["ingest", "edges.csv", "-o", "store"]).ok();
    for arguments in [
        &["-c", "COPY (FROM 'store') TO 'store/part-00000001.parquet'"][..],
        &["-c", "COPY (FROM 'store') TO 'store/' (FORMAT parquet)"],
        &["-c", "COPY (FROM 'store') TO 'store/new/a.csv'"],
        &["-c", "FROM read_edges('edges.csv', rejects => 'store/bad.csv')"],
        &["-c", "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'store/'; INSERT INTO t SELECT * FROM t"],
        &["report", "store", "-o", "store/report.svg"],
        &["watch", "-", "--snapshot", "store/now.parquet"],
        &["watch", "-", "--checkpoint", "store/state"],
        &["ingest", "edges.csv", "-o", "store/inner"],
    ] {
        folder.run(arguments).fails_with(&["is a store, into which only ingest writes"]);
    }
    assert_eq!(folder.path("store").read_dir().unwrap().count(), 2);
}

#[test]
fn no_report_or_snapshot_replaces_its_input() {
    let folder = Folder::new();
    folder.write("in/edges.csv", EDGES);
    folder.write("edges.svg", EDGES);
    folder.run(&["report", "edges.svg", "-o", "./edges.svg"]).fails_with(&["is an input of the report"]);
    folder.run(&["watch", "in", "--snapshot", "in/edges.csv"]).fails_with(&["is an input of the watch"]);
    let mut piped = folder.command(&["watch", "-", "--snapshot", "in/edges.csv"]);
    let piped = piped.stdin(std::fs::File::open(folder.path("in/edges.csv")).unwrap()).output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&piped.stderr), &["is an input of the watch"]);
    assert_eq!([folder.read("in/edges.csv"), folder.read("edges.svg")], [EDGES.as_bytes(); 2]);
}

#[cfg(unix)]
#[test]
fn sigterm_leaves_no_temporary_files() {
    let folder = Folder::new();
    let names = || folder.path("").read_dir().unwrap().count();
    let sql = "COPY (FROM synthetic_edges(rows => 10000000000, per_day => 1000000)) TO 'out.csv.xz'";
    let mut child = folder.command(&["-c", sql]).spawn().unwrap();
    crate::support::wait_until(|| names() > 0);
    assert!(std::process::Command::new("kill").arg(child.id().to_string()).status().unwrap().success());
    assert_eq!((child.wait().unwrap().code(), names()), (Some(143), 0));
}

#[cfg(unix)]
#[test]
fn a_failed_write_names_its_cause() {
    let folder = Folder::new();
    for target in
        ["'out.csv'", "'out.jsonl'", "'out.parquet'", "'out/' (FORMAT csv)", "'out.parquet' (COMPRESSION snappy)"]
    {
        let sql = format!("COPY (FROM synthetic_edges(rows => 30000)) TO {target}");
        let mut limited = std::process::Command::new("sh");
        limited.args(["-c", r#"ulimit -f 16; exec "$0" -c "$1""#, env!("CARGO_BIN_EXE_perennial"), &sql]);
        let output = limited.current_dir(folder.path("")).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{target}");
        assert_mentions(&String::from_utf8_lossy(&output.stderr), &["cannot write out", "File too large"]);
    }
}
