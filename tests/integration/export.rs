//! `COPY`, and what may not be written over.

use crate::support::{Folder, assert_mentions};

const ODD_NAMES: &str = r#"SELECT ts, src, 'dst' AS dst, 1e-7 AS p FROM (VALUES (1, 'NULL'), (2, ' a'), (3, 'a'), (4, 'a '),
    (5, '\N'), (6, '#x'), (7, 'a,"b"'), (8, 'src'), (9, 'x;y|z'), (10, E'tab\there')) t(ts, src)"#;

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
