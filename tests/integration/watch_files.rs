//! `watch` on files that appear, grow, and are rotated.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{Folder, Table, Watching, assert_mentions, assert_same, parse_csv, wait_until};

const ZEEK_HEADER: &str = "#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\tKIND\n#open\tHOUR
#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tduration\n#types\ttime\tstring\taddr\tport\taddr\tport\tinterval\n";

fn append(folder: &Folder, name: &str, text: &str) {
    std::fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
    File::options().append(true).create(true).open(folder.path(name)).unwrap().write_all(text.as_bytes()).unwrap();
}

fn gzipped(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// Starts a watch whose output goes to the files `out` and `err`.
fn start(folder: &Folder, arguments: &[&str]) -> Watching {
    let [out, err] = ["out", "err"].map(|name| File::create(folder.path(name)).unwrap());
    Watching(folder.command(&[&["watch"], arguments].concat()).stdout(out).stderr(err).spawn().unwrap())
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8_lossy(&folder.read(name)).into()
}

/// Starts a watch that prints every row.
fn print_all(folder: &Folder, path: &str) -> Watching {
    start(folder, &[path, "--format", "csv", "--min-level", "0", "--checkpoint", "state"])
}

/// Waits for so many rows, and returns one column of them.
fn printed(folder: &Folder, rows: usize, column: usize) -> Vec<String> {
    wait_until(|| text(folder, "out").matches('\n').count() > rows);
    parse_csv(&text(folder, "out")).into_iter().skip(1).map(|row| row[column].clone()).collect()
}

/// The lines of each hour's log, in the order of the connections' ends. One in a thousand lasts for two hours.
fn a_day_of_connections(random: &mut Pcg64Mcg) -> Vec<String> {
    let connection = |number: u32| {
        let (start, is_long) = (number * 9, number % 1000 == 500 && number < 8000);
        let duration = if is_long { 7200 } else { [0, 1, 60, 300][random.random_range(0..4)] };
        let src = if is_long {
            format!("10.9.9.{}", number / 1000)
        } else {
            format!("10.0.0.{}", random.random_range(120..125))
        };
        let line = format!(
            "{}.{:06}\tC{number}\t{src}\t4711\t10.0.1.{}\t443\t{duration}\n",
            1_700_006_400 + start,
            number,
            random.random_range(1..130)
        );
        (start + duration, line)
    };
    let mut lines: Vec<_> = (0..9600).map(connection).collect();
    lines.sort();
    let mut hours = vec![String::new(); 24];
    for (end, line) in lines {
        hours[(end as usize / 3600).min(23)] += &line;
    }
    hours
}

#[cfg(unix)]
#[test]
fn a_day_of_a_zeek_sensor_with_twenty_kills_ends_as_the_batch_query() {
    let (folder, mut random) = (Folder::new(), Pcg64Mcg::seed_from_u64(14));
    let flags = ["logs", "--checkpoint", "state", "--snapshot", "now.parquet"];
    let header = |kind: &str, hour: usize| {
        ZEEK_HEADER.replace("KIND", kind).replace("HOUR", &format!("2023-11-15-{hour:02}-00-00"))
    };
    for kind in ["dns", "http", "weird"] {
        append(
            &folder,
            &format!("logs/current/{kind}.log"),
            &format!("{}1700006400.0\tC0\t10.7.7.7\t1\t10.7.7.8\t2\t0\n", header(kind, 0)),
        );
    }
    let mut watch = start(&folder, &flags);
    for (hour, lines) in a_day_of_connections(&mut random).into_iter().enumerate() {
        let (log, kill_at) = (header("conn", hour) + &lines + "#close\t2023-11-15\n", random.random_range(0..6));
        // The pieces end in the middle of lines.
        for (piece, bytes) in log.as_bytes().chunks(log.len() / 6 + 1).enumerate() {
            append(&folder, "logs/current/conn.log", std::str::from_utf8(bytes).unwrap());
            std::thread::sleep(Duration::from_millis(random.random_range(10..150)));
            if piece == kill_at && hour < 20 {
                // Half of the kills leave time for a checkpoint, once the watch is listening for them.
                if hour % 2 == 1 {
                    wait_until(|| text(&folder, "err").contains("note"));
                    watch.stop("-TERM");
                }
                drop(watch);
                watch = start(&folder, &flags);
            }
        }
        let rotated = format!("logs/2023-11-15/conn.{hour:02}:00:00-{:02}:00:00.log", hour + 1);
        std::fs::create_dir_all(folder.path("logs/2023-11-15")).unwrap();
        std::fs::rename(folder.path("logs/current/conn.log"), folder.path(&rotated)).unwrap();
        let packed = gzipped(log.as_bytes());
        for length in [packed.len() / 2, packed.len()] {
            folder.write(&format!("{rotated}.gz"), &packed[..length]);
            std::thread::sleep(Duration::from_millis(random.random_range(0..120)));
        }
        std::fs::remove_file(folder.path(&rotated)).unwrap();
    }
    let short = "SELECT sum(frequency) >= 9592 FROM 'now.parquet' WHERE snippet NOT LIKE '10.9.%'";
    wait_until(|| folder.sql(short).out.ends_with("true\n"));
    watch.stop("-TERM");

    // Whether a long connection is late depends on whether its file was read as it grew.
    let kept = "SELECT * FROM read_edges('logs') WHERE src NOT LIKE '10.9.%' OR edge_snippet(src, dst) IN (SELECT snippet FROM 'now.parquet')";
    let batch = folder.rows(&format!("FROM persistence_table(({kept}), beta => 0.2, gamma => 10) ORDER BY snippet"));
    let figures = |table: Table| table.into_iter().map(|row| [&row[..4], &row[6..]].concat()).collect::<Table>();
    let rows: usize = batch.iter().map(|row| row[2].parse::<usize>().unwrap()).sum();
    assert_same(&figures(folder.rows("FROM 'now.parquet' ORDER BY snippet")), &figures(batch), "the sensor");
    assert!(rows as f64 >= 0.998 * 9600.0);
    assert_mentions(&text(&folder, "err"), &[&format!(" {} late row", 9600 - rows), " 0 bad rows"]);
}

#[test]
fn half_a_line_waits_for_its_end_and_a_renamed_file_is_read_to_its_last_row() {
    let folder = Folder::new();
    append(&folder, "live.csv", "ts,src,dst\n1,a,b\n2,a,10.0.0.1");
    let _watch = print_all(&folder, "live.csv");
    assert_eq!(printed(&folder, 1, 0), ["a->b"]);
    append(&folder, "live.csv", "23\n3,a,last\n");
    std::fs::rename(folder.path("live.csv"), folder.path("old.csv")).unwrap();
    append(&folder, "live.csv", "ts,src,dst\n4,a,new\n");
    assert_eq!(printed(&folder, 4, 0), ["a->b", "a->10.0.0.123", "a->last", "a->new"]);
    // A file that is written over in place starts afresh.
    folder.write("live.csv", "ts,src,dst\n5,a,longer_than_before\n");
    assert_eq!(printed(&folder, 5, 0)[4], "a->longer_than_before");
}

#[test]
fn finished_files_are_sorted_together_and_a_copy_counts_once() {
    let folder = Folder::new();
    let unsorted = "ts,src,dst\n9,a,b\n1,a,b\n5,a,b\n";
    folder.write("in/a/1.csv", unsorted);
    folder.write("in/b/copy.csv.gz", gzipped(unsorted.as_bytes()));
    folder.write("in/b/other.txt", "ts,src,dst\n99,left,out\n");
    folder.sql("COPY (SELECT 3 AS ts, 'c' AS src, 'd' AS dst) TO 'in/b/2.csv.parquet'").ok();
    std::fs::copy(folder.path("in/b/2.csv.parquet"), folder.path("in/b/3.csv.parquet")).unwrap();
    let mut watch = print_all(&folder, "in/*/*.csv*");
    assert_eq!(printed(&folder, 4, 1), ["1", "3", "5", "9"]);
    watch.stop("-TERM");
    assert_mentions(&text(&folder, "err"), &["4 updates", "0 late rows"]);
}

#[test]
fn a_column_gets_a_wider_type_when_it_needs_one() {
    let folder = Folder::new();
    folder.write("in/1.csv", "ts,src,dst,fare\n1,a,b,2\n");
    let _watch = print_all(&folder, "in");
    assert_eq!(printed(&folder, 1, 12), ["2"]);
    append(&folder, "in/1.csv", "2,a,b,0.75\n");
    assert_eq!(printed(&folder, 2, 12), ["2", "0.75"]);
    folder.write("in/2.csv", "ts,src,dst,fare\n3,a,b,free\n");
    assert_eq!(printed(&folder, 3, 12)[2], "free");
}

#[test]
fn names_and_text_of_other_types_join_those_of_a_csv() {
    let folder = Folder::new();
    folder.write("in/1.csv", "ts,src,dst,note\n1,7,8,a note too long to lie in its view\n");
    let _watch = print_all(&folder, "in");
    assert_eq!(printed(&folder, 1, 0), ["7->8"]);
    let row = "2 AS ts, 7::SMALLINT AS src, arrow_cast('8', 'Dictionary(Int32, Utf8)') AS dst, 0.5 AS note";
    folder.sql(&format!("COPY (SELECT {row}) TO '2.parquet'")).ok();
    std::fs::rename(folder.path("2.parquet"), folder.path("in/2.parquet")).unwrap();
    assert_eq!(printed(&folder, 2, 0), ["7->8", "7->8"]);
    assert_eq!(printed(&folder, 2, 12), ["a note too long to lie in its view", "0.5"]);
}

#[test]
fn a_restart_goes_on_under_the_latest_fields_line() {
    let folder = Folder::new();
    append(
        &folder,
        "in/conn.log",
        "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\n1700000000.5\ta\tb\n#fields\tts\tid.resp_h\tid.orig_h\n1700009000.5\tb\ta\n",
    );
    let flags = [
        "in",
        "--format",
        "csv",
        "--min-level",
        "0",
        "--checkpoint",
        "state",
        "--snapshot",
        "now.parquet",
        "--snapshot-every",
        "1ms",
    ];
    let mut watch = start(&folder, &flags);
    wait_until(|| folder.path("now.parquet").exists());
    watch.stop("-TERM");
    append(&folder, "in/conn.log", "1700009001.5\tb\ta\n1700009002.5\tb\ta\n");
    let _resumed = start(&folder, &flags);
    wait_until(|| folder.sql("SELECT snippet, frequency FROM 'now.parquet'").out == "snippet,frequency\na->b,4\n");
}

#[test]
fn a_folder_with_nothing_to_read_says_so() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("in")).unwrap();
    let _watch = start(&folder, &["in"]);
    wait_until(|| text(&folder, "err").contains("in has nothing to read yet"));
    folder.run(&["watch", "nowhere"]).fails_with(&["nowhere is no local file or folder"]);
}

