//! Checks that sorted blocks follow each other in time, and reorders the ties that straddle several.

use std::collections::VecDeque;

use datafusion::common::{Result, exec_err};
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::graph::update::Update;
use perennial_core::time::clock::Tick;

use super::order::StreamOrder;
use super::slice::Slice;
use crate::runtime::tasks::ResultStream;

/// Some updates in stream order, with whatever goes with them.
pub trait SortedBlock: Send + Sized + 'static {
    /// The block's updates, in stream order.
    fn updates(&self) -> &[Update];

    /// Removes and returns the block's first `rows` rows.
    fn split_front(&mut self, rows: usize) -> Self;

    /// Merges two or more blocks into one that is in stream order.
    fn merge(blocks: Vec<Self>, order: &StreamOrder) -> Result<Self>;
}

impl SortedBlock for Slice {
    fn updates(&self) -> &[Update] {
        self
    }

    fn split_front(&mut self, rows: usize) -> Self {
        self.take_front(rows)
    }

    fn merge(blocks: Vec<Self>, order: &StreamOrder) -> Result<Self> {
        let mut updates = blocks.iter().map(Self::updates).collect::<Vec<_>>().concat();
        order.sort(&mut updates);
        Ok(Self::new(updates))
    }
}

/// The rows of `blocks` in stream order, in blocks that are not empty. `reserve` is told how many bytes of
/// updates are held back, and may refuse them.
pub fn merge_boundaries<B: SortedBlock>(
    blocks: ResultStream<B>,
    order: StreamOrder,
    reserve: impl Fn(usize) -> Result<()> + Send + 'static,
) -> ResultStream<B> {
    let (blocks, reserve) = (blocks.fuse().boxed(), Box::new(reserve));
    let merger = BoundaryMerger { blocks, order, last: Tick::MIN, tie: Vec::new(), ready: VecDeque::new(), reserve };
    stream::try_unfold(merger, |mut merger| async { Ok(merger.next().await?.map(|block| (block, merger))) }).boxed()
}

struct BoundaryMerger<B> {
    blocks: ResultStream<B>,
    order: StreamOrder,
    last: Tick,
    /// The rows at `last`, held back until a later one shows that they are complete.
    tie: Vec<B>,
    ready: VecDeque<B>,
    reserve: Box<dyn Fn(usize) -> Result<()> + Send>,
}

impl<B: SortedBlock> BoundaryMerger<B> {
    async fn next(&mut self) -> Result<Option<B>> {
        while self.ready.is_empty() {
            let Some(block) = self.blocks.try_next().await? else {
                self.release_tie()?;
                break;
            };
            self.take(block)?;
        }
        Ok(self.ready.pop_front())
    }

    fn take(&mut self, mut block: B) -> Result<()> {
        let (Some(first), Some(last)) = (block.updates().first(), block.updates().last()) else { return Ok(()) };
        if first.ts < self.last {
            return exec_err!(
                "the rows of a Parquet file contradict its statistics on ts; write it anew with COPY (FROM 'file') TO \
                 'new.parquet'"
            );
        }
        let previous = std::mem::replace(&mut self.last, last.ts);
        if !self.order.settles_ties() {
            self.ready.push_back(block);
            return Ok(());
        }
        if self.last > previous {
            let tied = block.updates().partition_point(|update| update.ts == previous);
            if tied > 0 {
                self.tie.push(block.split_front(tied));
            }
            self.release_tie()?;
            let settled = block.updates().partition_point(|update| update.ts < self.last);
            if settled > 0 {
                self.ready.push_back(block.split_front(settled));
            }
        }
        self.tie.push(block);
        (self.reserve)(self.tie.iter().map(|part| size_of_val(part.updates())).sum())
    }

    fn release_tie(&mut self) -> Result<()> {
        let parts = std::mem::take(&mut self.tie);
        let follows = |a: &B, b: &B| self.order.is_sorted(&[a.updates()[a.updates().len() - 1], b.updates()[0]]);
        if parts.is_sorted_by(follows) {
            self.ready.extend(parts);
        } else {
            self.ready.push_back(B::merge(parts, &self.order)?);
        }
        Ok(())
    }
}
