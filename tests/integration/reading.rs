//! Files as people have them. Each gives what its clean twin does, or a message that names the cause.

use std::io::Write;

use crate::support::{Folder, Table, assert_mentions, rows, session, try_rows};

const CLEAN: &str = "ts,src,dst\n2021-08-06T13:18:00,007,5379.10\n2021-08-13T00:21:00,5379.10,Zoë\n2021-08-14T09:00:00,172.016.112.020,18446744073709551615\n";
const NODES: [(&str, &str); 3] = [("007", "5379.10"), ("5379.10", "Zoë"), ("172.016.112.020", "18446744073709551615")];
const ISO: [&str; 3] = ["2021-08-06T13:18:00", "2021-08-13T00:21:00", "2021-08-14T09:00:00"];
const EPOCH: [&str; 3] = ["1628255880", "1628814060", "1628931600"];

fn twin() -> Table {
    crate::support::parse_csv(CLEAN).split_off(1)
}

/// The clean rows after `header`, each written as `pattern` with its T, S and D filled in.
fn written(header: &str, pattern: &str, times: [&str; 3]) -> String {
    let row = |((src, dst), time): (&(&str, &str), &str)| {
        pattern.replace("$S", src).replace("$D", dst).replace("$T", time) + "\n"
    };
    header.to_owned() + &NODES.iter().zip(times).map(row).collect::<String>()
}

fn with_times(times: [&str; 3]) -> String {
    written("ts,src,dst\n", "$T,$S,$D", times)
}

fn read(name: &str, content: impl AsRef<[u8]>, options: &str) -> Result<Table, String> {
    let folder = Folder::new();
    folder.write(name, content);
    try_rows(
        &session(2),
        &format!(
            "SELECT CAST(CAST(ts AS TIMESTAMP) AS TEXT), src, dst FROM read_edges({}{options}) ORDER BY seq",
            folder.quoted(name)
        ),
    )
}

