//! What listing and aggregation share: reading the stream in chunks, and extracting from each chunk.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::Count;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::mining::extractor::{ExtractionMode, Extractor};
use perennial_core::mining::hubs::HubGuard;
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::mining::window::Window;
use perennial_core::time::clock::{ALL_TIME, Tick, overlap};
use perennial_io::schema::EdgeColumns;

use super::forecast::Forecast;
use super::options::Spec;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{ResultStream, pause};
use crate::scan::chunks::{Chunk, LOWER_THE_WINDOW, chunks, rows};
use crate::scan::input::EdgeInput;
use crate::scan::lookahead::Lookahead;
use crate::scan::ordered_rows::{Block, ordered_rows};
use crate::scan::outliers::TimeOutliers;
use crate::scan::slice::Slice;
use crate::scan::slice::{first_run, runs};
use crate::scan::stream::{Wanted, ordered};

/// A planned extraction of snippets: its options, its input and the times that are wanted.
#[derive(Debug, Clone)]
pub struct MiningPlan {
    pub spec: Spec,
    pub input: EdgeInput,
    /// Only occurrences at these times are wanted. They may begin earlier.
    pub ticks: RangeInclusive<Tick>,
}

impl MiningPlan {
    /// Plans the mining of `edges`. It also returns a child plan, unless the edges come straight from a source.
    pub async fn plan(
        session: &dyn Session,
        edges: &LogicalPlan,
        spec: Spec,
        ticks: RangeInclusive<Tick>,
    ) -> Result<(Self, Option<Arc<dyn ExecutionPlan>>)> {
        let (input, child) = EdgeInput::plan(session, edges, &columns(edges, &spec)?).await?;
        Ok((Self { spec, input, ticks }, child))
    }

    /// The source and the options, as EXPLAIN shows them.
    pub fn details(&self) -> Vec<String> {
        self.input.details().into_iter().chain(self.spec.details()).collect()
    }

    /// The times of the updates that the wanted occurrences can hold.
    pub fn ticks_read(&self) -> RangeInclusive<Tick> {
        ticks_read(&self.spec, &self.ticks)
    }

    /// Starts reading the input. It returns the context that mines chunks, and the chunks of about `chunk_rows`
    /// updates.
    pub fn start(
        &self,
        child: Option<ResultStream<RecordBatch>>,
        mode: ExtractionMode,
        chunk_rows: usize,
        exec: &ExecContext,
    ) -> Result<(Arc<MiningContext>, ResultStream<Chunk>)> {
        let dictionary = self.spec.dictionary();
        let slices = self.read(child, Arc::clone(&dictionary), exec)?;
        Ok(self.start_on(slices, dictionary, mode, chunk_rows, exec))
    }

    /// Starts reading the input as updates in stream order, whose names go into `dictionary`.
    pub fn read(
        &self,
        child: Option<ResultStream<RecordBatch>>,
        dictionary: Arc<Dictionary>,
        exec: &ExecContext,
    ) -> Result<ResultStream<Slice>> {
        let (spec, ticks) = (&self.spec, self.ticks_read());
        let wanted =
            Wanted { clock: spec.clock, ticks: ticks.clone(), settle_ties: spec.options.max_size > 1, dictionary };
        let slices = ordered(&self.input, child, (wanted, spec.first_pass.clone()), exec.clone())?;
        if ticks != ALL_TIME {
            return Ok(slices);
        }
        let see = |outliers: &mut TimeOutliers, slice: &Slice| outliers.see_sorted(slice);
        Ok(TimeOutliers::new(&spec.ts_type)?.watch(slices, Arc::clone(&exec.monitor), see))
    }

    /// Starts reading the input row by row in stream order, with its `columns` as updates and the `carried` ones beside them.
    pub fn read_rows(
        &self,
        child: Option<ResultStream<RecordBatch>>,
        (columns, carried): (EdgeColumns, &[usize]),
        dictionary: Arc<Dictionary>,
        exec: &ExecContext,
    ) -> Result<ResultStream<Block>> {
        let wanted =
            Wanted { clock: self.spec.clock, ticks: self.spec.interval.ticks(), settle_ties: true, dictionary };
        ordered_rows(&self.input, child, (columns, carried.into()), wanted, exec.clone())
    }

