//! `ingest`: what it writes, and that it writes all or nothing.

use std::time::Instant;

use crate::support::{Folder, Table, assert_mentions, session, try_rows};

fn trips(times: std::ops::Range<u64>) -> String {
    let length = times.end - times.start;
    let row = |at: u64| format!("{},n{},n{},{at}\n", 1_700_000_000 + times.start + at * 7919 % length, at % 50, at % 7);
    "time,from,to,fare\n".to_owned() + &(0..length).map(row).collect::<String>()
}

/// `None` if there is no store.
fn content(folder: &Folder) -> Option<Table> {
    let sql = format!(
        "SELECT count(*), count(DISTINCT seq), sum(seq * fare), sum(seq * date_part('second', ts)) FROM {}",
        folder.quoted("store")
    );
    folder.path("store").exists().then(|| try_rows(&session(1), &sql).unwrap())
}

#[test]
fn a_store_is_sorted_numbered_and_summarised() {
    let folder = Folder::new();
    folder.write("a.csv", "time,from,to\n30,a,b\n10,b,c\n10,a,b\n20,,b\n");
    let summary = folder.run(&["ingest", "a.csv", "-o", "store"]).ok().out;
    assert_mentions(
        &summary,
        &["updates       3", "nodes         3", "edges         2", "10 to 30", "rate", "rows skipped  1"],
    );
    assert_eq!(folder.sql("FROM 'store'").ok().out, "ts,src,dst,seq\n10,b,c,0\n10,a,b,1\n30,a,b,2\n");
}

#[test]
fn append_takes_later_and_overlapping_data_once() {
    let folder = Folder::new();
    for (name, rows) in
        [("a.csv", "1,a,b\n5,a,c\n"), ("b.csv", "7,b,c\n"), ("c.csv", "5,c,d\n2,c,e\n"), ("copy.csv", "7,b,c\n")]
    {
        folder.write(name, format!("ts,src,dst\n{rows}"));
        let ran = folder.run(&["ingest", name, "-o", "store", "--append"]).ok();
        assert_eq!(ran.err.contains("already taken as b.csv"), name == "copy.csv", "{}", ran.err);
    }
    assert_mentions(&folder.run(&["ingest", "a.csv", "c.csv", "-o", "store", "--append"]).ok().out, &["Nothing new"]);
    assert_eq!(folder.sql("FROM 'store'").ok().out, "ts,src,dst,seq\n1,a,b,0\n2,c,e,1\n5,a,c,2\n5,c,d,3\n7,b,c,4\n");
}

#[test]
fn nothing_is_overwritten_unasked() {
    let folder = Folder::new();
    folder.write("a.csv", trips(0..10));
    folder.write("b.csv", trips(0..20));
    folder.write("papers/thesis.txt", "mine");
    folder.run(&["ingest", "a.csv", "-o", "papers", "--overwrite"]).fails_with(&["holds other files"]);
    folder.run(&["ingest", "a.csv", "-o", "store"]).ok();
    folder.run(&["ingest", "b.csv", "-o", "store"]).fails_with(&["--append", "--overwrite"]);
    folder.run(&["ingest", "b.csv", "-o", "store", "--overwrite"]).ok();
    assert_eq!(content(&folder).unwrap()[0][0], "20");
}

#[test]
fn a_second_writer_is_turned_away() {
    let folder = Folder::new();
    folder.write("a.csv", trips(0..10));
    folder.write("b.csv", trips(10..20));
    folder.run(&["ingest", "a.csv", "-o", "store"]).ok();
    let lock = std::fs::File::open(folder.path("store/_lock")).unwrap();
    lock.lock().unwrap();
    folder.run(&["ingest", "b.csv", "-o", "store", "--append"]).fails_with(&["another ingest"]);
    assert_eq!(content(&folder).unwrap()[0][0], "10");
}

#[test]
fn input_larger_than_memory_is_sorted() {
    let folder = Folder::new();
    folder.write("a.csv", trips(0..250_000));
    folder.run(&["ingest", "a.csv", "-o", "store", "--memory-limit", "12M"]).ok();
    let misplaced = "SELECT count(*), count(*) FILTER (WHERE date_part('epoch', ts) <> 1700000000 + seq) FROM 'store'";
    assert_eq!(folder.rows(misplaced), [["250000", "0"]]);
}

/// A first ingest, an append of later rows, and one that reaches back over two parts.
const STEPS: [(&str, std::ops::Range<u64>); 3] = [("a.csv", 0..3000), ("b.csv", 3000..6000), ("c.csv", 1000..4000)];

