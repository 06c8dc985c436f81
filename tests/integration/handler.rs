//! Notes, warnings, progress and cancellation belong to one query.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use perennial::QueryHandler;

use crate::support::{Folder, RUNTIME, assert_mentions, rows, session, try_rows};

#[derive(Default)]
struct Recorder {
    notes: Mutex<Vec<String>>,
    warnings: Mutex<Vec<String>>,
    done: AtomicU64,
    cancel_after: Option<u64>,
}

impl QueryHandler for Recorder {
    fn note(&self, message: &str) {
        self.notes.lock().push(message.into());
    }

    fn warning(&self, message: &str) {
        self.warnings.lock().push(message.into());
    }

    fn progress(&self, done: u64, _: u64) {
        self.done.fetch_max(done, Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.cancel_after.is_some_and(|rows| self.done.load(Relaxed) >= rows)
    }
}

#[test]
fn notes_and_warnings_go_to_the_handler_of_the_query_that_has_them() {
    let (session, folder) = (session(2), Folder::new());
    folder.write("trips.csv", "when,from,to\n1,a,b\n2,a,\n");
    let trips = format!("FROM snippets({})", folder.quoted("trips.csv"));
    let copy = format!("COPY ({trips}) TO {}", folder.quoted("out.parquet"));
    for sql in [&trips, &format!("CREATE TABLE t AS {trips}"), &copy] {
        let recorder = Arc::<Recorder>::default();
        rows(&session.with_handler(recorder.clone()), sql);
        assert_mentions(&recorder.notes.lock().concat(), &["ts = when, src = from, dst = to"]);
        assert_eq!(*recorder.warnings.lock(), ["skipped 1 row with NULL or empty ts, src or dst"], "{sql}");
    }
    assert_eq!(rows(&session, "SELECT snippet FROM t"), [["a->b"]]);
}

#[test]
fn queries_that_overlap_count_their_own_rows() {
    let session = session(2);
    let planned = [3000, 50_000].map(|count| {
        let recorder = Arc::<Recorder>::default();
        let sql = format!("SELECT max(src) FROM synthetic_edges(rows => {count})");
        (RUNTIME.block_on(session.with_handler(recorder.clone()).sql(&sql)).unwrap(), recorder, count)
    });
    for (query, recorder, count) in planned {
        RUNTIME.block_on(query.collect()).unwrap();
        assert_eq!(recorder.done.load(Relaxed), count);
    }
}

#[test]
fn a_handler_cancels_its_query_and_no_other() {
    let session = session(2);
    let cancelling = session.with_handler(Arc::new(Recorder { cancel_after: Some(1), ..Recorder::default() }));
    let endless = "FROM persistence_table(synthetic_edges(rows => 1e11, per_day => 1e6))";
    assert_mentions(&try_rows(&cancelling, endless).unwrap_err(), &["cancelled"]);
    assert_eq!(rows(&session, "SELECT count(*) FROM snippets(synthetic_edges(rows => 10))"), [["10"]]);
}
