//! Text files of several chunks, whose last lines differ from their first.

use crate::support::{Folder, assert_mentions, assert_same, parse_csv};

/// More than two chunks of padded lines, and then `last`.
fn long(line: impl Fn(usize, &str) -> String, last: &str) -> String {
    (0..5000).map(|row| line(row, &"x".repeat(500)) + "\n").collect::<String>() + last + "\n"
}

fn trips() -> Folder {
    let folder = Folder::new();
    let lines = long(|row, pad| format!("{row},a{},b,{pad},7,1,", row % 3), "5000.5,a0,b,x,007,2.5,2021-01-02");
    folder.write("trips.csv", format!("ts,src,dst,pad,dock,km,seen\n{lines}"));
    folder
}

#[test]
fn a_late_value_sets_the_type_of_any_column_that_is_used() {
    let folder = trips();
    let types =
        "SELECT DISTINCT arrow_typeof(ts), arrow_typeof(dock), arrow_typeof(km), arrow_typeof(seen) FROM 'trips.csv'";
    assert_eq!(folder.rows(types), [["Float64", "Utf8View", "Float64", "Timestamp(ns)"]]);
    for unnamed in [
        "SELECT * FROM t",
        "SELECT t.* FROM t",
        "FROM anomalies(t)",
        "SELECT g FROM t AS u(a, b, c, d, e, f, g, h)",
        "WITH u AS (FROM t) SELECT g FROM u AS v(a, b, c, d, e, f, g, h)",
    ] {
        let sql = format!("SELECT count(*) FROM t; CREATE TABLE r AS {unnamed}; DESCRIBE r");
        let described = folder.run(&["--format", "csv", "-t", "t=trips.csv", "-c", &sql]).ok().out;
        assert!(
            parse_csv(&described).iter().any(|row| ["km", "g"].contains(&&*row[0]) && row[1] == "Float64"),
            "{described}"
        );
    }
}

#[test]
fn a_table_is_read_through_when_a_statement_needs_it_and_says_nothing_twice() {
    let sql = "SELECT max(ts) FROM t; SELECT sum(km) FROM t;
               SELECT data_type FROM information_schema.columns WHERE column_name = 'se' || 'en'";
    let ran = trips().run(&["--format", "csv", "-t", "t=trips.csv", "-c", sql]).ok();
    assert_mentions(&ran.out, &["\n5000.5\n", "\n5002.5\n", "Timestamp"]);
    assert_eq!(ran.err.matches("note").count(), 1, "{}", ran.err);
}