/// Runs each step through `disturbed` for attempts 0, 1, 2, … until it goes through.
fn stays_whole(disturbed: impl Fn(&Folder, &[&str], u32, std::time::Duration)) {
    let (calm, folder) = (Folder::new(), Folder::new());
    for (name, times) in STEPS {
        let arguments = ["ingest", name, "-o", "store", "--append"];
        [&calm, &folder].iter().for_each(|folder| folder.write(name, trips(times.clone())));
        let (old, started) = (content(&calm), Instant::now());
        calm.run(&arguments).ok();
        let (took, new) = (started.elapsed(), content(&calm));
        let attempts = (0..400).take_while(|&attempt| {
            disturbed(&folder, &arguments, attempt, took);
            let now = content(&folder);
            assert!(now == old || now == new, "{name}, attempt {attempt}: {now:?} is neither {old:?} nor {new:?}");
            now == old
        });
        assert!(attempts.count() > 0, "{name} was never disturbed");
        folder.run(&arguments).ok();
        assert_eq!(content(&folder), new);
    }
}

#[test]
fn a_kill_at_any_point_leaves_the_old_store_or_the_new() {
    stays_whole(|folder, arguments, attempt, took| {
        let mut child = folder.command(arguments).spawn().unwrap();
        std::thread::sleep(took * attempt / 30);
        child.kill().and_then(|()| child.wait()).unwrap();
    });
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_old_store() {
    stays_whole(|folder, arguments, attempt, _| {
        // Writes fail past this many blocks, as on a full disk.
        let script = format!("trap '' XFSZ; ulimit -f {}; exec \"$0\" \"$@\"", attempt * 8);
        let mut shell = std::process::Command::new("sh");
        let output = shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_perennial")])
            .args(arguments)
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() || said.contains("it is unchanged"), "{said}");
    });
}

#[test]
fn ties_keep_their_order_in_memory_and_on_disk() {
    let folder = Folder::new();
    // Long stretches in order, and then rows that fall among them.
    let row = |at: u64| format!("{},a,b,{at}\n", if at < 90_000 { at / 700 } else { at * 7919 % 131 });
    folder.write("a.csv", "ts,src,dst,line\n".to_owned() + &(0..120_000).map(row).collect::<String>());
    for limit in ["1G", "12M"] {
        folder.run(&["ingest", "a.csv", "-o", limit, "--memory-limit", limit]).ok();
        let placed = format!("SELECT seq, row_number() OVER (ORDER BY ts, line) - 1 AS place FROM '{limit}'");
        assert_eq!(folder.rows(&format!("SELECT count(*) FROM ({placed}) WHERE seq = place")), [["120000"]]);
    }
}

#[test]
fn a_grown_file_is_refused_under_any_name() {
    let folder = Folder::new();
    folder.write("empty.csv", "ts,src,dst\n");
    folder.write("a.csv", "ts,src,dst\n1,a,b\n");
    folder.write("renamed.csv", "ts,src,dst\n1,a,b\n2,a,b\n");
    folder.run(&["ingest", "renamed.csv", "a.csv", "-o", "store"]).fails_with(&["renamed.csv has grown", "as a.csv"]);
    folder.run(&["ingest", "empty.csv", "a.csv", "-o", "store"]).ok();
    folder.run(&["ingest", "renamed.csv", "-o", "store", "--append"]).fails_with(&["has grown"]);
}

#[test]
fn an_append_reads_as_the_store_was_read_or_refuses() {
    let folder = Folder::new();
    folder.write("jan.csv", "time,von,nach\n2024-01-10 08:00,a,b\n");
    folder.write("feb.csv", "time,von,nach\n2024-02-10 08:00,a,b\n");
    folder.write("mar.csv", "time,from,to\n2024-03-01 08:00,a,b\n");
    let append = |arguments: &[&str]| folder.run(&[&["ingest", "-o", "store", "--append"], arguments].concat());
    append(&["jan.csv", "--src", "von", "--dst", "nach", "--time-zone", "America/Chicago"]).ok();
    append(&["feb.csv", "--time-zone", "UTC"]).fails_with(&["America/Chicago", "--time-zone"]);
    append(&["feb.csv", "--src", "nach", "--dst", "von"]).fails_with(&["took nach as dst"]);
    assert_mentions(&append(&["feb.csv"]).ok().err, &["store's options", "America/Chicago"]);
    append(&["mar.csv"]).ok();
    assert_eq!(folder.rows("SELECT hour(ts), src, count(*) FROM 'store' GROUP BY 1, 2"), [["8", "a", "3"]]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_committed_ingest_succeeds_even_if_it_cannot_say_so() {
    let folder = Folder::new();
    folder.write("a.csv", trips(0..10));
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    assert!(folder.command(&["ingest", "a.csv", "-o", "store"]).stdout(full).output().unwrap().status.success());
    assert_eq!(content(&folder).unwrap()[0][0], "10");
}
