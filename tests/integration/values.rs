//! Numbers, ids and missing values as files write them.

use crate::support::Folder;

/// The values of an expression for each row of a file.
#[track_caller]
fn column(content: &str, expression: &str, options: &str) -> Vec<String> {
    let folder = Folder::new();
    folder.write("e.txt", content);
    folder.rows(&format!("SELECT {expression} FROM read_edges('e.txt'{options}) ORDER BY seq")).concat()
}

#[test]
fn numbers_may_have_exponents_and_be_infinite() {
    let read = column("ts,src,dst,x\n1,a,b,1E+03\n2,a,b,2e-05\n3,a,b,-inf\n", "x * 2", "");
    assert_eq!(read, ["2000.0", "0.00004", "-inf"]);
}

#[test]
fn a_point_in_a_semicolon_file_is_not_guessed_at() {
    let with = |values: [&str; 2]| format!("ts;src;dst;x\n1;a;b;{}\n2;a;b;{}\n", values[0], values[1]);
    assert_eq!(column(&with(["1.510", "2.000.000"]), "x", ""), ["1510", "2000000"]);
    assert_eq!(column(&with(["1.510", "2,5"]), "x", ""), ["1510.0", "2.5"]);
    assert_eq!(column(&with(["1.510", "2.5"]), "x", ""), ["1.51", "2.5"]);
    assert_eq!(column(&with(["1.510", "20"]), "x", ", decimal_comma => true"), ["1510", "20"]);
    assert_eq!(column(&with(["1.510", "20"]), "x", ", decimal_comma => false"), ["1.51", "20.0"]);
    assert_eq!(column(&with(["192.168.100.200"; 2]), "x", ""), ["192.168.100.200"; 2]);
    let folder = Folder::new();
    folder.write("e.csv", with(["1.510", "20"]));
    folder.sql("FROM read_edges('e.csv')").fails_with(&["column x", "'1.510' is ambiguous", "decimal_comma"]);
    assert_eq!(folder.rows("SELECT count(*) FROM read_edges('e.csv')"), [["2"]]);
    folder.write("e.csv", "ts;src;dst\n990;a;b\n1.510;a;b\n");
    folder.sql("FROM snippets('e.csv')").fails_with(&["column ts", "thousands"]);
}
