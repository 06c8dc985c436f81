//! Any edge input as updates in stream order.

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::update::Update;
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::{EdgeColumns, Role};
use perennial_io::source::Split;

use super::boundaries::merge_boundaries;
use super::encode::Encoder;
use super::input::EdgeInput;
use super::order::StreamOrder;
use super::slice::Slice;
use super::sort::{Runs, runs};
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{Output, ResultStream, in_order, pause, then_call};

/// Input in no order is sorted in blocks of about this many rows. It is a round value that bounds a task's memory.
const UNSORTED_BLOCK_ROWS: usize = 128 << 10;

/// The remedy that an error suggests when the dictionary does not fit in memory.
pub const FEWER_NODES: &str = "mine fewer nodes at a time";

/// The times that a query reads of its input, and how the rows are to be encoded and ordered.
pub struct Wanted {
    pub clock: Clock,
    pub ticks: RangeInclusive<Tick>,
    /// Whether updates of one time must be in stream order too.
    pub settle_ties: bool,
    pub dictionary: Arc<Dictionary>,
}

/// What the first of several passes over one input leaves for the others, if the input has to be sorted.
pub struct FirstPass {
    pub dictionary: Arc<Dictionary>,
    runs: OnceLock<Runs>,
}

impl FirstPass {
    /// Prepares for passes that all use `dictionary`, and want the same updates.
    pub fn new(dictionary: Arc<Dictionary>) -> Self {
        Self { dictionary, runs: OnceLock::new() }
    }
}

impl std::fmt::Debug for FirstPass {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("FirstPass")
    }
}

struct Decoding {
    wanted: Wanted,
    columns: EdgeColumns,
    order: StreamOrder,
    block_rows: usize,
    skipped: AtomicU64,
    names_memory: parking_lot::Mutex<MemoryReservation>,
    exec: ExecContext,
}

/// Reads every update of `input` within the wanted ticks, in stream order and in slices that are not empty.
pub fn ordered(
    input: &EdgeInput,
    child: Option<ResultStream<RecordBatch>>,
    (wanted, first_pass): (Wanted, Option<Arc<FirstPass>>),
    exec: ExecContext,
) -> Result<ResultStream<Slice>> {
    let columns = EdgeColumns::find("snippets", &input.schema, &Role::ALL)?;
    let order = StreamOrder::new(&input.schema, columns, Arc::clone(&wanted.dictionary), wanted.settle_ties);
    if let Some(runs) = first_pass.as_ref().and_then(|first| first.runs.get()) {
        return Ok(slices_of(runs, order, exec));
    }
    let reading = input.read(child, wanted.ticks.clone())?;
    let decoding = Arc::new(Decoding {
        wanted,
        columns,
        order: order.clone(),
        block_rows: if reading.in_time_order { usize::MAX } else { UNSORTED_BLOCK_ROWS },
        skipped: AtomicU64::new(0),
        names_memory: exec.reservation("the table of names").into(),
        exec: exec.clone(),
    });
    exec.monitor.expect(reading.rows.unwrap_or(0));

    let shared = Arc::clone(&decoding);
    let blocks =
        in_order(reading.splits, exec.parallelism(), 1, move |split, output| Arc::clone(&shared).decode(split, output));
    let blocks = then_call(blocks, move || {
        report_skipped(decoding.skipped.load(Relaxed), decoding.exec.monitor.as_ref());
        Ok((reading.finish)(decoding.exec.monitor.as_ref())?)
    });
    if !reading.in_time_order {
        let slices = async move {
            let runs = runs(blocks, &order, &exec).await?;
            if let Some(first) = first_pass {
                first.runs.get_or_init(|| runs.clone());
            }
            Ok::<_, DataFusionError>(slices_of(&runs, order, exec))
        };
        return Ok(stream::once(slices).try_flatten().boxed());
    }
    let memory = exec.reservation("the updates that share one time");
    let reserve = move |bytes| exec.reserve(&memory, bytes, "give ts a finer unit");
    Ok(merge_boundaries(blocks.map_ok(Slice::new).boxed(), order, reserve))
}

fn slices_of(runs: &Runs, order: StreamOrder, exec: ExecContext) -> ResultStream<Slice> {
    runs.merged(order, exec).try_filter(|block| std::future::ready(!block.is_empty())).map_ok(Slice::new).boxed()
}

/// Warns that `rows` rows were skipped for lack of a time or a node, unless there were none.
pub fn report_skipped(rows: u64, reporter: &dyn Reporter) {
    if rows > 0 {
        reporter.warn(&format!("skipped {} with NULL ts, src or dst", counted(rows, "row")));
    }
}

impl Decoding {
    async fn decode(self: Arc<Self>, split: Split, output: Output<Vec<Update>>) -> Result<()> {
        let mut encoder = Encoder::new(self.columns, self.wanted.clock, Arc::clone(&self.wanted.dictionary));
        let (mut block, mut batches) = (Vec::new(), split.size_hint().1.unwrap_or(1));
        for batch in split {
            self.exec.monitor.check_cancelled()?;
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
        self.exec.reserve(&self.names_memory.lock(), self.wanted.dictionary.bytes(), FEWER_NODES)?;
        self.order.sort(&mut block);
        if block.is_empty() { Ok(()) } else { output.send(block).await }
    }
}
