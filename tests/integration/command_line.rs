//! Flags, output formats, exports and signals.

use std::io::{BufRead, BufReader, Read};

use crate::support::{Folder, assert_mentions};

const ODD: &str = "SELECT 1 AS n, 'a,\"b\"|<i>' AS text, NULL AS nothing";

#[test]
fn each_format_keeps_text_as_text() {
    let printed = |format| Folder::new().run(&["--format", format, "-c", ODD]).ok().out;
    assert_eq!(printed("csv"), "n,text,nothing\n1,\"a,\"\"b\"\"|<i>\",\n");
    assert_eq!(printed("ndjson"), "{\"n\":1,\"text\":\"a,\\\"b\\\"|<i>\",\"nothing\":null}\n");
    assert_eq!(printed("json"), format!("[\n{}]\n", printed("ndjson")));
    assert_mentions(&printed("markdown"), &["| 1 | a,\"b\"\\|\\<i> | NULL |"]);
    assert_mentions(&printed("table"), &["│ 1 │ a,\"b\"|<i> │"]);
    assert!(!Folder::new().run(&["-c", "SELECT chr(27) || '[2J'"]).ok().out.contains('\x1b'));
}

#[test]
fn commands_files_and_stdin_run_in_order() {
    let folder = Folder::new();
    folder.write("e.csv", "time,from,to\n1,a,b\n");
    folder.write("q.sql", "-- a comment; with a semicolon\nSELECT x + 1 AS y FROM t;");
    let arguments = [
        "--format",
        "csv",
        "-t",
        "edges=e.csv",
        "-c",
        "CREATE TABLE t AS SELECT ts AS x FROM edges",
        "-f",
        "q.sql",
        "-c",
        "SELECT ';' AS z",
    ];
    assert_eq!(folder.run(&arguments).ok().out, "y\n2\nz\n;\n");
    assert_eq!(folder.pipe(&[], ".mode csv\nSELECT\n1 AS a;\nSELECT 2 AS b").ok().out, "a\n1\nb\n2\n");
    assert_eq!(folder.pipe(&["--format", "csv"], "-- old line ends\rSELECT 1 AS a;\r").ok().out, "a\n1\n");
    folder.write("bad.sql", "SELECT 1;\n\nSELECT nope;");
    folder.run(&["-f", "bad.sql"]).fails_with(&["bad.sql, line 3", "nope"]);
}

#[test]
fn bad_flags_name_the_remedy() {
    let folder = Folder::new();
    folder.run(&["-t", "edges"]).fails_with(&["NAME=PATH"]);
    folder.run(&["--memory-limit", "lots"]).fails_with(&["512M"]);
    folder.run(&["-t", "edges=absent.csv"]).fails_with(&["absent.csv", "no such file"]);
    folder.run(&["report", "x.csv", "--max-size", "2"]).fails_with(&["--max-duration"]);
    folder.run(&["report", "x.csv", "-o", "x.pdf"]).fails_with(&[".html, .svg or .png"]);
    if cfg!(not(feature = "cluster")) {
        folder.run(&["scheduler"]).fails_with(&["--features cluster"]);
        folder.run(&["--cluster", "localhost", "-c", "SELECT 1"]).fails_with(&["--features cluster"]);
    }
}

#[test]
fn every_function_has_help_with_an_example_that_runs() {
    let folder = Folder::new();
    folder.write("trips.csv", "started,from_stop,to_stop,ended\n2024-01-01 08:00,a,b,2024-01-01 08:20\n");
    folder.sql("COPY (FROM synthetic_edges(rows => 2000, nodes => 200)) TO 'edges.parquet'").ok();
    let reference = std::fs::read_to_string(crate::support::project_file("docs/sql.md")).unwrap();
    let sections: Vec<_> = reference.split("\n### ").skip(1).collect();
    assert!(sections.len() > 10);
    for section in sections {
        let name = section.split([',', '\n']).next().unwrap();
        let example = section.split("```sql\n").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
        assert_mentions(&folder.run(&["-c", &format!(".help {name}")]).ok().out, &[example.lines().next().unwrap()]);
        folder.run(&["-t", "edges=edges.parquet", "-c", example]).ok();
    }
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let mut child = Folder::new()
        .command(&["--format", "csv", "-c", "FROM synthetic_edges(rows => 1e10)"])
        .current_dir("/")
        .spawn()
        .unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[cfg(unix)]
#[test]
fn an_interrupt_cancels_a_runaway_query() {
    let runaway = "SELECT count(*) FROM snippets(synthetic_edges(rows => 1e6, nodes => 3), max_size => 8, max_duration => 1e4, hub_limit => 1e19)";
    let folder = Folder::new();
    let mut child = folder.command(&["--format", "csv", "-c", "SELECT 1", "-c", runaway]).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.as_mut().unwrap()).lines().take(2).count(), 2);
    // Between two statements there is nothing to cancel, so it may take several.
    crate::support::wait_until(|| {
        std::process::Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
        child.try_wait().unwrap().is_some()
    });
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn copy_writes_each_format_and_a_failure_leaves_the_old_file() {
    let folder = Folder::new();
    let table =
        "SELECT snippet, frequency, p FROM persistence_table(synthetic_edges(rows => 300, nodes => 9)) ORDER BY 1";
    for file in ["out.parquet", "out.csv", "out.json"] {
        folder.sql(&format!("COPY ({table}) TO '{file}'")).ok();
        crate::support::assert_same(&folder.rows(&format!("FROM '{file}'")), &folder.rows(table), file);
        let before = folder.read(file);
        folder.sql(&format!("COPY (SELECT 1 / (value - 50000) FROM range(60000)) TO '{file}'")).fails_with(&["zero"]);
        assert_eq!(folder.read(file), before);
    }
    assert_eq!(folder.path("").read_dir().unwrap().count(), 3);
}

