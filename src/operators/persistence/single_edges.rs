//! Snippets of one update, straight from the batches of the input.
//!
//! They need no window and no order among ties, so rows go from the decoder to their reader while in cache. A source
//! may have its splits in order of time, but nothing promises the order within a split. If a reader relies on that and
//! it fails, the reader gets [`Unsorted`] and starts again.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::mining::extractor::{ExtractionMode, Extractor};
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::time::clock::{ALL_TIME, Tick};
use perennial_io::schema::{EdgeColumns, Role};
use perennial_io::source::{Finish, Split};

use crate::operators::mining::MiningPlan;
use crate::operators::options::Spec;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::ResultStream;
use crate::scan::encode::{Encoded, Encoder};
use crate::scan::input::Reading;
use crate::scan::outliers::{Ends, TimeOutliers};
use crate::scan::stream::{FEWER_NODES, report_skipped};

/// Rows are handed on this many at a time. It is a round value at which their records fit the fastest cache.
const STEP_ROWS: usize = 512;

/// The error that rows which were taken to be in order of time are not.
#[derive(Debug)]
pub struct Unsorted;

impl std::fmt::Display for Unsorted {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("the rows are out of order")
    }
}

impl std::error::Error for Unsorted {}

impl Unsorted {
    /// An `Unsorted` wrapped as a DataFusion error.
    pub fn error() -> DataFusionError {
        DataFusionError::External(Box::new(Self))
    }

    /// Whether `error` wraps an `Unsorted`.
    pub fn is(error: &DataFusionError) -> bool {
        matches!(error, DataFusionError::External(cause) if cause.is::<Self>())
    }
}

/// The error that a row which must be counted has no time, and so fits in no persistence state.
#[derive(Debug)]
pub struct NullTime;

impl std::fmt::Display for NullTime {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a row has no time")
    }
}

impl std::error::Error for NullTime {}

/// One reading of the input for snippets of one update. It holds what the split groups share.
pub struct SingleEdgeScan {
    pub dictionary: Arc<Dictionary>,
    spec: Spec,
    needs_order: bool,
    columns: EdgeColumns,
    ticks: RangeInclusive<Tick>,
    outliers: Mutex<TimeOutliers>,
    warns_of_outliers: bool,
    names_memory: Mutex<MemoryReservation>,
    expected: u64,
    mined: AtomicU64,
    skipped: AtomicU64,
    finish_source: Mutex<Option<Finish>>,
    exec: ExecContext,
}

/// Consecutive splits that one task decodes.
pub struct SplitGroup {
    scan: Arc<SingleEdgeScan>,
    batches: std::iter::Flatten<std::vec::IntoIter<Split>>,
    encoder: Encoder,
    extractor: Extractor,
    /// The current batch, and how many of its rows have been given.
    rows: Encoded,
    given: usize,
    ends: Ends,
    /// The earliest and the latest time so far, and whether the times have come in order.
    extent: Option<(Tick, Tick)>,
    pub is_sorted: bool,
    found: OccurrenceBuffer,
}

impl SingleEdgeScan {
    /// Starts the scan, and returns it with its split groups. It returns `None` unless the snippets are single updates,
    /// and the input is a source whose splits are in order.
    pub fn start(mining: &MiningPlan, exec: &ExecContext) -> Result<Option<(Arc<Self>, ResultStream<SplitGroup>)>> {
        if mining.spec.options.max_size > 1 || mining.input.direct.is_none() {
            return Ok(None);
        }
        let reading = mining.input.read(None, mining.ticks_read())?;
        reading.in_time_order.then(|| Self::on(reading, true, mining, exec)).transpose()
    }

    /// As `start`, for any input of which single updates are wanted. They come in the input's order.
    pub fn in_any_order(
        mining: &MiningPlan,
        child: Option<ResultStream<RecordBatch>>,
        exec: &ExecContext,
    ) -> Result<(Arc<Self>, ResultStream<SplitGroup>)> {
        Self::on(mining.input.read(child, mining.ticks_read())?, false, mining, exec)
    }