    /// As `start`, for updates that are already being read.
    pub fn start_on(
        &self,
        mut slices: ResultStream<Slice>,
        dictionary: Arc<Dictionary>,
        mode: ExtractionMode,
        chunk_rows: usize,
        exec: &ExecContext,
    ) -> (Arc<MiningContext>, ResultStream<Chunk>) {
        let (spec, ticks) = (&self.spec, self.ticks_read());
        let mut forecast = None;
        // Single updates and counted motifs cannot run away.
        if spec.options.max_size > 1 && mode != ExtractionMode::Motifs {
            let lookahead;
            (lookahead, slices) = Lookahead::new(slices);
            let rows = self.input.direct.as_ref().filter(|_| ticks == ALL_TIME).and_then(|(source, _)| source.rows());
            let keeps_states = mode == ExtractionMode::Counts;
            forecast =
                Some(Forecast::new(spec.clone(), keeps_states, rows, lookahead, Arc::clone(&dictionary), exec.clone()));
        }
        let context = MiningContext {
            forecast,
            spec: spec.clone(),
            from: *self.ticks.start(),
            mode,
            guard: HubGuard::new(&spec.params(), mode),
            dictionary,
            updates_mined: exec.counter_by_executor("updates_mined"),
            exec: exec.clone(),
        };
        let look_back = (spec.options.max_size > 1).then_some(spec.max_duration);
        (Arc::new(context), chunks(slices, look_back, chunk_rows, exec.clone()))
    }
}

/// The columns of `edges` that mining reads, `ts` first.
pub fn columns(edges: &LogicalPlan, spec: &Spec) -> Result<Vec<usize>> {
    let columns = EdgeColumns::find("snippets", edges.schema().as_arrow(), &spec.options.roles())?;
    Ok(columns.present().map(|(_, at)| at).collect())
}

/// The times of the updates that occurrences at the `wanted` times can hold, within the interval of `spec`.
pub fn ticks_read(spec: &Spec, wanted: &RangeInclusive<Tick>) -> RangeInclusive<Tick> {
    let start = if spec.options.max_size > 1 { spec.max_duration.before(*wanted.start()) } else { *wanted.start() };
    overlap(&(start..=*wanted.end()), &spec.interval.ticks())
}

/// What the chunks of one running extraction share.
pub struct MiningContext {
    pub spec: Spec,
    pub dictionary: Arc<Dictionary>,
    pub exec: ExecContext,
    from: Tick,
    mode: ExtractionMode,
    guard: HubGuard,
    forecast: Option<Forecast>,
    updates_mined: Count,
}

/// Extracts the occurrences of one chunk, a buffer at a time.
pub struct ChunkMiner {
    context: Arc<MiningContext>,
    extractor: Extractor,
    /// What is left of the chunk, last slice first.
    slices: Vec<Slice>,
    found: OccurrenceBuffer,
    memory: MemoryReservation,
}

impl MiningContext {
    /// Lets other tasks run, and fails if the work has been found too large. Long loops call it every few milliseconds.
    pub async fn pause(&self) -> Result<()> {
        pause().await;
        match &self.forecast {
            Some(forecast) => forecast.check().await,
            None => Ok(()),
        }
    }

    /// Prepares to mine `chunk`, with its look-back already in the window. It fails if a node passes the hub limit.
    pub async fn miner(self: &Arc<Self>, chunk: Chunk) -> Result<ChunkMiner> {
        self.pause().await?;
        let mut extractor = Extractor::new(&self.spec.params(), self.mode, Arc::clone(&self.dictionary));
        let memory = self.exec.reservation("the window");
        let Chunk { mut look_back, mut own } = chunk;
        for slice in &mut own {
            look_back.push(slice.take_front(slice.partition_point(|update| update.ts < self.from)));
        }
        own.retain(|slice| !slice.is_empty());
        if extractor.has_window() && !own.is_empty() {
            self.check_hubs(&look_back, &own, &memory).await?;
            for (at, update) in runs(&look_back).enumerate() {
                extractor.remember(&update);
                self.now_and_then(at, &extractor.window, &memory).await?;
            }
        }
        own.reverse();
        Ok(ChunkMiner { context: Arc::clone(self), extractor, slices: own, found: OccurrenceBuffer::default(), memory })
    }

