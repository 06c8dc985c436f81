//! Cuts a stream into one stream for each window that holds an update.

use std::collections::VecDeque;

use datafusion::common::{Result, exec_err};
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt, TryStreamExt};
use perennial_core::graph::update::Update;
use perennial_core::time::clock::Tick;

use perennial_core::time::windows::TimeWindows;

use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{Output, ResultStream, spawn};
use crate::scan::chunks::rows;
use crate::scan::slice::Slice;

/// This many slices may wait for their window's task. It is a round value that lets the next window start meanwhile.
const BACKLOG: usize = 4;

/// One window, and its updates.
pub struct WindowStream {
    pub start: Tick,
    pub end: Tick,
    pub slices: ResultStream<Slice>,
}

struct Cutter {
    unread: ResultStream<Slice>,
    /// Updates that have been read, and that a later window may need. No slice is empty.
    kept: VecDeque<Slice>,
    exec: ExecContext,
}

/// Cuts `slices` into the windows that `windows` makes from the time of the first update. Each window's updates
/// must be read, whatever becomes of the later windows.
pub fn cut(
    slices: ResultStream<Slice>,

    windows: impl FnOnce(Tick) -> TimeWindows + Send + 'static,
    exec: ExecContext,
) -> ResultStream<WindowStream> {
    let mut cutter = Cutter { unread: slices.fuse().boxed(), kept: VecDeque::new(), exec };
    spawn(1, move |output| async move {
        let Some(first) = cutter.first_from(Tick::MIN).await? else { return Ok(()) };
        cutter.send_all(windows(first), output).await
    })
}

impl Cutter {
    async fn next(&mut self) -> Result<Option<Slice>> {
        match self.kept.pop_front() {
            None => self.unread.try_next().await,
            slice => Ok(slice),
        }
    }

    /// Drops the updates before `start`, and returns the time of the next.
    async fn first_from(&mut self, start: Tick) -> Result<Option<Tick>> {
        while let Some(mut slice) = self.next().await? {
            slice.take_front(slice.partition_point(|update| update.ts < start));
            if let Some(time) = slice.first().map(|update| update.ts) {
                self.kept.push_front(slice);
                return Ok(Some(time));
            }
        }
        Ok(None)
    }

    async fn send_all(&mut self, windows: TimeWindows, output: Output<WindowStream>) -> Result<()> {
        let mut number = 0;
        while let Some(time) = self.first_from(windows.bounds(number).0).await? {
            let Some(next) = windows.first_past(number, time) else {
                return exec_err!("persistence_windows: a window would end past the last time that ts can hold");
            };
            number = next;
            let (start, end) = windows.bounds(number);
            // With a step longer than the width, an update may fall between two windows.
            if time < start {
                continue;
            }
            let (mut sender, receiver) = mpsc::channel(BACKLOG);
            output.send(WindowStream { start, end, slices: receiver.boxed() }).await?;
            number += 1;
            // The window must fail too, or it would give rows for a part of its updates.
            if let Err(error) = self.send_until(end, windows.bounds(number).0, &mut sender).await {
                sender.send(Err(error)).await.ok();
                break;
            }
        }
        Ok(())
    }

    /// Sends the updates before `end`, and keeps those from `next_start` on.
    async fn send_until(
        &mut self,
        end: Tick,
        next_start: Tick,
        sender: &mut mpsc::Sender<Result<Slice>>,
    ) -> Result<()> {
        let (mut shared, memory) = (Vec::new(), self.exec.reservation("the overlap of two windows"));
        while let Some(mut slice) = self.next().await? {
            let mut inside = slice.take_front(slice.partition_point(|update| update.ts < end));
            if !inside.is_empty() && sender.send(Ok(inside.clone())).await.is_err() {
                return exec_err!("the query was cancelled");
            }
            inside.take_front(inside.partition_point(|update| update.ts < next_start));
            if !inside.is_empty() {
                shared.push(inside);
                self.exec.reserve(&memory, rows(&shared) * size_of::<Update>(), "lower width, raise step")?;
            }
            if !slice.is_empty() {
                self.kept.push_front(slice);
                break;
            }
        }
        for slice in shared.into_iter().rev() {
            self.kept.push_front(slice);
        }
        Ok(())
    }
}
