//! A scheduler and two executors, as processes on loopback, against the embedded engine.

use std::io::{BufRead, BufReader};
use std::process::Child;

use crate::queries;
use crate::support::{Folder, assert_mentions, assert_same, parse_csv, wait_until};

struct Cluster {
    /// The scheduler, and then the executors.
    processes: Vec<Child>,
    addresses: Vec<String>,
    /// Not the client's, so relative paths must travel.
    folder: Folder,
}

impl Cluster {
    fn start() -> Self {
        let mut cluster = Self { processes: Vec::new(), addresses: Vec::new(), folder: Folder::new() };
        cluster.add(&["scheduler", "--port", "0", "--executor-timeout", "8s"]);
        for work in ["one", "two"] {
            cluster.add(&[
                "executor",
                "--scheduler",
                &cluster.addresses[0].clone(),
                "--threads",
                "1",
                "--work-dir",
                work,
            ]);
        }
        cluster
    }

    fn add(&mut self, arguments: &[&str]) {
        let mut process = self.folder.command(arguments).spawn().unwrap();
        let mut lines = BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        self.processes.push(process);
        let greeting = lines.next().unwrap();
        self.addresses.push(greeting.split(' ').find(|word| word.starts_with("127.0.0.1:")).expect(&greeting).into());
        std::thread::spawn(move || lines.for_each(|line| eprintln!("{line}")));
    }

    fn flags(&self) -> [&str; 6] {
        ["--cluster", &self.addresses[0], "--threads", "5", "--format", "csv"]
    }

    #[track_caller]
    fn agrees(&self, folder: &Folder, sql: &str) {
        let remote = folder.run(&[&self.flags()[..], &["-c", sql]].concat()).ok().out;
        assert_same(&parse_csv(&remote), &parse_csv(&folder.sql(sql).ok().out), sql);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.processes.iter_mut().for_each(|process| _ = process.kill().and_then(|()| process.wait()));
    }
}

#[test]
fn every_query_file_and_the_report_give_the_embedded_result() {
    let (cluster, folder) = (Cluster::start(), queries::with_edges());
    let edges = ["-t", "edges=edges.parquet"];
    for name in queries::names() {
        let remote = queries::answer(&folder, &name, &[&edges[..], &cluster.flags()[..4]].concat());
        assert_same(&remote, &queries::answer(&folder, &name, &edges), &name);
    }
    folder.run(&["report", "edges.parquet", "-o", "here.html"]).ok();
    folder.run(&["report", "edges.parquet", "-o", "there.html", "--cluster", &cluster.addresses[0]]).ok();
    assert!(folder.read("here.html") == folder.read("there.html"));
}

#[test]
fn all_sizes_and_views_agree_across_ties_and_range_boundaries() {
    let (cluster, folder) = (Cluster::start(), Folder::new());
    // Every boundary falls in a tie, and within a window.
    let edges = "SELECT seq / 6 AS ts, 'n' || src AS src, dst * 1000000007 AS dst, 'r' || (seq % 2) AS rel, 1 - seq % 5 / 4 * 2 AS op,
                        src % 3 AS src_label, 'l' || (dst % 2) AS dst_label FROM synthetic_edges(rows => 500, nodes => 40)";
    let sorted = format!("COPY ({edges} ORDER BY ts) TO 'sorted.parquet' OPTIONS ('format.max_row_group_size' 40)");
    folder.sql(&format!("{sorted}; COPY ({edges} ORDER BY src) TO 'shuffled.csv'")).ok();
    for source in ["'sorted.parquet'", "'shuffled.csv'", "(FROM 'sorted.parquet' WHERE ts % 7 > 0)"] {
        let mut sql = String::new();
        for (max_size, view) in (1..=3).flat_map(|size| ["id", "label", "order"].map(|view| (size, view))) {
            let call = format!("{source}, max_size => {max_size}, max_duration => 2, view => '{view}'");
            sql += &format!("FROM persistence_table({call}) ORDER BY snippet;");
            sql += &format!(
                "SELECT size, count(*), sum(duration), persistence(ts) FROM snippets({call}) GROUP BY 1 ORDER BY 1;"
            );
        }
        cluster.agrees(&folder, &sql);
    }
    let others = [
        "FROM persistence_table('sorted.parquet', max_size => 2, max_duration => 30, since => 20, until => 70) WHERE p > 0.1 ORDER BY p DESC, 1 LIMIT 9",
        "FROM persistence_table('sorted.parquet', since => 900)",
        "SELECT src, persistence_stats(ts), active_periods(ts), kendall_tau(ts, dst) FROM 'sorted.parquet' GROUP BY 1 ORDER BY 1",
        "SELECT roc_auc(score, injected), f1_at(score, injected, 50) FROM anomalies(inject_routes('sorted.parquet', routes => 3), method => 'ds')",
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT i, count(*) FROM n JOIN snippets('sorted.parquet') ON ts = i GROUP BY i ORDER BY i",
        "SELECT snippet FROM persistence_table('sorted.parquet') WHERE frequency NOT IN (SELECT ts FROM 'sorted.parquet' WHERE ts < 3) ORDER BY 1",
        "SELECT n, count(snippet) FROM (VALUES (2), (900)) t(n) FULL JOIN persistence_table('sorted.parquet') ON frequency > n GROUP BY n ORDER BY n",
        "SELECT snippet FROM persistence_table('shuffled.csv') WHERE p > (SELECT avg(p) FROM persistence_table('sorted.parquet')) ORDER BY 1",
        "COPY (FROM persistence_table('sorted.parquet') ORDER BY 1) TO 'out.csv'; FROM 'out.csv'",
    ];
    others.into_iter().for_each(|sql| cluster.agrees(&folder, sql));
}