fn rows(times: std::ops::Range<u32>) -> String {
    times.map(|time| format!("{},a{time},b\n", 1_700_000_000 + time)).collect()
}

#[test]
fn a_stray_quote_holds_back_no_later_rows() {
    let folder = Folder::new();
    append(&folder, "live.csv", &format!("ts,src,dst\n{}", rows(0..10)));
    let _watch = print_all(&folder, "live.csv");
    printed(&folder, 10, 0);
    append(&folder, "live.csv", &format!("1700000010,\"a,b\n{}", rows(11..30)));
    assert_eq!(printed(&folder, 29, 0)[28], "a29->b");
}

#[test]
fn a_log_that_is_emptied_in_place_keeps_its_header() {
    let folder = Folder::new();
    append(&folder, "live.csv", &format!("ts,dst,src\n{}", rows(0..10)));
    let mut watch = print_all(&folder, "live.csv");
    printed(&folder, 10, 0);
    folder.write("live.csv", rows(10..15));
    assert_eq!(printed(&folder, 15, 0)[14], "b->a14");
    watch.stop("-TERM");
    append(&folder, "live.csv", &rows(15..16));
    let _resumed = print_all(&folder, "live.csv");
    assert_eq!(printed(&folder, 1, 0), ["b->a15"]);
}

