//! Each piece of advice in the reader's errors, pasted into SQL and into a shell, gives the right rows.

use std::process::Command;

use crate::support::Folder;

const ROW: &str = "2024-03-14T08:00:00,a,b";

/// Follows the first advice in the error for a file, in both its forms, and checks the first row.
#[track_caller]
fn follow(content: impl AsRef<[u8]>, first_row: &str) {
    let folder = Folder::new();
    folder.write("e.txt", content);
    let select = "SELECT CAST(ts AS TEXT), src, dst FROM";
    let refused = folder.sql(&format!("{select} read_edges('e.txt')"));
    assert!(!refused.succeeded, "{}", refused.out);
    let (before, after) = refused.err.split_once(" to read_edges (").expect(&refused.err);
    let arguments = &before[before[..before.find(" => ").unwrap()].rfind(' ').unwrap()..];
    let by_sql = folder.sql(&format!("{select} read_edges('e.txt', {arguments}) ORDER BY seq")).ok().out;
    assert_eq!(by_sql.lines().nth(1), Some(first_row), "{}", refused.err);

    let flags = after.split_once(')').unwrap().0;
    let script = format!("\"$0\" --format csv -t edges=e.txt {flags} -c '{select} edges ORDER BY seq'");
    let mut shell = Command::new("sh");
    let by_flags =
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_perennial")]).current_dir(folder.path("")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&by_flags.stdout).lines().nth(1), Some(first_row), "{script}");
}

#[test]
fn advice_on_the_layout_can_be_followed() {
    follow("ts^src^dst\n2024-03-14 08:00^a^b\n", ROW);
    follow(b"ts,src,dst,note\n2024-03-14 08:00,a,b,Zo\xeb\n", ROW);
    follow("ts,src,dst\n01/02/2024,a,b\n", "2024-02-01T00:00:00,a,b");
}

#[test]
fn the_advised_time_format_fits_the_values() {
    for time in ["14.03.24 08:00", "3/14/24 8:00 AM", "Thu Mar 14 08:00:00 2024", "20240314T080000Z", "14-Mar-24 08:00"]
    {
        follow(format!("ts;src;dst\n{time};a;b\n"), ROW);
    }
    follow("ts,src,dst\n2024-01-14 08:00 CST,a,b\n", "2024-01-14T08:00:00-06:00,a,b");
}

#[test]
fn advice_on_serial_dates_can_be_followed() {
    follow("ts,src,dst\n45365.25,a,b\n", "2024-03-14T06:00:00,a,b");
}

#[test]
fn the_likeliest_columns_are_advised_all_at_once() {
    follow(
        "ride,abfahrt,ankunft,von,nach\n1,2024-03-14 08:00,2024-03-14 09:00,a,b\n2,2024-03-15 08:00,2024-03-15 09:00,b,a\n",
        ROW,
    );
    follow("date,timestamp,src,dst\n2024-03-14,2024-03-14 08:00,a,b\n2024-03-14,2024-03-14 09:00,a,b\n", ROW);
    follow("time,fare,o'rigin name,dst\n2024-03-14 08:00,2,a,b\n2024-03-14 09:00,3,b,a\n", ROW);
    follow("1,2024-03-14 08:00,x,2024-03-14 08:05,::1,::2,5,6,7\n", "2024-03-14T08:00:00,::1,::2");
    let numbered: String = (1..7).map(|row| format!("{row},2024-03-14 08:00,{}\n", ["b,a", "a,b"][row % 2])).collect();
    follow(numbered, ROW);
}