#[test]
fn layouts() {
    let zeek = "#separator \\x09\n#unset_field\t-\n#fields\tts\tuid\tid.orig_h\tid.resp_h\tservice\n#types\ttime\tstring\taddr\taddr\tstring\n";
    let forms = [
        (CLEAN.to_owned(), ""),
        (format!("\u{feff}{CLEAN}"), ""),
        (CLEAN.replace('\n', "\r\n"), ""),
        (CLEAN.replace('\n', "\r"), ""),
        (CLEAN.replace('\n', "\n\n,,\n"), ""),
        (CLEAN.trim_end().to_owned(), ""),
        (CLEAN.replace(',', "\t"), ""),
        (CLEAN.replace(',', ";"), ""),
        (CLEAN.replace(',', " , "), ""),
        (format!("sep=|\n{}", CLEAN.replace(',', "|")), ""),
        (format!("Trips in August,,\nExported by the city\n\n{CLEAN}"), ""),
        (written(" Start Time ,SOURCE,Target \n", "\"$T\",\"$S\",\"$D\"", ISO), ""),
        (written("to,from,time,note\n", "$D,$S,$T,\"two\nlines, and a \"\"quote\"\"\"", ISO), ""),
        (
            written(
                "ride_id,started_at,ended_at,start_station_name,start_station_id,end_station_name,end_station_id\n",
                "r,$T,$T,A St,$S,B St,$D",
                ISO,
            ),
            "",
        ),
        (
            written(
                "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,PULocationID,DOLocationID\n",
                "1,$T,$T,$S,$D",
                ISO,
            ),
            "",
        ),
        (written("a,b,c\n", "$D,$T,$S", ISO), ", ts => 'b', src => 3, dst => 'A'"),
        (written("# SNAP\n% KONECT\n", "$S $D  $T", EPOCH), ""),
        (written("", "$S\t$D\t$T", EPOCH), ""),
        (written("", "$S $D $T", EPOCH).replace('\n', " a last field\n").replacen(" a last field", " note", 1), ""),
        (written("", "$S,$D,$T,-", ["08/06/2021-13:18", "08/13/2021-00:21", "08/14/2021-09:00"]), ""),
        (written("", "1,$S,$D,1,None,None,None,None,$T", EPOCH), ""),
        (written("", "1.0,$S,$D,1,None,None,None,None,$T,", EPOCH), ""),
        (written("", r#"{"time": "$T", "source": "$S", "target": "$D", "tags": [1]}"#, ISO), ""),
        (written("", r#"{"ts":$T.0,"id.orig_h":"$S","id.resp_h":"$D"}"#, EPOCH), ""),
        (written("", r#"{"ts":"$TZ","id_orig_h":"$S","id_resp_h":"$D"}"#, ISO), ""),
        (written("", r#"{"ts":$T,"id":{"orig_h":"$S","resp_h":"$D"}}"#, EPOCH), ""),
        (written(zeek, "$T.000000\tC1\t$S\t$D\t-", EPOCH) + "1628931601.0\tC2\t-\tx\t-\n#close\t2021\n", ""),
    ];
    for (content, options) in forms {
        assert_eq!(read("edges.txt", &content, options), Ok(twin()), "{content}");
    }
}

#[test]
fn times() {
    let scaled = |zeros: &str| with_times(EPOCH.map(|time| format!("{time}{zeros}")).each_ref().map(String::as_str));
    let forms = [
        (scaled(""), ""),
        (scaled(".000"), ""),
        (scaled("000"), ""),
        (scaled("000000"), ""),
        (scaled("000000000"), ""),
        (scaled("000"), ", time_unit => 'ms'"),
        (written("ts;src;dst\n", "$T,0;$S;$D", EPOCH), ""),
        (with_times(["2021-08-06T13:18Z", "2021-08-13 02:21:00+02:00", "2021-08-14T04:00:00.000-0500"]), ""),
        (with_times(["8/6/2021 13:18", "8/13/2021 0:21", "8/14/2021 9:00"]), ""),
        (with_times(["8/6/2021 1:18 PM", "8/13/2021 12:21 AM", "8/14/2021 9:00:00 AM"]), ""),
        (with_times(["06.08.2021 13:18", "13.08.2021 00:21", "14.08.2021 09:00"]), ""),
        (with_times(["21|218|1318", "21|225|0021", "21|226|0900"]), ", time_format => '%y|%j|%H%M', delimiter => ','"),
    ];
    for (content, options) in forms {
        assert_eq!(read("edges.csv", &content, options), Ok(twin()), "{content}");
    }
    let first_times = |times, options| {
        read("e.csv", with_times(times), options).unwrap().into_iter().map(|row| row[0].clone()).collect::<Vec<_>>()
    };
    assert_eq!(first_times(["2021-08-06"; 3], "")[0], "2021-08-06T00:00:00");
    assert_eq!(first_times(["1628255880.123456789"; 3], "")[0], "2021-08-06T13:18:00.123456789");
    assert_eq!(first_times(["01/02/2021"; 3], ", date_order => 'dmy'")[0], "2021-02-01T00:00:00");
}

#[test]
fn a_repeated_local_time_is_its_first_and_a_skipped_one_has_the_old_offset() {
    let folder = Folder::new();
    folder.write("e.csv", with_times(["2021-11-07 01:30", "2021-03-14 02:30", "2021-07-01 12:00"]));
    let read = folder.rows("SELECT ts FROM read_edges('e.csv', time_zone => 'America/New_York')").concat();
    assert_eq!(read, ["2021-11-07T01:30:00-04:00", "2021-03-14T03:30:00-04:00", "2021-07-01T12:00:00-04:00"]);
}

#[test]
fn day_or_month_is_settled_from_the_whole_file() {
    let content = format!("ts,src,dst\n{}25/02/2021,a,b\n", "01/02/2021,a,b\n02/03/2021,a,b\n".repeat(40_000));
    assert_eq!(read("e.csv", content, "").unwrap()[0][0], "2021-02-01T00:00:00");
}

#[test]
fn encodings_and_compression() {
    let wide =
        |to: fn(u16) -> [u8; 2], mark: &str| format!("{mark}{CLEAN}").encode_utf16().flat_map(to).collect::<Vec<u8>>();
    let bytes = CLEAN.as_bytes();
    let packed = |mut reader: Box<dyn std::io::Read>| {
        let mut packed = Vec::new();
        reader.read_to_end(&mut packed).map(|_| packed).unwrap()
    };
    let gzip = packed(Box::new(flate2::read::GzEncoder::new(bytes, Default::default())));
    let mut long_window = zstd::Encoder::new(Vec::new(), 1).unwrap();
    long_window.window_log(28).and_then(|()| long_window.write_all(bytes)).unwrap();
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in [("__MACOSX/._e.csv", &b"\0"[..]), ("README.txt", b"Hello"), ("e.csv", bytes)] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content).unwrap();
    }
    let forms = [
        (wide(u16::to_le_bytes, "\u{feff}"), ""),
        (wide(u16::to_be_bytes, "\u{feff}"), ""),
        (wide(u16::to_le_bytes, ""), ""),
        (encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(), ", encoding => 'windows-1252'"),
        (gzip.clone(), ""),
        ([&gzip[..], &[0; 512]].concat(), ""),
        (long_window.finish().unwrap(), ""),
        (zstd::encode_all(bytes, 0).unwrap(), ""),
        (packed(Box::new(bzip2::read::BzEncoder::new(bytes, Default::default()))), ""),
        (packed(Box::new(liblzma::read::XzEncoder::new(bytes, 1))), ""),
        (zip.finish().unwrap().into_inner(), ""),
    ];
    for (at, (content, options)) in forms.into_iter().enumerate() {
        assert_eq!(read("edges", content, options), Ok(twin()), "form {at}");
    }
    assert_mentions(&read("e.csv", b"Zo\xeb,b,1\n", "").unwrap_err(), &["line 1", "encoding"]);
    assert_mentions(&read("e.gz", &gzip[..gzip.len() - 12], "").unwrap_err(), &["e.gz", "truncated"]);
    assert_mentions(
        &read("e.csv", encoding_rs::WINDOWS_1252.encode(CLEAN).0, "").unwrap_err(),
        &["line 3", "encoding => 'windows-1252'"],
    );
}

#[test]
fn what_cannot_be_read_is_explained() {
    let deep = format!(r#"{{"ts":1,"src":"a","dst":"b","x":{}{}}}"#, "[".repeat(100), "]".repeat(100));
    let forms: [(String, &[&str]); 14] = [
        (with_times(["01/02/2021", "03/04/2021", "05/06/2021"]), &["'01/02/2021' is ambiguous", "date_order"]),
        (with_times(["13/02/2021", "02/13/2021", "05/06/2021"]), &["ambiguous", "date_order"]),
        (with_times([ISO[0], "2021-02-30", ISO[2]]), &["e.csv, line 3, column ts", "'2021-02-30'", "--skip-bad-rows"]),
        (with_times([EPOCH[0], "1628814060000", EPOCH[2]]), &["line 3", "another unit"]),
        (with_times(["1", "NaN", "3"]), &["line 3", "'NaN'"]),
        (CLEAN.replace("src", "who"), &["no column src", "found ts, who, dst", "--src"]),
        (written("time,date,src,dst\n", "$T,$T,$S,$D", ISO), &["ambiguous", "time, date", "--ts"]),
        (CLEAN.replace("Zoë", "Zoë,extra"), &["line 3", "4 fields where 3"]),
        (CLEAN.replace("Zoë", "\"Zoë"), &["line 3", "quote"]),
        (CLEAN.replace("Zoë", &"z".repeat(9 << 20)), &["line 3", "limit of 8 MiB"]),
        (with_times([ISO[0], "#N/A", ISO[2]]), &["line 3", "'#N/A'"]),
        (written("// edges\n", r#"{"ts":$T,"src":"$S","dst":"$D"}"#, EPOCH), &["line 1", "JSON object"]),
        (deep, &["line 1", "limit of 64"]),
        (String::new(), &["e.csv is empty"]),
    ];
    for (content, words) in forms {
        assert_mentions(&read("e.csv", content, "").unwrap_err(), words);
    }
    assert_eq!(read("e.csv", "ts,src,dst\n", ""), Ok(Table::new()));
}

#[test]
fn a_truncated_parquet_file_is_named() {
    let folder = Folder::new();
    folder.sql("COPY (FROM synthetic_edges(rows => 100)) TO 'whole.parquet'").ok();
    folder.write("cut.parquet", &folder.read("whole.parquet")[..500]);
    folder.sql("FROM snippets('cut.parquet')").fails_with(&["cut.parquet", "truncated"]);
}

#[test]
fn files_that_drift_are_unified_or_the_odd_one_is_named() {
    let (folder, session) = (Folder::new(), session(2));
    folder.write("months/1.csv", "Time,Source,Target,Fare\n8/16/2021 13:18,7,b,1\n");
    folder.write("months/2.csv", "target;time;source;fare\nc;1631000000000;007;2,5\n");
    let third =
        "SELECT 8 AS \"SRC\", 9.0 AS target, arrow_cast(TIMESTAMP '2021-10-01', 'Timestamp(ms)') AS ts, 3 AS fare";
    rows(&session, &format!("COPY ({third}) TO {}", folder.quoted("months/3.parquet")));
    let expected = [
        ["2021-08-16T13:18:00", "7", "b", "1.0"],
        ["2021-09-07T07:33:20", "007", "c", "2.5"],
        ["2021-10-01T00:00:00", "8", "9", "3.0"],
    ];
    for path in ["months", "months/*"] {
        assert_eq!(
            rows(&session, &format!("SELECT ts, src, dst, \"Fare\" FROM read_edges({})", folder.quoted(path))),
            expected
        );
    }
    folder.write("months/4.csv", "time,source,target,fare\n5,a,b,1\n");
    folder.sql("FROM snippets('months')").fails_with(&["4.csv", "plain numbers", "time_unit"]);
}

#[test]
fn trips_become_insertions_and_deletions() {
    let folder = Folder::new();
    folder.write("t.csv", "start,from,to,stop\n1,a,b,5\n2,b,c,3\n");
    let ran = folder.sql("SELECT snippet, ts FROM snippets(read_edges('t.csv', end_ts => 'stop')) ORDER BY ts").ok();
    assert_eq!(ran.out, "snippet,ts\na->b,1\nb->c,2\n!b->c,3\n!a->b,5\n");
    assert_mentions(&ran.err, &["ts = start, src = from, dst = to, end_ts = stop"]);
}

#[test]
fn the_penminer_format_has_ops_labels_and_types() {
    let folder = Folder::new();
    folder.write("p.txt", "1,a,b,1,user,page,edit,None,10\n-1,a,b,1,user,page,edit,None,12\n");
    assert_eq!(
        folder.rows("SELECT snippet FROM snippets('p.txt', view => 'label') ORDER BY ts").concat(),
        ["user-[edit]->page", "!user-[edit]->page"]
    );
}

#[test]
fn skipped_rows_are_counted_and_kept_inert() {
    let folder = Folder::new();
    folder.write("e.csv", "ts,src,dst\n1,a,b\n=cmd(),a,b\n3,,b\n4,a,b\n4,a,b\n5,a\n5,a\n");
    let ran = folder.sql("SELECT count(*) AS n FROM read_edges('e.csv', rejects => 'bad.csv')").ok();
    assert_eq!(ran.out, "n\n3\n");
    assert_mentions(&ran.err, &["skipped 3 bad rows, kept in bad.csv", "skipped 1 row with NULL or empty"]);
    assert_mentions(&String::from_utf8(folder.read("bad.csv")).unwrap(), &["e.csv,3,ts,", "\"'=cmd(),a,b\""]);
    folder.sql("FROM read_edges('e.csv', rejects => 'e.csv')").fails_with(&["no rejects file"]);
}

#[test]
fn a_network_log_without_its_header_is_not_guessed_at() {
    let folder = Folder::new();
    folder.write("conn.log", "1700000000.5\tCa1\t10.0.0.1\t5000\t10.0.0.2\t443\n".repeat(3));
    folder.sql("FROM snippets('conn.log')").fails_with(&["no header", "columns 3 and 5", "--src 3"]);
    let named = folder.rows("SELECT DISTINCT snippet FROM snippets(read_edges('conn.log', src => 3, dst => 5))");
    assert_eq!(named, [["10.0.0.1->10.0.0.2"]]);
}

#[test]
fn stray_times_are_warned_of() {
    let folder = Folder::new();
    let steady: String = (0..500).map(|at| format!("{},a,b\n", 1_700_000_000 + 60 * at)).collect();
    folder.write("steady.csv", format!("ts,src,dst\n{steady}"));
    folder.write("stray.csv", format!("ts,src,dst\n1230000000,a,b\n{steady}"));
    assert!(!folder.sql("FROM persistence_table('steady.csv')").ok().err.contains("stray"));
    assert_mentions(
        &folder.sql("FROM persistence_table('stray.csv')").ok().err,
        &["stray times", "since => '2023-11-14T22:13:20", "until => '2023-11-15T06:32:20"],
    );
    for command in [["ingest", "stray.csv", "-o", "store"], ["report", "stray.csv", "-o", "report.html"]] {
        assert_eq!(folder.run(&command).ok().err.matches("stray times").count(), 1);
    }
}

#[test]
fn a_table_follows_its_file() {
    let (folder, session) = (Folder::new(), session(1));
    folder.write("e.csv", "ts,src,dst\n1,a,b\n");
    session.register_path("edges", folder.path("e.csv").to_str().unwrap()).unwrap();
    folder.write("e.csv", "ts,src,dst\n1,a,b\n2,a,b\n");
    assert_eq!(rows(&session, "SELECT frequency FROM persistence_table(edges)"), [["2"]]);
}

#[test]
fn files_are_read_by_duckdbs_functions_too() {
    let folder = Folder::new();
    folder.write("a.txt", "time;from;to\n1;a;b\n2;a;b\n");
    folder.write("b.txt", "to;from;time\nb;a;3\n");
    folder.sql("COPY (FROM read_csv(['a.txt', 'b.txt'], delim = ';', header = true)) TO 'all.parquet'").ok();
    assert_eq!(folder.rows("SELECT sum(time) FROM read_parquet('all.parquet')"), [["6"]]);
    assert_eq!(
        folder.rows("SELECT snippet, frequency FROM persistence_table(read_csv_auto('a.txt'))"),
        [["a->b", "2"]]
    );
    folder.sql("FROM read_csv('a.txt', quote = '!')").fails_with(&["read_csv does not take quote"]);
    folder.sql("FROM read_parquet('a.txt')").fails_with(&["cannot read a.txt as Parquet"]);
}
