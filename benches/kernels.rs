//! The inner loops, each on a small synthetic stream and one thread.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use perennial::{Session, SessionOptions};
use perennial_core::measure::persistence::PersistenceState;
use perennial_core::measure::regions::classify;
use perennial_core::time::clock::Clock;

const ROWS: u64 = 200_000;

fn measure(criterion: &mut Criterion) {
    let times: Vec<i64> = (0..ROWS as i64).map(|at| at * 1000 + at * at % 977).collect();
    let points: Vec<(f64, f64)> = times.iter().map(|&time| ((time % 301) as f64, (time % 1009) as f64)).collect();
    let mut group = criterion.benchmark_group("measure");
    group.throughput(Throughput::Elements(ROWS));
    group.bench_function("tally", |bench| {
        bench.iter(|| PersistenceState::of_sorted(Clock::WHOLE_NUMBERS, black_box(&times).iter().copied()))
    });
    group.bench_function("regions", |bench| bench.iter(|| classify(black_box(&points).iter().copied())));
    group.finish();
}

fn operators(criterion: &mut Criterion) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().expect("a runtime");
    let mut options = SessionOptions::default();
    options.threads = Some(1);
    let session = Session::with_options(options).expect("a session");
    let queries = [
        ("generate", "SELECT max(dst) FROM …"),
        ("few snippets", "SELECT sum(p) FROM persistence_table(…)"),
        ("list triples", "SELECT sum(p) FROM persistence_table(…, 3, 600)"),
        ("count motifs", "SELECT sum(p) FROM persistence_table(…, 3, 600, 'order')"),
        ("write text", "SELECT max(snippet) FROM snippets(…)"),
        ("general aggregate", "SELECT persistence(ts) FROM … GROUP BY src, dst"),
        ("surprise", "SELECT sum(score) FROM anomalies(…)"),
        ("forest", "SELECT sum(score) FROM anomalies(…, method => 'penminer')"),
    ];
    let mut group = criterion.benchmark_group("operators");
    group.throughput(Throughput::Elements(ROWS)).sample_size(10);
    for (name, query) in queries {
        let sql = query.replace('…', &format!("synthetic_edges(rows => {ROWS})"));
        let run = || runtime.block_on(async { session.sql(&sql).await?.collect().await }).expect("a result");
        group.bench_function(name, |bench| bench.iter(run));
    }
    group.finish();
}

criterion_group!(kernels, measure, operators);
criterion_main!(kernels);