#[test]
fn rows_without_a_time_or_node_are_counted_on_stderr() {
    let ran = Folder::new().sql("SELECT snippet FROM snippets((FROM (VALUES (1, 'a', 'b'), (NULL, 'a', 'c'), (2, NULL, 'b')) t(ts, src, dst)))").ok();
    assert_eq!(ran.out, "snippet\na->b\n");
    assert_mentions(&ran.err, &["skipped 2 rows"]);
}

#[test]
fn a_plot_is_saved_from_the_command_line_and_from_a_result() {
    let folder = Folder::new();
    folder.write("e.csv", "ts,src,dst\n1,<b>&,x\n2,<b>&,x\n3,<b>&,x\n3,y,z\n");
    folder.run(&["report", "e.csv", "-o", "a.svg", "--plot", "a.png"]).ok();
    folder.run(&["-c", "FROM persistence_table('e.csv')", "-c", ".plot b.svg"]).ok();
    for svg in ["a.svg", "b.svg"].map(|name| String::from_utf8(folder.read(name)).unwrap()) {
        assert_eq!(svg.matches("class=\"point\"").count(), 2);
        assert_mentions(&svg, &["&lt;b&gt;&amp;"]);
    }
    assert!(folder.read("a.png").starts_with(b"\x89PNG"));
    folder.run(&["-c", "SELECT 1 AS a, 2 AS b", "-c", ".plot c.svg"]).fails_with(&["frequency and p", "found a, b"]);
}

#[test]
fn two_files_of_one_name_are_two_tables() {
    let folder = Folder::new();
    folder.write("jan/trips.csv", "ts,src,dst\n1,a,b\n2,a,b\n3,c,d\n");
    folder.write("feb/trips.csv", "ts,src,dst\n4,a,b\n5,e,f\n");
    let sql = "SELECT (SELECT count(*) FROM 'jan/trips.csv') a, (SELECT count(*) FROM 'feb/trips.csv') b";
    assert_eq!(folder.rows(sql), [["3", "2"]]);
}

#[test]
fn a_changed_time_under_a_filter_gets_a_warning() {
    let warns = |ts: &str, filter: &str| {
        let rows =
            format!("SELECT snippet, {ts} AS t FROM snippets((SELECT value ts, value % 2 src, 5 dst FROM range(9)))");
        Folder::new()
            .sql(&format!("SELECT persistence(t) FROM ({rows}) {filter}"))
            .ok()
            .err
            .contains("a filter changes")
    };
    let filter = "WHERE snippet = '1->5'";
    assert_eq!([warns("ts + 1", filter), warns("CAST(ts AS DOUBLE)", filter)], [true; 2]);
    assert_eq!([warns("ts", filter), warns("ts + 1", ""), warns("size", filter)], [false; 3]);
}

#[test]
fn a_mistake_in_a_query_is_never_called_a_bug() {
    let folder = Folder::new();
    for sql in [
        "SELECT round('a', 'b', 'c')",
        "SELECT abs(DATE '2020-01-01')",
        "SELECT sum('a')",
        "SELECT upper()",
        "SELECT date_trunc(1, 2)",
        "SELECT elapsed('a')",
    ] {
        let ran = folder.sql(sql);
        assert!(!ran.succeeded && !ran.err.contains("bug") && !ran.err.contains("Internal"), "{}", ran.err);
    }
    folder.sql("SELECT pvf_region(frequency, p) FROM persistence_table(synthetic_edges())").fails_with(&["needs OVER"]);
}

#[test]
fn a_table_may_be_given_before_or_after_report() {
    let folder = Folder::new();
    folder.write("a.csv", "ts,src,dst\n1,a,b\n");
    for arguments in [["-t", "e=a.csv", "report", "e"], ["report", "e", "-t", "e=a.csv"]] {
        assert_mentions(&folder.run(&arguments).ok().out, &["1 snippet"]);
    }
}
