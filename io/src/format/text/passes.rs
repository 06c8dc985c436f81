//! A pass over a file's chunks on several threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::records::{RecordReader, TextRecords};
use crate::error::{IoError, Result};
use crate::reporter::Reporter;

/// More threads than this would only wait for the one that reads. It is a round value.
const MAX_THREADS: usize = 8;

/// Calls `study` on the remaining chunks of `reader` side by side, and `take` on each with its result, in the file's
/// order. The pass ends early if `take` returns true.
pub fn study_chunks<T>(
    reader: &mut RecordReader,
    (threads, reporter): (usize, &dyn Reporter),
    study: impl Fn(&Arc<TextRecords>) -> T + Sync,
    take: impl FnMut(&TextRecords, T) -> bool + Send,
) -> Result<()> {
    let helpers = if reader.has_ended() { 0 } else { threads.min(MAX_THREADS) - 1 };
    let chunks = Mutex::new(reader.enumerate());
    // The number of the chunk to take next, and how the pass has ended.
    let (turn, turn_has_passed) = (Mutex::new((0, None, take)), Condvar::new());
    let work = || {
        loop {
            let Some((number, records)) = chunks.lock().next() else { return };
            let studied = reporter.check_cancelled().and(records).map(Arc::new).map(|records| {
                let result = study(&records);
                (records, result)
            });
            let mut turn = turn.lock();
            turn_has_passed.wait_while(&mut turn, |(next, end, _)| *next != number && end.is_none());
            let (next, end, take) = &mut *turn;
            if end.is_none() {
                *end = studied.map(|(records, result)| take(&records, result).then_some(())).transpose();
            }
            *next += 1;
            turn_has_passed.notify_all();
            if end.is_some() {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        // A thread that has panicked must not keep the others waiting for its turn.
        let work = || {
            if catch_unwind(AssertUnwindSafe(&work)).is_err() {
                turn.lock().1 = Some(Err(IoError::Internal("a pass over a file has panicked".into())));
                turn_has_passed.notify_all();
            }
        };
        for _ in 0..helpers {
            scope.spawn(work);
        }
        work();
    });
    turn.into_inner().1.unwrap_or(Ok(()))
}