    async fn check_hubs(&self, look_back: &[Slice], own: &[Slice], memory: &MemoryReservation) -> Result<()> {
        if !self.guard.can_refuse(&self.dictionary) || !self.is_crowded(look_back.iter().chain(own)) {
            return Ok(());
        }
        let mut window = Window::new(self.spec.max_duration);
        let updates = runs(look_back).map(|update| (update, false)).chain(runs(own).map(|update| (update, true)));
        for (at, (update, is_own)) in updates.enumerate() {
            window.push(&update, 0);
            if is_own {
                self.guard.check(&window, &self.dictionary).map_err(|error| self.spec.explain(error))?;
            }
            self.now_and_then(at, &window, memory).await?;
        }
        Ok(())
    }

    /// Whether any window may hold enough updates for a hub, were they all at one node. It goes by blocks.
    fn is_crowded<'a>(&self, slices: impl Iterator<Item = &'a Slice>) -> bool {
        let (mut blocks, mut inside) = (VecDeque::<(Tick, u64)>::new(), 0);
        slices.flat_map(|slice| slice.chunks(64)).any(|block| {
            while let Some((_, old)) =
                blocks.pop_front_if(|(last, _)| !self.spec.max_duration.covers(*last, block[0].ts))
            {
                inside -= old;
            }
            let updates: u64 = block.iter().map(|update| u64::from(update.count)).sum();
            blocks.push_back((block[block.len() - 1].ts, updates));
            inside += updates;
            inside >= self.guard.too_many
        })
    }

    async fn now_and_then(&self, step: usize, window: &Window, memory: &MemoryReservation) -> Result<()> {
        if step % (1 << 14) == (1 << 14) - 1 {
            self.reserve_window(window.bytes(), memory)?;
            pause().await;
        }
        Ok(())
    }

    fn reserve_window(&self, bytes: usize, memory: &MemoryReservation) -> Result<()> {
        // Its first megabyte counts among the thread's working buffers.
        self.exec.reserve(memory, bytes.saturating_sub(1 << 20), LOWER_THE_WINDOW)
    }
}

impl ChunkMiner {
    /// The times of the chunk's first and last wanted update, before any is mined.
    pub fn extent(&self) -> Option<(Tick, Tick)> {
        Some((self.slices.last()?.first()?.ts, self.slices.first()?.last()?.ts))
    }

    /// Mines the next few thousand records, or returns `None` at the end of the chunk.
    pub fn next(&mut self) -> Result<Option<&OccurrenceBuffer>> {
        self.found.clear();
        let before = rows(&self.slices);
        if self.extractor.resume(&mut self.found) {
            self.fill()?;
        }
        let mined = before - rows(&self.slices);
        self.context.updates_mined.add(mined);
        if let Some(forecast) = &self.context.forecast {
            forecast.count(mined, self.found.work());
        }
        self.context.exec.monitor.advance(mined as u64)?;
        self.context.reserve_window(self.extractor.bytes(), &self.memory)?;
        Ok(self.found.iter().next().map(|_| &self.found))
    }

    fn fill(&mut self) -> Result<()> {
        let (extractor, found) = (&mut self.extractor, &mut self.found);
        while !found.is_full()
            && let Some(slice) = self.slices.last_mut()
        {
            let (updates, mut taken) = (&slice[..], 0);
            if !extractor.has_window() {
                taken = updates.len().min(found.room());
                for update in &updates[..taken] {
                    found.push(&[extractor.code(update)], update.ts, update.count.into(), update.ts);
                }
            }
            while !found.is_full()
                && let Some((run, length)) = first_run(&updates[taken..])
            {
                taken += length;
                extractor.begin(&run, found)?;
                // It only stops short when `found` is full.
                extractor.resume(found);
            }
            slice.take_front(taken);
            self.slices.pop_if(|slice| slice.is_empty());
        }
        Ok(())
    }
}