#[test]
fn a_few_wrong_times_in_a_file_make_no_later_row_late() {
    let (folder, wrong) = (Folder::new(), "1730000000,odd,one\n");
    append(
        &folder,
        "live.csv",
        &["ts,src,dst\n", &rows(0..9), wrong, &rows(9..20), wrong, wrong, wrong, &rows(20..50)].concat(),
    );
    let _watch = print_all(&folder, "live.csv");
    printed(&folder, 50, 0);
    append(&folder, "live.csv", &rows(50..60));
    assert_eq!(printed(&folder, 60, 0)[59], "a59->b");
    assert_mentions(&text(&folder, "err"), &["set aside 4 rows"]);
}

#[test]
fn a_log_of_several_kinds_waits_for_its_first_flow() {
    let folder = Folder::new();
    let event = |second: u32, kind: &str| {
        let time = format!("2024-01-01T00:00:{second:02}.000000+0000");
        format!(
            r#"{{"timestamp":"{time}","flow_id":1,"event_type":"{kind}","src_ip":"10.0.0.1","dest_ip":"10.0.0.{second}","proto":"UDP"}}"#
        ) + "\n"
    };
    append(&folder, "in/eve.json", &(event(1, "dns") + &event(2, "dns")));
    let _watch = start(&folder, &["in", "--format", "csv", "--min-level", "0", "--lateness", "0"]);
    wait_until(|| text(&folder, "err").contains("has no flow events yet"));
    append(&folder, "in/eve.json", &(event(3, "flow") + &event(4, "dns") + &event(5, "flow")));
    assert_eq!(printed(&folder, 2, 0), ["10.0.0.1->10.0.0.3", "10.0.0.1->10.0.0.5"]);
}