    fn on(
        reading: Reading,
        needs_order: bool,
        mining: &MiningPlan,
        exec: &ExecContext,
    ) -> Result<(Arc<Self>, ResultStream<SplitGroup>)> {
        let tuning = exec.tuning();
        let is_edge_table = mining.input.direct.as_ref().is_some_and(|(source, _)| source.is_edges());
        let group_batches =
            if needs_order { tuning.batches_per_split_group } else { tuning.batches_per_unsorted_group };
        let scan = Arc::new(Self {
            needs_order,
            dictionary: mining.spec.dictionary(),
            spec: mining.spec.clone(),
            columns: EdgeColumns::find("snippets", &mining.input.schema, &Role::ALL)?,
            ticks: mining.ticks_read(),
            outliers: TimeOutliers::new(&mining.spec.ts_type)?.into(),
            warns_of_outliers: mining.ticks_read() == ALL_TIME && (is_edge_table || !mining.spec.groups_rows),
            names_memory: exec.reservation("the table of names").into(),
            expected: reading.rows.unwrap_or(0),
            mined: 0.into(),
            skipped: 0.into(),
            finish_source: Some(reading.finish).into(),
            exec: exec.clone(),
        });
        exec.monitor.expect(scan.expected);
        let state = (reading.splits.fuse(), Arc::clone(&scan));
        let groups = stream::try_unfold(state, move |(mut splits, scan)| async move {
            let (mut taken, mut batches) = (Vec::new(), 0);
            while batches < group_batches
                && let Some(split) = splits.try_next().await?
            {
                batches += split.size_hint().1.unwrap_or(1);
                taken.push(split);
            }
            Ok((!taken.is_empty()).then(|| (scan.group(taken), (splits, scan))))
        });
        Ok((scan, groups.boxed()))
    }

    fn group(self: &Arc<Self>, splits: Vec<Split>) -> SplitGroup {
        let mut encoder = Encoder::new(self.columns, self.spec.clock, Arc::clone(&self.dictionary));
        encoder.keeps_nulls = self.spec.groups_rows;
        SplitGroup {
            scan: Arc::clone(self),
            batches: splits.into_iter().flatten(),
            encoder,
            extractor: Extractor::new(&self.spec.params(), ExtractionMode::Counts, Arc::clone(&self.dictionary)),
            rows: Encoded::default(),
            given: 0,
            ends: Ends::default(),
            extent: None,
            is_sorted: true,
            found: OccurrenceBuffer::default(),
        }
    }

    /// Records the count of updates and gives the warnings. Call it once every split group has been read.
    pub fn finish(&self) -> Result<()> {
        self.exec.counter_by_executor("updates_mined").add(self.mined.load(Relaxed) as usize);
        report_skipped(self.skipped.load(Relaxed), self.exec.monitor.as_ref());
        if self.warns_of_outliers {
            self.outliers.lock().warn(&self.exec.monitor);
        }
        self.finish_source.lock().take().map_or(Ok(()), |finish| Ok(finish(self.exec.monitor.as_ref())?))
    }

    /// Takes back the progress that this scan reported, so that the input can be read again.
    pub fn abandon(&self) {
        self.exec.monitor.take_back(self.mined.load(Relaxed), self.expected);
    }
}

impl SplitGroup {
    /// The group's next occurrences, or `None` at its end. If order is needed, it fails with [`Unsorted`] when a time goes back.
    pub fn next(&mut self) -> Result<Option<&OccurrenceBuffer>> {
        while self.given == self.rows.ticks.len() {
            if !self.decode()? {
                return Ok(None);
            }
        }
        let rows = self.given..self.rows.ticks.len().min(self.given + STEP_ROWS);
        self.given = rows.end;
        self.found.set_singles(self.rows.updates(rows).map(|update| (self.extractor.code(&update), update.ts)));
        Ok(Some(&self.found))
    }

    /// Decodes the next batch, and returns whether there was one.
    fn decode(&mut self) -> Result<bool> {
        let scan = &self.scan;
        let Some(batch) = self.batches.next() else { return Ok(false) };
        let rows = self.encoder.encode(&batch?)?;
        if scan.spec.groups_rows && rows.incomplete() > 0 {
            return Err(DataFusionError::External(Box::new(NullTime)));
        }
        scan.skipped.fetch_add(rows.incomplete(), Relaxed);
        (self.rows, self.given) = (rows.within(&scan.ticks), 0);
        let ticks = &self.rows.ticks;
        if scan.needs_order {
            if !self.ends.extend_in_order(ticks) {
                return Err(Unsorted::error());
            }
            self.extent = self.ends.extent();
        } else if let Some(&start) = ticks.first() {
            let (first, last) = self.extent.unwrap_or((start, start));
            self.is_sorted &= last <= start && ticks.is_sorted();
            self.extent = Some(ticks.iter().fold((first, last), |(first, last), &at| (first.min(at), last.max(at))));
            scan.outliers.lock().see_ticks(ticks);
        }
        scan.mined.fetch_add(self.rows.ticks.len() as u64, Relaxed);
        scan.exec.monitor.advance(self.rows.ticks.len() as u64)?;
        scan.exec.reserve(&scan.names_memory.lock(), scan.dictionary.bytes(), FEWER_NODES)?;
        Ok(true)
    }

    /// Ends the group once all its rows have been given, and returns the times of its earliest and latest update.
    pub fn finish(self) -> Option<(Tick, Tick)> {
        self.scan.outliers.lock().see_ends(&self.ends);
        self.extent
    }
}