#[test]
fn a_statement_that_uses_no_table_reads_only_its_start() {
    let folder = Folder::new();
    let endless = "x".repeat(9 << 20);
    folder.write("log.json", long(|row, pad| format!(r#"{{"ts":{row},"src":1,"dst":2,"pad":"{pad}"}}"#), &endless));
    folder.run(&["-t", "edges=log.json", "-c", "SELECT 1"]).ok();
    folder.run(&["-t", "edges=log.json", "-c", "SELECT count(*) FROM edges"]).fails_with(&["line 5001", "longer"]);
}

#[test]
fn a_key_that_only_the_last_line_has_is_read() {
    let folder = Folder::new();
    let line = |row, pad: &str| format!(r#"{{"ts":{row},"src":1,"dst":2,"pad":"{pad}"}}"#);
    folder.write("log.json", long(line, r#"{"ts":5000,"src":1,"dst":2,"op":-1}"#));
    let sql = "SELECT snippet, frequency FROM persistence_table(edges) ORDER BY 2";
    for threads in ["1", "3"] {
        let ran = folder.run(&["--format", "csv", "--threads", threads, "-t", "edges=log.json", "-c", sql]).ok();
        assert_eq!(parse_csv(&ran.out)[1..], [["!1->2", "1"], ["1->2", "5000"]]);
    }
}

#[test]
fn a_late_key_in_a_zeek_log_is_passed_over_or_named() {
    let line = |row, rest: &str| format!(r#"{{"ts":{row},"id.orig_h":"a","id.resp_h":"b","conn_state":"{rest}"}}"#);
    let (folder, sql) = (Folder::new(), "SELECT snippet, frequency FROM persistence_table('conn.json') ORDER BY 2");
    folder.write("conn.json", long(line, &line(5000, r#"SF","service":"ssl"#)));
    assert_eq!(folder.rows(sql), [["a->b", "5001"]]);
    folder.write("conn.json", long(line, &[line(5000, r#"SF","op":"-1"#), line(5001, "SF")].join("\n")));
    folder.run(&["-c", sql]).fails_with(&["line 5001", "the key op", "ts => 'ts'"]);
    let whole = sql.replace("'conn.json'", "read_edges('conn.json', ts => 'ts')");
    assert_eq!(folder.rows(&whole), [["!a->b", "1"], ["a->b", "5001"]]);
}

#[test]
fn unsorted_rows_of_one_busy_edge_are_sorted_on_disk() {
    let folder = Folder::new();
    folder.rows(
        "COPY (SELECT value * 7919 % 300007 AS ts, value % 50 / 49 AS src, 1 AS dst FROM range(400000)) TO 'e.csv'",
    );
    let table = "SELECT snippet, frequency, gaps, p FROM persistence_table('e.csv') ORDER BY 1";
    let limited =
        parse_csv(&folder.run(&["--format", "csv", "--memory-limit", "64M", "-c", table]).ok().out).split_off(1);
    let general = "SELECT snippet, count(*), count(DISTINCT ts) - 1, persistence(ts) FROM snippets('e.csv') GROUP BY 1 ORDER BY 1";
    assert_same(&limited, &folder.rows(general), "with a limit");
    assert_same(&limited, &folder.rows(table), "without one");
}

/// A file with 5,000 times of `early`, and then as many of `late`.
fn changing_times(name: &str, early: impl Fn(usize) -> String, late: impl Fn(usize) -> String) -> Folder {
    let (folder, pad) = (Folder::new(), "x".repeat(500));
    let time = |row| if row < 5000 { early(row) } else { late(row) };
    let lines: String = (0..10_000).map(|row| format!("{},a,b,{pad}\n", time(row))).collect();
    folder.write("e.csv", format!("{name},src,dst,pad\n{lines}"));
    folder
}

#[test]
fn a_late_date_in_another_order_has_the_whole_file_decide() {
    let iso = |row| format!("2021-01-01 10:{:02}", row % 60);
    let (day_first, month_first) =
        (|row| format!("{}/07/2021", 1 + row % 28), |row| format!("07/{}/2021", 1 + row % 28));
    let sql = "SELECT frequency, last_ts FROM persistence_table(read_edges('e.csv', skip_bad_rows => true))";
    assert_eq!(changing_times("time", iso, day_first).rows(sql), [["10000", "2021-07-28T00:00:00"]]);
    changing_times("time", day_first, month_first)
        .run(&["-c", sql])
        .fails_with(&["some have the day first", "date_order"]);
    changing_times("time", iso, |_| "01/07/2021".into()).run(&["-c", sql]).fails_with(&["'01/07/2021' is ambiguous"]);
    let one_stray =
        changing_times("time", day_first, |row| if row == 9000 { "07/28/2021".into() } else { day_first(row) });
    assert_eq!(one_stray.rows(sql), [["9999", "2021-07-28T00:00:00"]]);
}

#[test]
fn a_late_number_shows_that_the_times_are_no_serial_dates() {
    let folder = changing_times("start", |row| format!("{}.5", 40_000 + row), |row| format!("{}.5", 90_000 + row));
    assert_eq!(folder.rows("SELECT first_ts, last_ts FROM persistence_table('e.csv')"), [["40000.5", "99999.5"]]);
}

#[test]
fn a_table_follows_its_file_when_that_becomes_short() {
    let sql = "SELECT count(*) FROM t;
               COPY (SELECT 1 AS ts, 'a' AS src, 'b' AS dst, 'x' AS pad, 7 AS dock, 1 AS km, 2 AS seen) TO 'e.csv';
               SELECT count(*) + 70 FROM t";
    let folder = Folder::new();
    let lines = long(|row, pad| format!("{row},a,b,{pad},7,1,2"), "5000,a,b,x,7,1,2");
    folder.write("e.csv", format!("ts,src,dst,pad,dock,km,seen\n{lines}"));
    assert_mentions(&folder.run(&["--format", "csv", "-t", "t=e.csv", "-c", sql]).ok().out, &["\n5001\n", "\n71\n"]);
}

#[test]
fn skipped_rows_are_told_of_once() {
    let folder = Folder::new();
    folder.write("e.csv", format!("ts,src,dst,pad,km\n{}", long(|row, pad| format!("{row},a,b,{pad},1"), "9,,b,x,1")));
    let ran = folder.run(&["-t", "t=e.csv", "-c", "SELECT max(ts) FROM t; SELECT sum(km) FROM t"]).ok();
    assert_eq!(ran.err.matches("skipped").count(), 1, "{}", ran.err);
}
