//! Every file in queries/ runs on each kind of edge table, and answers its question.

use crate::support::{Folder, Table, assert_mentions, assert_same, parse_csv, project_file};

pub fn names() -> Vec<String> {
    let files = project_file("queries").read_dir().unwrap();
    files.map(|file| file.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned()).collect()
}

/// With 8 subtle edges from 399->398 down, and 8 bursts from 398->397 down.
pub fn with_edges() -> Folder {
    let folder = Folder::new();
    folder.sql("COPY (FROM synthetic_edges(rows => 16000, nodes => 400, per_day => 1000)) TO 'edges.parquet'").ok();
    folder
}

pub fn answer(folder: &Folder, name: &str, flags: &[&str]) -> Table {
    let file = project_file(&format!("queries/{name}.sql"));
    parse_csv(&folder.run(&[&["--format", "csv", "-f", file.to_str().unwrap()], flags].concat()).ok().out)
}

#[test]
fn each_query_answers_its_question() {
    let folder = with_edges();
    folder.write("nodes.csv", "id,name\n0,Hub\n");
    for name in names() {
        let table = answer(&folder, &name, &["-t", "edges=edges.parquet", "-t", "nodes=nodes.csv"]);
        let column = |title: &str| {
            let at = table[0].iter().position(|known| known == title).unwrap();
            table[1..].iter().map(|row| row[at].as_str()).collect::<Vec<_>>()
        };
        let number = |title: &str, row: usize| column(title)[row].parse::<f64>().unwrap();
        let holds = match name.as_str() {
            "tour" => table[table.len() - 16..].iter().all(|row| row[1] == row[2]),
            "most_persistent" => table.len() == 21 && column("snippet")[0].starts_with("0->"),
            "subtle" => column("snippet").contains(&"399->398"),
            "beacons" => {
                column("snippet").contains(&"399->398") && (30_000.0..120_000.0).contains(&number("typical_gap", 0))
            }
            "opened_and_vanished" => {
                column("change").iter().all(|change| ["opened", "vanished", "came and went"].contains(change))
            }
            "bursty" | "anomalies" => {
                column("snippet").iter().any(|snippet| ["398->397", "399->398"].contains(snippet))
            }
            "before_and_after" => number("change", 0).abs() > number("change", 19).abs(),
            "edge_types" => column("updates") == ["16000"],
            "two_networks" => column("motif")[0] == "0->1" && column("frequency")[0] == column("other_frequency")[0],
            "motifs_by_edge_type" => column("place") == ["1", "2", "3", "4", "5"],
            "timeline" => table.len() == 31,
            "node_names" => column("source")[0] == "Hub",
            "exponents" => table.len() == 16 && number("tau_w", 4) > number("tau_w", 0),
            "export" => {
                table[3][..3]
                    == ["1", &folder.rows("SELECT count(*) FROM persistence_table('edges.parquet')")[0][0], "16000"]
            }
            other => panic!("queries/{other}.sql has no test"),
        };
        assert!(holds, "{name}: {table:?}");
    }
}

#[test]
fn each_query_runs_on_text_with_numbers_for_times_and_on_no_rows() {
    let folder = Folder::new();
    let edges = "SELECT seq * 50 AS time, 'n ' || src AS source, dst AS target, seq % 2 AS rel FROM synthetic_edges(rows => 600, nodes => 9)";
    folder.sql(&format!("COPY ({edges}) TO 'edges.csv'; COPY ({edges} LIMIT 0) TO 'none.parquet'")).ok();
    for name in names().into_iter().filter(|name| name != "tour") {
        let [some, none] =
            ["edges=edges.csv", "edges=none.parquet"].map(|table| answer(&folder, &name, &["-t", table]));
        assert!(some[0] == none[0] && some.len() >= none.len(), "{name}");
    }
}

#[test]
fn a_reports_sql_gives_its_tables() {
    let folder = with_edges();
    folder
        .run(&[
            "report",
            "edges.parquet",
            "-o",
            "r.html",
            "--max-size",
            "2",
            "--max-duration",
            "5m",
            "--since",
            "2024-01-01",
            "--src",
            "src",
        ])
        .ok();
    let page = String::from_utf8(folder.read("r.html")).unwrap();
    let data: serde_json::Value =
        serde_json::from_str(page.split("id=\"data\">").nth(1).unwrap().split("</script>").next().unwrap()).unwrap();
    let points = data["points"].as_array().unwrap();
    let short = |number: f64| format!("{number:.5e}");
    let mut listed: Vec<_> =
        points.iter().filter(|point| point["region"] == "persistent" && !point["rank"].is_null()).collect();
    listed.sort_by_key(|point| point["rank"].as_u64());
    let shown = |point: &&serde_json::Value| {
        vec![
            point["snippet"].as_str().unwrap().into(),
            point["frequency"].to_string(),
            short(point["gap"].as_f64().unwrap()),
        ]
    };
    let computed = |row: Vec<String>| vec![row[0].clone(), row[1].clone(), short(row[7].parse().unwrap())];
    assert!(!listed.is_empty());
    let computed = folder.rows(data["persistentSql"].as_str().unwrap()).into_iter().map(computed).collect();
    assert_same(&listed.iter().map(shown).collect(), &computed, "the report");
    for kind in &data["kinds"].as_array().unwrap()[..3] {
        let shown = |row: &serde_json::Value| {
            [&points[row["point"].as_u64().unwrap() as usize]["snippet"], &row["why"]]
                .map(|text| text.as_str().unwrap().to_owned())
        };
        let shown: Vec<_> = kind["rows"].as_array().unwrap().iter().map(shown).collect();
        let computed = folder.rows(kind["sql"].as_str().unwrap());
        assert!(!shown.is_empty() && shown.iter().eq(computed.iter().map(|row| &row[..2])), "{kind}");
    }
}

#[test]
fn a_report_without_findings_says_so() {
    let folder = Folder::new();
    folder.write("few.csv", "ts,src,dst\n1,a,b\n2,a,b\n7,b,c\n");
    let ran = folder.run(&["report", "few.csv"]).ok();
    assert_mentions(&(ran.out + &ran.err), &["2 snippets, and no findings"]);
    assert_mentions(&String::from_utf8(folder.read("report.html")).unwrap(), &["There are no findings."]);
}

#[test]
fn a_report_shows_nodes_by_the_names_in_a_second_file() {
    let folder = Folder::new();
    folder.write("trips.csv", "ts,src,dst\n1,5379.10,7\n2,7,5379.10\n7,7,9\n");
    folder.write("stations.csv", "docks,borough,stop,code\n9,North,Old Quay,7\n30,North,</script>Mill,5379.10\n");
    let ran = folder.run(&["report", "trips.csv", "--names", "stations.csv", "--undirected"]).ok();
    assert_mentions(&ran.err, &["names 2 of the 3 nodes", "columns code and stop"]);
    let page = String::from_utf8(folder.read("report.html")).unwrap();
    assert_mentions(&page, &["\\u003c/script>Mill — Old Quay", "Old Quay — 9", "5379.10--7"]);
    folder.write("other.csv", "id,name\nx,y\n");
    folder.run(&["report", "trips.csv", "--names", "other.csv"]).fails_with(&["--names other.csv", "among id, name"]);
    folder.write("bare.csv", "z,Zed\n7,Seven\n");
    folder.write("trips.csv", "ts,src,dst\n1,z,7\n");
    assert_mentions(&folder.run(&["report", "trips.csv", "--names", "bare.csv"]).ok().err, &["names 2 of the 2"]);
}
