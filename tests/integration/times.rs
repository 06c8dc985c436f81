//! Times as files write them.

use crate::support::{Folder, assert_mentions};

fn with_times(times: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write(
        "e.tsv",
        "ts\tsrc\tdst\n".to_owned() + &times.iter().map(|time| format!("{time}\ta\tb\n")).collect::<String>(),
    );
    folder
}

/// The times of a file's rows, in UTC.
#[track_caller]
fn utc(times: &[&str], options: &str) -> Vec<String> {
    let as_utc = "arrow_cast(arrow_cast(ts, 'Int64'), 'Timestamp(ns)')";
    with_times(times).rows(&format!("SELECT {as_utc} FROM read_edges('e.tsv'{options}) ORDER BY seq")).concat()
}

#[test]
fn a_zone_s_abbreviation_is_read_or_refused() {
    let format = ", time_format => '%d.%m.%y %H:%M %Z'";
    assert_eq!(
        utc(&["14.03.24 09:00 CET", "14.07.24 09:00 CEST"], format),
        ["2024-03-14T08:00:00", "2024-07-14T07:00:00"]
    );
    assert_eq!(utc(&["14.03.24 09:00 Asia/Tokyo"], format), ["2024-03-14T00:00:00"]);
    assert_eq!(utc(&["2024-03-14 04:00:00 EDT", "Mar 14, 2024 @ 08:00:00.000"], ""), ["2024-03-14T08:00:00"; 2]);
    assert_eq!(utc(&["2024-01-14 08:00 CST"], ", time_zone => 'Asia/Shanghai'"), ["2024-01-14T00:00:00"]);
    assert_eq!(utc(&["2024-11-03 01:30 CDT"], ", time_zone => 'America/Chicago'"), ["2024-11-03T06:30:00"]);
    with_times(&["2024-01-14 08:00 CST"]).sql("FROM read_edges('e.tsv')").fails_with(&["CST", "time_zone"]);
}

#[test]
fn a_fraction_has_as_many_digits_as_it_is_written_with() {
    let read = utc(&["20240314 080000 25", "20240314 080000 000001"], ", time_format => '%Y%m%d %H%M%S %f'");
    assert_eq!(read, ["2024-03-14T08:00:00.250", "2024-03-14T08:00:00.000001"]);
}

#[test]
fn day_or_month_first_is_decided_by_all_the_files() {
    let folder = Folder::new();
    folder.write("weeks/1.csv", "ts,src,dst\n05/03/2024,a,b\n");
    folder.write("weeks/2.csv", "ts,src,dst\n14/03/2024,a,b\n");
    assert_eq!(folder.rows("SELECT min(ts) FROM read_edges('weeks')"), [["2024-03-05T00:00:00"]]);
    folder.write("weeks/3.csv", "ts,src,dst\n03/21/2024,a,b\n");
    folder.sql("FROM read_edges('weeks')").fails_with(&["1.csv", "other files disagree", "date_order"]);
}

#[test]
fn time_zone_holds_for_every_time_column() {
    let folder = Folder::new();
    folder.write("e.csv", "started_at,ended_at,src,dst\n2024-11-03 01:20:00,2024-11-03 01:30:00,a,b\n");
    folder.sql("COPY (FROM 'e.csv') TO 'e.parquet'").ok();
    for name in ["e.csv", "e.parquet"] {
        let sql =
            format!("SELECT elapsed(ts, ended_at), ended_at FROM read_edges('{name}', time_zone => 'America/Chicago')");
        assert_eq!(folder.rows(&sql), [["600.0", "2024-11-03T01:30:00-05:00"]]);
    }
}

#[test]
fn serial_dates_are_read_where_the_evidence_is_good() {
    assert_eq!(utc(&["45365.3333912037", "45365.5"], ""), ["2024-03-14T08:00:05", "2024-03-14T12:00:00"]);
    assert_eq!(utc(&["45365.33339"], ", time_unit => 'serial'"), ["2024-03-14T08:00:05"]);
    with_times(&["45365.25", "45365.5"]).sql("FROM read_edges('e.tsv')").fails_with(&["serial", "'number'"]);
    with_times(&["1.71E+09", "1.72E+09"]).sql("FROM read_edges('e.tsv')").fails_with(&["rounded"]);
    for plain in [["45365.25", "90000.5"], ["32400", "45365"]] {
        assert_eq!(with_times(&plain).rows("SELECT ts FROM read_edges('e.tsv')").concat(), plain);
    }
}

#[test]
fn a_date_and_a_time_of_day_in_two_columns_are_joined() {
    let folder = Folder::new();
    let first = |arguments: &str| folder.sql(&format!("SELECT min(ts) AS ts FROM read_edges({arguments})")).ok();
    folder.write(
        "named.csv",
        "Start Time,Start Date,End Date,End Time,from,to\n8:05 PM,14/03/2024,15/03/2024,1:00 AM,a,b\n",
    );
    folder.write("bare.csv", "2024-03-14,20:05:00,a,b\n");
    folder.write("odd.csv", "ts,clock,src,dst\n20240314,20:05,a,b\n");
    folder.sql("COPY (SELECT DATE '2024-03-14' AS date, TIME '20:05:00' AS time, 1 src, 2 dst) TO 'e.parquet'").ok();
    for arguments in
        ["'named.csv'", "'bare.csv'", "'e.parquet'", "'odd.csv', ts => ['ts', 'clock']", "'odd.csv', ts => [1, 2]"]
    {
        assert_eq!(first(arguments).out, "ts\n2024-03-14T20:05:00\n", "{arguments}");
    }
    assert_eq!(
        folder.rows("SELECT max(ts) FROM read_edges('named.csv', end_ts => 'End Date')"),
        [["2024-03-15T01:00:00"]]
    );
    assert_mentions(&first("'odd.csv'").err, &["midnight", "--ts ts,clock"]);
    assert_eq!(first("'named.csv', ts => ['Start Date']").out, "ts\n2024-03-14T00:00:00\n");
}

#[test]
fn times_from_mail_browsers_and_databases() {
    let forms = ["Thu, 14 Mar 2024 01:00:00 -0700 (PDT)", "Thu Mar 14 2024 09:00:00 GMT+0100 (Central European Time)"];
    assert_eq!(utc(&forms, ""), ["2024-03-14T08:00:00"; 2]);
    assert_eq!(utc(&["2024031408"], ""), ["2024-03-14T08:00:00"]);
    let folder = Folder::new();
    for (row, options) in [("2024-03-14 00:00:00,1899-12-30 06:00:00", ""), ("45365,0.25", ", ts => [1, 2]")] {
        folder.write("e.csv", format!("date,time,src,dst\n{row},a,b\n"));
        assert_eq!(folder.rows(&format!("SELECT ts FROM read_edges('e.csv'{options})")), [["2024-03-14T06:00:00"]]);
    }
    folder.write("e.csv", "date,hour,tz,src,dst\n2024-03-14,8,-0800,a,b\n");
    assert_mentions(&folder.sql("FROM snippets('e.csv')").ok().err, &["midnight; if hour", "--time-zone=-0800"]);
}
