//! Looking at the updates around the place where a stream is being read, without taking them from its reader.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::Mutex;

use super::chunks::rows;
use super::slice::Slice;
use crate::runtime::tasks::ResultStream;

/// This many past updates are remembered, which covers the chunks that are being mined at sizes above 2.
const ROWS_BEHIND: usize = 128 << 10;

/// A stream of slices, with some that its reader has had and some that it is yet to get.
pub struct Lookahead {
    source: ResultStream<Slice>,
    behind: VecDeque<Slice>,
    rows_behind: usize,
    ahead: VecDeque<Slice>,
    /// How many updates came before those that are remembered.
    forgotten: usize,
}

impl Lookahead {
    /// Returns the lookahead, and the same slices again for their reader.
    pub fn new(slices: ResultStream<Slice>) -> (Arc<Mutex<Self>>, ResultStream<Slice>) {
        let (behind, ahead) = Default::default();
        let lookahead =
            Arc::new(Mutex::new(Self { source: slices.fuse().boxed(), behind, rows_behind: 0, ahead, forgotten: 0 }));
        let slices = stream::try_unfold(Arc::clone(&lookahead), |lookahead| async {
            let next = lookahead.lock().await.next().await?;
            Ok(next.map(|slice| (slice, lookahead)))
        });
        (lookahead, slices.boxed())
    }

    async fn next(&mut self) -> Result<Option<Slice>> {
        let next = match self.ahead.pop_front() {
            None => self.source.try_next().await?,
            waiting => waiting,
        };
        self.rows_behind += next.as_ref().map_or(0, |slice| slice.len());
        self.behind.extend(next.clone());
        while let Some(oldest) = self.behind.pop_front_if(|oldest| self.rows_behind - oldest.len() >= ROWS_BEHIND) {
            self.rows_behind -= oldest.len();
            self.forgotten += oldest.len();
        }
        Ok(next)
    }

    /// Up to `max_rows` consecutive updates, and the length of the whole stream if that is now known.
    pub async fn sample(&mut self, max_rows: usize) -> Result<(Vec<Slice>, Option<usize>)> {
        let (mut held, mut has_ended) = (self.rows_behind + rows(&self.ahead), false);
        while held < max_rows && !has_ended {
            let next = self.source.try_next().await?;
            has_ended = next.is_none();
            held += next.as_ref().map_or(0, |slice| slice.len());
            self.ahead.extend(next);
        }
        let (mut sample, mut room) = (Vec::new(), max_rows);
        for mut slice in self.behind.iter().chain(&self.ahead).cloned() {
            let taken = slice.take_front(room.min(slice.len()));
            room -= taken.len();
            sample.push(taken);
        }
        Ok((sample, has_ended.then_some(self.forgotten + held)))
    }
}
