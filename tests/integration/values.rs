//! Numbers, ids and missing values as files write them.

use crate::support::Folder;

/// The values of an expression for each row of a file.
#[track_caller]
fn column(content: &str, expression: &str, options: &str) -> Vec<String> {
    let folder = Folder::new();
    folder.write("e.txt", content);
    folder.rows(&format!("SELECT {expression} FROM read_edges('e.txt'{options}) ORDER BY seq")).concat()
}

#[test]
fn numbers_may_have_exponents_and_be_infinite() {
    let read = column("ts,src,dst,x\n1,a,b,1E+03\n2,a,b,2e-05\n3,a,b,-inf\n", "x * 2", "");
    assert_eq!(read, ["2000.0", "0.00004", "-inf"]);
}

#[test]
fn a_point_in_a_semicolon_file_is_not_guessed_at() {
    let with = |values: [&str; 2]| format!("ts;src;dst;x\n1;a;b;{}\n2;a;b;{}\n", values[0], values[1]);
    assert_eq!(column(&with(["1.510", "2.000.000"]), "x", ""), ["1510", "2000000"]);
    assert_eq!(column(&with(["1.510", "2,5"]), "x", ""), ["1510.0", "2.5"]);
    assert_eq!(column(&with(["1.510", "2.5"]), "x", ""), ["1.51", "2.5"]);
    assert_eq!(column(&with(["1.510", "20"]), "x", ", decimal_comma => true"), ["1510", "20"]);
    assert_eq!(column(&with(["1.510", "20"]), "x", ", decimal_comma => false"), ["1.51", "20.0"]);
    assert_eq!(column(&with(["192.168.100.200"; 2]), "x", ""), ["192.168.100.200"; 2]);
    let folder = Folder::new();
    folder.write("e.csv", with(["1.510", "20"]));
    folder.sql("FROM read_edges('e.csv')").fails_with(&["column x", "'1.510' is ambiguous", "decimal_comma"]);
    assert_eq!(folder.rows("SELECT count(*) FROM read_edges('e.csv')"), [["2"]]);
    folder.write("e.csv", "ts;src;dst\n990;a;b\n1.510;a;b\n");
    folder.sql("FROM snippets('e.csv')").fails_with(&["column ts", "thousands"]);
}

#[test]
fn a_marker_is_missing_only_where_it_is_no_name() {
    let sources = |names: &[&str], options| {
        let rows: String = names.iter().map(|name| format!("1,{name},{}\n", names[0])).collect();
        column(&format!("ts,src,dst\n{rows}"), "src", options)
    };
    assert_eq!(sources(&["310", "NA", "-", "None", "NaN", "N/A", "#REF!"], ""), ["310"]);
    assert_eq!(sources(&["Elm Sq", "NA", "None"], ""), ["Elm Sq"]);
    assert_eq!(sources(&["ZA", "NA", "-"], ""), ["ZA", "NA"]);
    assert_eq!(sources(&["alice", "None", "NA"], ""), ["alice", "None"]);
    assert_eq!(sources(&["310", "\"NA\""], ""), ["310", "NA"]);
    assert_eq!(sources(&["\"10.0.0.1\"", "\"-\""], ""), ["10.0.0.1"]);
    assert_eq!(sources(&["310", "NA", "0"], ", nulls => ['0', '?']"), ["310", "NA"]);
    assert_eq!(column("ts,src,dst,x,y\n1,a,b,NA,-\n2,a,b,2,z\n", "concat(x + 1, y)", ""), ["-", "3z"]);
}

#[test]
fn nulls_applies_to_parquet_too() {
    let folder = Folder::new();
    folder.sql("COPY (FROM (VALUES (1, 'a', 5), (2, '?', 5), (3, 'a', -1)) t(ts, src, dst)) TO 'e.parquet'").ok();
    assert_eq!(folder.rows("SELECT ts FROM snippets(read_edges('e.parquet', nulls => ['?', '-1']))"), [["1"]]);
}

#[test]
fn whole_ids_lose_their_point_and_others_keep_it() {
    assert_eq!(column("ts,src,dst\n1,42.0,7\n2,7.0,42\n", "src", ""), ["42", "7"]);
    assert_eq!(column("ts,src,dst\n1,5379.10,7\n2,5380.0,42\n", "src", ""), ["5379.10", "5380.0"]);
    assert_eq!(column(r#"{"ts": 1, "src": 42.0, "dst": 7}"#, "src", ""), ["42"]);
}

#[test]
fn json_may_have_nan_and_spaces_round_a_name() {
    let lines = [
        r#"{"ts":1,"src":" a ","dst":"NaN","x":NaN}"#,
        r#"{"ts":2,"src":NaN,"dst":"b"}"#,
        r#"{"ts":3,"src":"\u0020a","dst":"b","x":-Infinity}"#,
    ];
    assert_eq!(column(&lines.join("\n"), "concat(src, '|', dst, '|', x)", ""), ["a|NaN|", " a|b|-inf"]);
}

#[test]
fn other_thousands_separators_are_read_or_named() {
    assert_eq!(column("ts;src;dst;x\n1\u{a0}510;a;b;1\u{202f}234,5\n", "concat(ts, ' ', x)", ""), ["1510 1234.5"]);
    let folder = Folder::new();
    folder.write("e.tsv", "ts\tsrc\tdst\tx\ty\n1\ta\tb\t1.510\t2,5\n");
    folder.sql("FROM read_edges('e.tsv')").fails_with(&["'1.510' is ambiguous"]);
    folder.write("e.csv", "ts,src,dst,x\n1,a,b,\"1,510\"\n");
    assert!(folder.sql("FROM read_edges('e.csv')").ok().err.contains("column x stays text"));
}

#[test]
fn ids_and_markers_as_other_programs_write_them() {
    assert_eq!(column("ts,src,dst\n1,1e+05,7\n2,100000,7\n", "src", ""), ["100000"; 2]);
    assert_eq!(column("ts,src,dst\n1,NA,EMEA\n2,APAC,LATAM\n", "src", ""), ["NA", "APAC"]);
    assert_eq!(column("ts,src,dst,x\n1,\"NULL\",7,\"Elm\"\n2,8,7,\"Oak\"\n", "src", ""), ["8"]);
    let folder = Folder::new();
    folder.sql("COPY (FROM (VALUES (1, '-', '-'), (2, '::1', '::2')) t(start, srcaddr, dstaddr)) TO 'e.parquet'").ok();
    assert_eq!(folder.rows("SELECT ts FROM snippets('e.parquet')"), [["2"]]);
    folder.write("e.txt", "a b 1\n#tag b 2\n");
    assert!(folder.sql("FROM snippets('e.txt')").ok().err.contains("'#tag b 2'"));
}
