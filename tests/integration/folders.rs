//! Which files of a folder or an archive are read.

use std::io::Write;

use crate::support::{Folder, assert_mentions};

fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in members {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn row(time: u32) -> String {
    format!("ts,src,dst\n{time},a,b\n")
}

#[track_caller]
fn times(folder: &Folder, arguments: &str) -> Vec<String> {
    folder.rows(&format!("SELECT ts FROM read_edges({arguments}) ORDER BY 1")).concat()
}

#[test]
fn archives_nest_and_a_member_has_a_path() {
    let folder = Folder::new();
    let inner = zipped(&[("b.csv", row(2).as_bytes()), ("c.csv", row(3).as_bytes())]);
    folder.write("y.zip", zipped(&[("m/a.csv", row(1).as_bytes()), ("m/in.zip", &inner)]));
    folder.write("d.csv", row(4));
    assert_eq!(times(&folder, "'y.zip'"), ["1", "2", "3"]);
    assert_eq!(times(&folder, "'y.zip/m/in.zip/c.csv'"), ["3"]);
    assert_eq!(times(&folder, "['*.zip/m/*.csv', 'd.csv']"), ["1", "4"]);
    assert_eq!(folder.rows("SELECT frequency FROM persistence_table(['y.zip', 'd.csv'])"), [["4"]]);
    folder.sql("FROM read_edges('y.zip/x.csv')").fails_with(&["holds no x.csv", "m/a.csv"]);
    folder.write("deep.zip", (0..4).fold(inner, |inner, _| zipped(&[("in.zip", &inner)])));
    folder.sql("FROM read_edges('deep.zip')").fails_with(&["limit of 4 archives"]);
}

#[test]
fn key_value_folders_give_columns() {
    let folder = Folder::new();
    let rows = "FROM (VALUES (1, 'a', 'b', 'x y', 7), (1, 'a', 'b', 'z', 8)) t(start, src, dst, rel, date)";
    folder.sql(&format!("COPY ({rows}) TO 'out' (FORMAT parquet, PARTITION_BY (rel, date))")).ok();
    assert_eq!(
        folder.rows("SELECT ts, rel, date + 1 FROM read_edges('out') ORDER BY 2"),
        [["1", "x y", "8"], ["1", "z", "9"]]
    );
    folder.write("days/date=2024-03-14/e.csv", "time,src,dst\n08:00,a,b\n");
    assert_eq!(times(&folder, "'days'"), ["2024-03-14T08:00:00"]);
}

#[test]
fn the_same_content_counts_once_unless_it_is_named_twice() {
    let folder = Folder::new();
    let long = row(1) + &"1,a,b\n".repeat(5000);
    folder.write("d/a.csv", &long);
    folder.write("d/b.csv", format!("{long}2,a,b\n"));
    folder.write("d/c.zst", zstd::encode_all(long.as_bytes(), 0).unwrap());
    assert_eq!(times(&folder, "'d'").len(), 10_003);
    assert_eq!(times(&folder, "'d/*'").len(), 10_003);
    assert!(folder.sql("FROM read_edges(['d/a.csv', 'd/c.zst'])").ok().err.contains("count twice"));
}

#[test]
fn files_of_another_kind_are_left_out_with_a_note() {
    let folder = Folder::new();
    folder.write("d/trips1.csv", row(1));
    folder.write("d/stations.csv", "id,name,opened\n1,Elm Sq,2020-01-01\n");
    folder.write("d/map.shp", [0; 100]);
    assert_mentions(&folder.sql("FROM snippets('d')").ok().err, &["left out d/map.shp, d/stations.csv"]);
    assert_mentions(&folder.sql("FROM read_edges('d', src => 'src', dst => 'dst')").ok().err, &["d/stations.csv"]);
    folder.sql("FROM snippets(['d/trips1.csv', 'd/stations.csv'])").fails_with(&["stations.csv has no column"]);
    // Trips whose columns have other names are no other kind.
    folder.write("d/later.csv", "wann,von,nach\n2024-03-14,a,b\n2024-03-15,b,a\n");
    folder.sql("FROM snippets('d')").fails_with(&["later.csv has no column"]);
}

#[test]
fn a_zeek_folder_means_its_connection_logs() {
    let folder = Folder::new();
    let tsv = |log: &str, time: u32| format!("#path\t{log}\n#fields\tts\tid.orig_h\tid.resp_h\n{time}\ta\tb\n");
    let json = |time: u32| format!(r#"{{"ts":{time},"uid":"C","id.orig_h":"a","id.resp_h":"b"}}"#);
    folder.write("z/2024-03-14/conn.08:00:00-09:00:00.log", tsv("conn", 1));
    folder.write("z/2024-03-14/conn-summary.08:00:00-09:00:00.log", ">== Total === 2024\n 1 2 3\n");
    folder.write("z/current/conn.log", json(2));
    folder.write("z/current/dns.log", json(3));
    folder.write("z/renamed.txt", tsv("dns", 4));
    assert_eq!(times(&folder, "'z'"), ["1", "2"]);
    assert_eq!(times(&folder, "'z', log => 'dns'"), ["3", "4"]);
    assert_eq!(times(&folder, "'z/current/dns.log'"), ["3"]);
    folder.sql("FROM read_edges('z/current', log => 'http')").fails_with(&["no http log", "conn, dns"]);
}

#[test]
fn suricata_s_events_mean_its_flows_at_their_start() {
    let folder = Folder::new();
    let event = |kind: &str| {
        format!(
            r#"{{"timestamp":9,"event_type":"{kind}","src_ip":"a","dest_ip":"b","proto":"UDP","flow":{{"start":5}}}}"#
        )
    };
    folder.write(
        "eve.json",
        [event("dns"), event("flow"), event("alert"), r#"{"timestamp":9,"event_type":"stats"}"#.into()].join("\n"),
    );
    assert_eq!(times(&folder, "'eve.json'"), ["5"]);
    assert_eq!(times(&folder, "'eve.json', log => 'alert'"), ["9"]);
    assert_eq!(folder.rows("SELECT count(*) FROM 'eve.json'"), [["4"]]);
}

#[test]
fn ids_in_one_file_are_never_mixed_with_names_in_the_next() {
    let folder = Folder::new();
    folder.write("d/1.csv", "ts,from_id,from_name,to_id,to_name\n1,7,Elm,8,Oak\n");
    folder.write("d/2.csv", "ts,from_name,to_name\n2,Elm,Oak\n");
    assert_eq!(folder.rows("SELECT snippet, frequency FROM persistence_table('d')"), [["Elm->Oak", "2"]]);
    folder.write("d/1.csv", "ts,from,to\n1,7,8\n");
    folder.sql("FROM snippets('d')").fails_with(&["1.csv has ids", "2.csv has names"]);
}

fn with_two_parts(table: &str) -> Folder {
    let folder = Folder::new();
    folder.write(&format!("{table}/.keep"), "");
    for time in [1, 2] {
        folder.sql(&format!("COPY (SELECT {time} ts, 'a' src, 'b' dst) TO '{table}/{time}.parquet'")).ok();
    }
    folder
}

#[test]
fn a_delta_table_is_read_by_its_log_or_refused() {
    let folder = with_two_parts("t");
    let commit = |version: u64, actions: &str| folder.write(&format!("t/_delta_log/{version:020}.json"), actions);
    commit(0, r#"{"add":{"path":"1.parquet"}}"#);
    commit(1, "{\"add\":{\"path\":\"2.parquet\"}}\n{\"remove\":{\"path\":\"1.parquet\"}}\n");
    for path in ["'t'", "'t/*.parquet'", "'./t/'"] {
        assert_eq!(times(&folder, path), ["2"]);
    }
    commit(2, r#"{"add":{"path":"2.parquet","deletionVector":{}}} {"remove":{"path":"2.parquet"}}"#);
    folder.sql("FROM 't'").fails_with(&["Delta", "deletes rows"]);
}

#[test]
fn an_iceberg_table_is_read_only_if_nothing_was_deleted() {
    let folder = with_two_parts("t/data");
    let metadata = |operation: &str| {
        format!(
            r#"{{"current-snapshot-id":1,"snapshots":[{{"snapshot-id":1,"summary":{{"operation":"{operation}","total-data-files":"2"}}}}]}}"#
        )
    };
    folder.write("t/metadata/v9.metadata.json", metadata("append"));
    assert_eq!(times(&folder, "'t'"), ["1", "2"]);
    folder.write("t/metadata/v10.metadata.json", metadata("delete"));
    folder.sql("FROM 't/data'").fails_with(&["Iceberg", "deleted"]);
}

#[test]
fn a_workbook_s_sheets_are_its_members() {
    let folder = Folder::new();
    folder.write("t.xlsx", std::fs::read(crate::support::project_file("tests/cases/trips.xlsx")).unwrap());
    folder.write("t.zip", zipped(&[("t.xlsx", &folder.read("t.xlsx"))]));
    for path in ["'t.xlsx/Sheet*'", "'t.zip'"] {
        assert_eq!(times(&folder, path), ["2024-03-14T08:00:00", "2024-03-14T09:00:00", "2024-03-14T10:00:00"]);
    }
    folder.sql("FROM 't.xlsx/Other'").fails_with(&["holds no Other; found Sheet"]);
}

#[test]
fn files_without_a_header_are_judged_together() {
    let folder = Folder::new();
    folder.write(
        "d/1.dat",
        (0..30).map(|at| format!("{} {} {}\n", 100 + at * 20, at % 7, at * 3 % 7)).collect::<String>(),
    );
    folder.write("d/2.dat", "900 3 1\n900 4 2000\n");
    folder.write("d/people.txt", "1 1B M\n2 3B F\n");
    assert_eq!(times(&folder, "'d'")[29..], ["680", "900", "900"]);
}

#[test]
fn what_would_be_lost_or_mixed_is_refused() {
    let folder = Folder::new();
    folder.write("d/a.csv", "time,from,to\n2024-03-14,1,2\n");
    folder.write("d/b.csv", "wann,von,nach\n2024-03-15,3,4\n");
    folder.sql("FROM snippets('d')").fails_with(&["b.csv has no column"]);
    folder.write("names.csv", "time,from,to\n2024-03-15,Clark,State\n");
    folder.run(&["ingest", "d/a.csv", "-o", "store"]).ok();
    folder.run(&["ingest", "names.csv", "-o", "store", "--append"]).fails_with(&["ids", "names"]);
    folder.write("t.zip", zipped(&[("t/_delta_log/0.json", br#"{"remove":{}}"#), ("t/1.csv", row(1).as_bytes())]));
    folder.sql("FROM 't.zip'").fails_with(&["Delta", "unzip"]);
}

#[test]
fn files_that_each_have_both_numbers_and_names_for_nodes_are_read_together() {
    let folder = Folder::new();
    folder.write("in/1.csv", "ts,src,dst\n1,Old Quay,7\n2,Old Quay,7\n3,7,mill\n");
    folder.write("in/2.csv", "ts,src,dst\n4,7,mill\n5,7,mill\n6,Old Quay,7\n");
    assert_eq!(folder.rows("SELECT frequency FROM persistence_table('in')"), [["3"], ["3"]]);
}
