//! Tasks that run side by side, and whose results come out in the order that they were started.

use std::future::Future;
use std::task::{Context, Poll};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::sync::mpsc;

/// A boxed stream whose items may be errors.
pub type ResultStream<T> = BoxStream<'static, Result<T>>;

/// The channel through which a task sends its results to their reader.
pub struct Output<T>(mpsc::Sender<T>);

impl<T> Output<T> {
    /// Sends one result, waiting while the reader is too far behind. It fails if the reader is gone.
    pub async fn send(&self, result: T) -> Result<()> {
        self.0.send(result).await.map_err(|_| exec_datafusion_err!("the query was cancelled"))
    }
}

/// Lets a cancelled query stop, and an idle thread take work. Long loops call it every few milliseconds.
///
/// Tokio's `yield_now` would hide the task from the other threads until this one has nothing else to do.
pub async fn pause() {
    let mut has_paused = false;
    let poll = |context: &mut Context| {
        if std::mem::replace(&mut has_paused, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    };
    std::future::poll_fn(poll).await;
}

/// Starts `task` now, and lets it get `backlog` results ahead. Dropping the stream stops it.
pub fn spawn<T, F>(backlog: usize, task: impl FnOnce(Output<T>) -> F) -> ResultStream<T>
where
    T: Send + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(backlog);
    let task = SpawnedTask::spawn(task(Output(sender)));
    let results = stream::try_unfold((receiver, task), |(mut receiver, task)| async move {
        match receiver.recv().await {
            Some(result) => Ok(Some((result, (receiver, task)))),
            None => task.join().await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?.map(|()| None),
        }
    });
    results.boxed()
}

/// Runs `task` on each input, and gives the results in the order of the inputs. Up to `ahead` tasks are started beyond
/// the one being read, and each may get `backlog` results ahead.
pub fn in_order<I, T, F>(
    inputs: impl Stream<Item = Result<I>> + Send + 'static,
    ahead: usize,
    backlog: usize,
    task: impl Fn(I, Output<T>) -> F + Send + 'static,
) -> ResultStream<T>
where
    I: Send,
    T: Send + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    in_bursts(inputs, ahead, 1, backlog, task)
}

/// As `in_order`, but tasks start `burst` at a time, which is at most `ahead`.
///
/// DataFusion's repartitioning reads with `yield_now`, and so waits until its thread has nothing else to do.
/// If each result that it read started one short task there, the other threads would starve.
pub fn in_bursts<I, T, F>(
    inputs: impl Stream<Item = Result<I>> + Send + 'static,
    ahead: usize,
    burst: usize,
    backlog: usize,
    task: impl Fn(I, Output<T>) -> F + Send + 'static,
) -> ResultStream<T>
where
    I: Send,
    T: Send + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let started = spawn(ahead, |queue: Output<ResultStream<T>>| async move {
        let mut inputs = std::pin::pin!(inputs);
        // The place in the queue comes first, so that no input is held while waiting.
        while let Ok(places) = queue.0.reserve_many(burst).await {
            for place in places {
                let Some(input) = inputs.try_next().await? else { return Ok(()) };
                place.send(spawn(backlog, |output| task(input, output)));
                pause().await;
            }
        }
        Ok(())
    });
    started.try_flatten().boxed()
}

/// Calls `finish` once `results` has ended.
pub fn then_call<T: Send + 'static>(
    results: ResultStream<T>,
    finish: impl FnOnce() -> Result<()> + Send + 'static,
) -> ResultStream<T> {
    let failure = stream::once(async move { finish().err().map(Err) }).filter_map(std::future::ready);
    results.chain(failure).boxed()
}
