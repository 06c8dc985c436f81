//! Snippets of one update, straight from the batches of a source that is in order of time.
//!
//! They need no window and no order among ties, so rows go from the decoder to their reader while in cache.
//! Nothing promises the order within a split. If it fails, the reader gets [`Unsorted`] and starts again.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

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

/// One reading of a sorted source for snippets of one update. It holds what the split groups share.
pub struct SingleEdgeScan {
    pub dictionary: Arc<Dictionary>,
    spec: Spec,
    columns: EdgeColumns,
    ticks: RangeInclusive<Tick>,
    outliers: Mutex<TimeOutliers>,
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
        if !reading.in_time_order {
            return Ok(None);
        }
        let scan = Arc::new(Self {
            dictionary: mining.spec.dictionary(),
            spec: mining.spec.clone(),
            columns: EdgeColumns::find("snippets", &mining.input.schema, &Role::ALL)?,
            ticks: mining.ticks_read(),
            outliers: TimeOutliers::new(&mining.spec.ts_type)?.into(),
            names_memory: exec.reservation("the table of names").into(),
            expected: reading.rows.unwrap_or(0),
            mined: 0.into(),
            skipped: 0.into(),
            finish_source: Some(reading.finish).into(),
            exec: exec.clone(),
        });
        exec.monitor.expect(scan.expected);
        let state = (reading.splits.fuse(), Arc::clone(&scan));
        let groups = stream::try_unfold(state, |(mut splits, scan)| async move {
            let (mut taken, mut batches) = (Vec::new(), 0);
            while batches < scan.exec.tuning().batches_per_split_group
                && let Some(split) = splits.try_next().await?
            {
                batches += split.size_hint().1.unwrap_or(1);
                taken.push(split);
            }
            Ok((!taken.is_empty()).then(|| (scan.group(taken), (splits, scan))))
        });
        Ok(Some((scan, groups.boxed())))
    }

    fn group(self: &Arc<Self>, splits: Vec<Split>) -> SplitGroup {
        SplitGroup {
            scan: Arc::clone(self),
            batches: splits.into_iter().flatten(),
            encoder: Encoder::new(self.columns, self.spec.clock, Arc::clone(&self.dictionary)),
            extractor: Extractor::new(&self.spec.params(), ExtractionMode::Counts, Arc::clone(&self.dictionary)),
            rows: Encoded::default(),
            given: 0,
            ends: Ends::default(),
            found: OccurrenceBuffer::default(),
        }
    }

    /// Records the count of updates and gives the warnings. Call it once every split group has been read.
    pub fn finish(&self) -> Result<()> {
        self.exec.counter_by_executor("updates_mined").add(self.mined.load(Relaxed) as usize);
        report_skipped(self.skipped.load(Relaxed), self.exec.monitor.as_ref());
        if self.ticks == ALL_TIME {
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
    /// The group's next occurrences, or `None` at its end. It fails with [`Unsorted`] if a time goes back.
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
        scan.skipped.fetch_add(rows.incomplete(), Relaxed);
        (self.rows, self.given) = (rows.within(&scan.ticks), 0);
        if !self.ends.extend_in_order(&self.rows.ticks) {
            return Err(Unsorted::error());
        }
        scan.mined.fetch_add(self.rows.ticks.len() as u64, Relaxed);
        scan.exec.monitor.advance(self.rows.ticks.len() as u64)?;
        scan.exec.reserve(&scan.names_memory.lock(), scan.dictionary.bytes(), FEWER_NODES)?;
        Ok(true)
    }

    /// Ends the group once all its rows have been given, and returns the times of its first and last update.
    pub fn finish(self) -> Option<(Tick, Tick)> {
        self.scan.outliers.lock().see_ends(&self.ends);
        self.ends.extent()
    }
}
