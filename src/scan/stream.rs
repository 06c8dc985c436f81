//! Any edge input as updates in stream order.

use std::collections::VecDeque;
use std::ops::{Deref, Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::graph::dictionary::Vocabulary;
use perennial_core::graph::update::Update;
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::{EdgeColumns, Role};
use perennial_io::source::Piece;

use super::encode::Encoder;
use super::input::EdgeInput;
use super::order::StreamOrder;
use super::sort::sorted;
use crate::runtime::context::Job;
use crate::runtime::tasks::{Output, Results, in_order, pause, then_call};

/// Input in no order is sorted in blocks of this many rows.
const UNSORTED_BLOCK_ROWS: usize = 128 << 10;

pub const FEWER_NODES: &str = "mine fewer nodes at a time";

/// Consecutive updates, shared without copying.
#[derive(Clone)]
pub struct Slice {
    block: Arc<Vec<Update>>,
    range: Range<usize>,
}

impl Slice {
    fn new(block: Vec<Update>) -> Self {
        Self { range: 0..block.len(), block: Arc::new(block) }
    }

    /// Removes and returns the first `rows` updates.
    pub fn take_front(&mut self, rows: usize) -> Self {
        let front = Self { block: Arc::clone(&self.block), range: self.range.start..self.range.start + rows };
        self.range.start += rows;
        front
    }
}

impl Deref for Slice {
    type Target = [Update];

    fn deref(&self) -> &[Update] {
        &self.block[self.range.clone()]
    }
}

/// What one query reads of its input.
pub struct Wanted {
    pub clock: Clock,
    pub ticks: RangeInclusive<Tick>,
    pub settle_ties: bool,
    pub vocabulary: Arc<Vocabulary>,
}

struct Decoding {
    wanted: Wanted,
    columns: EdgeColumns,
    order: StreamOrder,
    block_rows: usize,
    skipped: AtomicU64,
    names_memory: parking_lot::Mutex<MemoryReservation>,
    job: Job,
}

/// Every update within the wanted ticks, in non-empty slices.
pub fn ordered(
    input: &EdgeInput,
    child: Option<Results<RecordBatch>>,
    wanted: Wanted,
    job: Job,
) -> Result<Results<Slice>> {
    let columns = EdgeColumns::find("snippets", &input.schema, &Role::ALL)?;
    let order = StreamOrder::new(&input.schema, columns, Arc::clone(&wanted.vocabulary), wanted.settle_ties);
    let reading = input.read(child, wanted.ticks.clone())?;
    let decoding = Arc::new(Decoding {
        wanted,
        columns,
        order: order.clone(),
        block_rows: if reading.in_time_order { usize::MAX } else { UNSORTED_BLOCK_ROWS },
        skipped: AtomicU64::new(0),
        names_memory: job.reservation("the table of names").into(),
        job: job.clone(),
    });
    job.monitor.expect(reading.rows.unwrap_or(0));

    let shared = Arc::clone(&decoding);
    let blocks =
        in_order(reading.pieces, job.lanes(), 1, move |piece, output| Arc::clone(&shared).decode(piece, output));
    let blocks = then_call(blocks, move || {
        report_skipped(decoding.skipped.load(Relaxed), decoding.job.monitor.as_ref());
        Ok((reading.finish)(decoding.job.monitor.as_ref())?)
    });
    if !reading.in_time_order {
        return Ok(stream::once(sorted(blocks, order, job))
            .try_flatten()
            .try_filter(is_filled)
            .map_ok(Slice::new)
            .boxed());
    }
    let memory = job.reservation("the updates that share one time");
    let joints = Joints { blocks, order, last: Tick::MIN, tie: Vec::new(), ready: VecDeque::new(), memory, job };
    Ok(stream::try_unfold(joints, |mut joints| async { Ok(joints.next().await?.map(|slice| (slice, joints))) }).boxed())
}

#[expect(clippy::ptr_arg, reason = "the stream's items are vectors")]
fn is_filled(block: &Vec<Update>) -> std::future::Ready<bool> {
    std::future::ready(!block.is_empty())
}

pub fn report_skipped(rows: u64, reporter: &dyn Reporter) {
    if rows > 0 {
        reporter.warn(&format!("skipped {} with NULL ts, src or dst", counted(rows, "row")));
    }
}

pub fn out_of_order() -> DataFusionError {
    exec_datafusion_err!(
        "the rows of a Parquet file contradict its statistics on ts; write it anew with COPY (FROM 'file') TO 'new.parquet'"
    )
}

impl Decoding {
    async fn decode(self: Arc<Self>, piece: Piece, output: Output<Vec<Update>>) -> Result<()> {
        let mut encoder = Encoder::new(self.columns, self.wanted.clock, Arc::clone(&self.wanted.vocabulary));
        let (mut block, mut batches) = (Vec::new(), piece.size_hint().1.unwrap_or(1));
        for batch in piece {
            self.job.monitor.check_cancelled()?;
            let encoded = encoder.encode(&batch?)?;
            if block.capacity() == 0 {
                block.reserve_exact((encoded.ticks.len() * std::mem::take(&mut batches)).min(self.block_rows));
            }
            self.skipped.fetch_add(encoded.incomplete(), Relaxed);
            encoded.within(&self.wanted.ticks).append_to(&mut block);
            if block.len() >= self.block_rows {
                self.send(std::mem::take(&mut block), &output).await?;
            }
            pause().await;
        }
        self.send(block, &output).await
    }

    async fn send(&self, mut block: Vec<Update>, output: &Output<Vec<Update>>) -> Result<()> {
        self.job.hold(&self.names_memory.lock(), self.wanted.vocabulary.bytes(), FEWER_NODES)?;
        self.order.sort(&mut block);
        if block.is_empty() { Ok(()) } else { output.send(block).await }
    }
}

/// Checks that blocks follow each other, and reorders the ties that straddle two.
struct Joints {
    blocks: Results<Vec<Update>>,
    order: StreamOrder,
    last: Tick,
    /// The updates at `last`, held back until a later one shows that they are complete.
    tie: Vec<Update>,
    ready: VecDeque<Slice>,
    memory: MemoryReservation,
    job: Job,
}

impl Joints {
    async fn next(&mut self) -> Result<Option<Slice>> {
        while self.ready.is_empty() {
            let Some(block) = self.blocks.try_next().await? else {
                self.blocks = stream::empty().boxed();
                self.release_tie();
                break;
            };
            let mut rest = Slice::new(block);
            if rest[0].ts < self.last {
                return Err(out_of_order());
            }
            let (previous, last) = (self.last, rest[rest.len() - 1].ts);
            self.last = last;
            if !self.order.settles_ties() {
                return Ok(Some(rest));
            }
            if last > previous {
                self.tie.extend_from_slice(&rest.take_front(rest.partition_point(|update| update.ts == previous)));
                self.release_tie();
                let middle = rest.take_front(rest.partition_point(|update| update.ts < last));
                self.ready.extend((!middle.is_empty()).then_some(middle));
            }
            self.tie.extend_from_slice(&rest);
            self.job.hold(&self.memory, size_of_val(&self.tie[..]), "give ts a finer unit")?;
        }
        Ok(self.ready.pop_front())
    }

    fn release_tie(&mut self) {
        if !self.tie.is_empty() {
            self.order.sort(&mut self.tie);
            self.ready.push_back(Slice::new(std::mem::take(&mut self.tie)));
        }
    }
}
