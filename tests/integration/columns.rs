//! Which columns are taken for the time and the nodes.

use crate::support::{Folder, Ran, assert_mentions};

fn chosen(content: &str) -> Ran {
    let folder = Folder::new();
    folder.write("e.txt", content);
    folder.sql("SELECT ts, src, dst FROM read_edges('e.txt') ORDER BY seq")
}

#[test]
fn usual_names_are_matched_by_their_words() {
    for (header, row, expected) in [
        (
            "SOURCE_SUBREDDIT,TARGET_SUBREDDIT,POST_ID,TIMESTAMP",
            "a,b,p,2024-03-14",
            "ts = TIMESTAMP, src = SOURCE_SUBREDDIT, dst = TARGET_SUBREDDIT",
        ),
        (
            "last_seen,first_seen,src_port,dst_port,src_host,dst_host",
            "2024-03-15,2024-03-14,1,2,a,b",
            "ts = first_seen, src = src_host, dst = dst_host",
        ),
        ("time,source,src_ip,dest_ip", "1,syslog,a,b", "src = src_ip, dst = dest_ip"),
        ("t,start_lat,end_lat,start_hub,end_hub", "1,1.5,2.5,a,b", "src = start_hub, dst = end_hub"),
        ("ts,id.orig_h,id.resp_h,from,to", "1,a,b,c,d", "src = id.orig_h, dst = id.resp_h"),
    ] {
        assert_mentions(&chosen(&format!("{header}\n{row}\n")).ok().err, &[expected]);
    }
    chosen("t,start_charge,end_charge\n1,90,80\n").fails_with(&["no column src or dst"]);
    chosen("birth_date,src,dst\n1990-01-01,a,b\n").fails_with(&["no column ts"]);
}

#[test]
fn a_tool_s_ipv6_columns_fill_in_for_its_ipv4_ones() {
    let ran = chosen("frame.time_epoch,ip.src,ip.dst,ipv6.src,ipv6.dst\n1,10.0.0.1,10.0.0.2,,\n2,,,::1,::2\n").ok();
    assert_eq!(ran.out, "ts,src,dst\n1,10.0.0.1,10.0.0.2\n2,::1,::2\n");
}

#[test]
fn without_a_header_the_values_show_the_time() {
    let node = |at: u64, step: u64| 1100 + at * at * step % 1009 % 75;
    let file = |row: &dyn Fn(u64) -> String| (0..600).map(|at| row(at) + "\n").collect::<String>();
    let shuffled = |at: u64| 5000 + at * 7919 % 600;
    let forms: [(&dyn Fn(u64) -> String, &str); 7] = [
        (
            &|at| format!("{}\t{}\t{}\tMED\tADM", 140 + at / 3 * 20, node(at, 7), node(at + 1, 11)),
            "ts = column1, src = column2, dst = column3",
        ),
        (&|at| format!("{} {} {}", shuffled(at), node(at, 7), node(at + 1, 11)), "ts = column1"),
        (&|at| format!("{} {} {}", node(at, 7), node(at + 1, 11), shuffled(at)), "ts = column3"),
        (&|at| format!("{} {} {}", at / 20, at * 13 % 90, shuffled(at)), "ts = column3"),
        (&|at| format!("{} {} {}", at / 20, 100 + at * 13 % 90, shuffled(at)), "ts = column3"),
        (&|at| format!("{} {} {} {at}", node(at, 7), node(at + 1, 11), 1 + at * 7 % 5), "ts = column4"),
        (&|at| format!("{} {} {}", node(at, 7), node(at + 1, 11), at / 500), "ts = column3"),
    ];
    for (row, expected) in forms {
        assert_mentions(&chosen(&file(row)).ok().err, &[expected]);
    }
    chosen(&file(&|at| format!("{} {} {}", 1100 + at / 8, node(at, 7), node(at, 11)))).fails_with(&["ambiguous"]);
    let weighted: [&dyn Fn(u64) -> String; 3] =
        [&|_| String::new(), &|_| " 1".into(), &|at| format!(" {}", 1 + at * 7 % 5)];
    for weight in weighted {
        chosen(&file(&|at| format!("{} {}{}", node(at, 7), node(at + 1, 11), weight(at)))).fails_with(&["has no time"]);
    }
    chosen("src,dst,kind\na,b,call\n").fails_with(&["no time at all"]);
}

#[test]
fn what_only_looks_like_a_time_or_a_node_is_not_taken_for_one() {
    let file = |row: &dyn Fn(u64) -> String| (0..1000).map(|at| row(at) + "\n").collect::<String>();
    let drawn = |at: u64, range: u64| at * at * 7919 % 10_007 % range;
    let slow = file(&|at| format!("{} {} {} {}", drawn(at, 900), drawn(at + 1, 900), drawn(at + 2, 900), at / 450));
    assert_mentions(&chosen(&slow).ok().err, &["ts = column4"]);
    let newest_first = file(&|at| format!("{} {} {}", at / 20, drawn(at, 900), 1000 - at));
    assert_mentions(&chosen(&newest_first).ok().err, &["ts = column3"]);
    chosen(&file(&|at| format!("{} {} {}", at / 10, drawn(at, 2000), drawn(at + 5000, 2000))))
        .fails_with(&["ambiguous"]);
    chosen(&file(&|at| format!("{at},2024-03-14,a{},b{}", at % 3, at % 5))).fails_with(&["--src 3 --dst 4"]);
    chosen("% asym posweighted\n1 2 70\n2 3 90\n").fails_with(&["has no time"]);
    assert_eq!(chosen("0,1,2\na,b,1710403200\n").ok().out, "ts,src,dst\n2024-03-14T08:00:00,a,b\n");
    assert_eq!(chosen("from\tto\ttime\n1\ta\tb\t5\n2\ta\tb\t5\n3\ta\tb\t9\n").ok().out.lines().last(), Some("9,a,b"));
}