#[test]
fn explain_shows_where_the_work_is_done() {
    let (cluster, folder) = (Cluster::start(), Folder::new());
    let explained = |sql: &str| folder.run(&[&cluster.flags()[..], &["-c", sql]].concat()).ok().out;
    let ran = explained(
        "EXPLAIN ANALYZE SELECT snippet, persistence(ts) FROM snippets(synthetic_edges(nodes => 10)) GROUP BY 1",
    );
    let [one, two] = [1, 2].map(|at| format!("updates_mined@{}=", cluster.addresses[at]));
    assert_mentions(&ran, &["RangeStatesExec: time_ranges=5", "MergeStatesExec", &one, &two, "bytes_shuffled="]);
    let states: f64 = ran.split("states_shuffled=").nth(1).unwrap().split([',', ']']).next().unwrap().parse().unwrap();
    assert!(states <= 5.0 * 90.0, "{ran}");
    assert_mentions(
        &explained("EXPLAIN FROM anomalies(synthetic_edges())"),
        &["ClusterExec", "AnomaliesExec", "runs=in one task"],
    );
}

#[test]
fn the_answer_is_exact_when_an_executor_is_killed() {
    let (mut cluster, folder) = (Cluster::start(), Folder::new());
    let sql = "SELECT count(*), sum(frequency), sum(p) FROM persistence_table(synthetic_edges(rows => 900000), max_size => 2, max_duration => 300)";
    let mut query = folder
        .command(&["--cluster", &cluster.addresses[0], "--threads", "12", "--format", "csv", "-c", sql])
        .spawn()
        .unwrap();
    // It has finished a task, whose output goes with it.
    let written = format!("{}/**/*.arrow", cluster.folder.path("one").display());
    wait_until(|| glob::glob(&written).unwrap().count() > 1);
    cluster.processes[1].kill().unwrap();
    std::fs::remove_dir_all(cluster.folder.path("one")).unwrap();
    assert!(query.try_wait().unwrap().is_none(), "the query had already ended");
    let output = query.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_same(&parse_csv(&String::from_utf8(output.stdout).unwrap()).split_off(1), &folder.rows(sql), sql);
}

#[test]
fn failures_are_explained() {
    let (mut cluster, folder) = (Cluster::start(), Folder::new());
    let address = cluster.addresses[0].clone();
    let run = |sql: &str| folder.run(&["--cluster", &address, "-c", sql]);
    run("FROM snippets((SELECT 1 AS ts, 1 AS src, 2 AS dst, 7 AS op))")
        .fails_with(&["on the cluster", "column op holds 7; it must be 1"]);
    if cfg!(target_os = "linux") {
        // A path that leads to another folder in each process.
        folder.write("e.csv", "ts,src,dst\n1,a,b\n");
        run("FROM snippets('/proc/self/cwd/e.csv')").fails_with(&["an executor cannot read", "e.csv", "shared disk"]);
        cluster.folder.write("e.csv", "ts,src,dst\n1,a,b\n2,a,b\n");
        run("FROM snippets('/proc/self/cwd/e.csv')").fails_with(&["an executor finds other data"]);
    }
    cluster.processes[0].kill().and_then(|()| cluster.processes[0].wait()).unwrap();
    run("SELECT 1").fails_with(&["cannot reach a scheduler", &address]);
    folder.run(&["executor", "--scheduler", &address]).fails_with(&["cannot reach a scheduler"]);
}
