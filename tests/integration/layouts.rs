//! Headers, footers and the syntax of text files.

use crate::support::{Folder, Ran};

const ONE_ROW: &str = "ts,src,dst\n2024-03-14T08:00:00,a,b\n";

fn select(columns: &str, content: &str) -> Ran {
    let folder = Folder::new();
    folder.write("e.txt", content);
    folder.sql(&format!("SELECT {columns} FROM read_edges('e.txt') ORDER BY seq"))
}

fn read(content: &str) -> Ran {
    select("ts, src, dst", content)
}

#[test]
fn a_header_may_be_in_a_comment_or_narrower_than_the_rows() {
    for content in [
        "#Version: 1.0\n#Fields: date time s-ip c-ip\n2024-03-14 08:00:00 b a\n2024-03-14 08:00:01 - a\n",
        "#Fields: date time dst src\n2024-03-14\t08:00:00\tb\ta\n",
        "% user_b user_a timestamp\nb a 1710403200\n",
        "# node1 node2 moment\na b 1710403200\n",
        "date time dst src\n2024-03-14 08:00:00 b a\n",
        "dst,src,ts\nb,a,2024-03-14 08:00,x,y\n",
        "\"dst\",\"ts\",\"src\"\n\"1\",b,1710403200,a\n\"2\",,1710403200,a\n\"3\",,1710403200,a\n",
    ] {
        assert_eq!(read(content).ok().out, ONE_ROW, "{content}");
    }
    read("ts,src,dst\n2024-03-14,Mill Rd, North,b\n").fails_with(&["line 2", "4 fields where 3"]);
}

#[test]
fn the_fields_may_change_midway() {
    let zeek = "#path\tconn\n#fields\tts\tid.orig_h\tid.resp_h\n1\ta\tb\n#path\tconn\n#fields\tts\tx\tid.resp_h\tid.orig_h\n2\t7\tb\ta\n";
    assert_eq!(select("ts, src, dst, x", zeek).ok().out, "ts,src,dst,x\n1,a,b,\n2,a,b,7\n");
    let joined = "ts,src,dst\n1,a,b\nTS,dst,src\n2,b,a\nts,src,dst\n3,a,b\n";
    assert_eq!(read(joined).ok().out, "ts,src,dst\n1,a,b\n2,a,b\n3,a,b\n");
    read(&zeek.replacen("conn", "dns", 1)).fails_with(&["line 6", "conn log, joined to a dns log"]);
}

#[test]
fn stray_quotes_never_join_rows() {
    let content = "ts,src,dst,text\n1,a,b,\"hello\n2,c,d,fine\n3,e,f,world\"\n";
    read(content).fails_with(&["line 2", "quote"]);
    assert_eq!(select("count(*) OVER ()", &content.replace(',', "\t")).ok().out.lines().count(), 4);
}

#[test]
fn a_footer_is_left_out_and_a_cut_row_is_not() {
    let rows = "ts,src,dst,fare\n2024-03-14 08:00,a,b,2\n";
    for footer in ["Total,,,2", "(1 row)", "\nReport generated on 2024-03-15,,,", "Summary\nflows,bytes\n1,2"] {
        let ran = select("ts, src, dst, fare + 1 AS fare", &format!("{rows}{footer}\n")).ok();
        assert_eq!(ran.out, "ts,src,dst,fare\n2024-03-14T08:00:00,a,b,3\n");
        assert!(ran.err.contains("of totals or notes"), "{}", ran.err);
    }
    assert_eq!(read(" ts | src | dst\n----+-----+----\n 1710403200 | a | b\n(1 row)\n").ok().out, ONE_ROW);
    read(&format!("{rows}2024-03-14 09:00,a")).fails_with(&["line 3", "2 fields"]);
}

#[test]
fn lines_may_be_key_value_pairs() {
    for content in [
        r#"<189>date=2024-03-14 time=08:00:00 msg="x \"y\" dst=c" srcip=a dstip=b"#,
        "2024-03-14T08:00:00Z gate kernel: IN=eth0 OUT= SRC=a DST=b ID=1 DF PROTO=TCP",
        "ts=1710403200, from=a, to=b",
    ] {
        assert_eq!(read(content).ok().out, ONE_ROW, "{content}");
    }
}

#[test]
fn json_may_be_an_array() {
    let object = "{\n \"ts\": 1710403200,\n \"src\": \"a\", \"x\": \"]}\",\n \"dst\": [\"b\"]\n}";
    for content in [format!("[\n{object}\n]\n"), format!("[{}]", object.replace('\n', "")), object.into()] {
        assert_eq!(read(&content).ok().out, ONE_ROW, "{content}");
    }
    assert_eq!(read(&format!("[{}]", vec![object; 30_000].join(","))).ok().out.lines().count(), 30_001);
    read(&format!("[\n{object},\n")).fails_with(&["truncated"]);
    read(&format!("[\n{object},\n7]")).fails_with(&["line 7", "JSON object"]);
}
