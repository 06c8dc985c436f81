//! The operator that finds when some chosen snippets occur, in memory that does not grow with the stream.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use parking_lot::Mutex;
use perennial_core::graph::dictionary::EdgeKey;
use perennial_core::mining::extractor::ExtractionMode;
use perennial_core::time::clock::{Clock, Tick};
use serde::{Deserialize, Serialize};

use super::mining::MiningPlan;
use super::options::View;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{ResultStream, in_order, pause};
use crate::scan::chunks::Chunk;

/// How many equal periods a timeline divides the stream into. It is a round value for the report's charts.
pub const PERIODS: usize = 180;
/// Past this many gaps, their median is that of an even sample. It is a round value that bounds a timeline's memory.
const MAX_GAPS: usize = 4096;
/// The size of the filter of the chosen snippets. It is a round value, some tens of places for each in a report.
const FILTER_PLACES: usize = 1 << 15;

/// When one snippet occurs: its count in each period, its first and last time, and a sample of its gaps.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Timeline {
    /// Occurrences in each equal period of the stream.
    pub counts: Vec<u64>,
    /// The times of the first and last occurrence.
    pub extent: Option<(Tick, Tick)>,
    gaps: Vec<f64>,
    gaps_seen: u64,
    /// How many times the sample has been halved.
    halvings: u32,
}

impl Timeline {
    fn record(&mut self, clock: Clock, (since, until): (Tick, Tick), ts: Tick, count: u64) {
        let period = (clock.ticks_between(since, ts) / clock.ticks_between(since, until) * PERIODS as f64) as usize;
        self.counts[period.min(PERIODS - 1)] = self.counts[period.min(PERIODS - 1)].saturating_add(count);
        let (first, last) = self.extent.unwrap_or((ts, ts));
        self.extent = Some((first, ts));
        if ts == last {
            return;
        }
        self.gaps_seen += 1;
        // By a hash of the gap's number, since a fixed stride could fall in step with the snippet's rhythm.
        if perennial_core::hash::hash(&[self.gaps_seen]).trailing_zeros() >= self.halvings {
            self.gaps.push(clock.units_between(last, ts));
        }
        if self.gaps.len() > MAX_GAPS {
            self.halvings += 1;
            let mut number = self.gaps_seen << 16;
            self.gaps.retain(|_| {
                number += 1;
                perennial_core::hash::hash(&[number]) & 1 == 0
            });
        }
    }

    /// The sampled gaps between distinct times, in units of time.
    pub fn gaps(&self) -> &[f64] {
        &self.gaps
    }

    /// The median of the sampled gaps in units of time, or `None` if there is no gap.
    pub fn median_gap(&self) -> Option<f64> {
        let mut gaps = self.gaps.clone();
        gaps.sort_unstable_by(f64::total_cmp);
        Some(gaps.get(gaps.len() / 2)?.midpoint(gaps[(gaps.len() - 1) / 2]))
    }
}

/// The operator that finds a [`Timeline`] for each chosen snippet. It gives one binary value: the number of nodes and
/// the timelines, encoded with postcard.
#[derive(Debug)]
pub struct Timelines {
    pub mining: MiningPlan,
    /// The texts of the snippets to find.
    pub chosen: Vec<String>,
    /// The span of time that is divided into periods.
    pub extent: (Tick, Tick),
}

impl Operator for Timelines {
    fn name(&self) -> &'static str {
        "TimelinesExec"
    }

    fn details(&self) -> Vec<String> {
        self.mining.details()
    }

    fn schema(&self) -> SchemaRef {
        Schema::new(vec![Field::new("timelines", DataType::Binary, false)]).into()
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        Ok(stream::once(async move { self.gather(input, exec).await }).boxed())
    }
}

impl Timelines {
    async fn gather(&self, input: Option<ResultStream<RecordBatch>>, exec: ExecContext) -> Result<RecordBatch> {
        let spec = &self.mining.spec;
        let chunk_rows = exec.tuning().searched_rows.at(spec.options.max_size);
        let (context, chunks) =
            self.mining.start(input, ExtractionMode::for_counts(&spec.params()), chunk_rows, &exec)?;
        let key = |snippet: &String| context.dictionary.key(snippet, spec.options.view == View::Label);
        let wanted: Arc<HashMap<Vec<EdgeKey>, usize>> = Arc::new(self.chosen.iter().map(key).zip(0..).collect());
        // Most occurrences are of no chosen snippet, which their first edge is enough to show.
        let place = |key: &[EdgeKey]| perennial_core::hash::hash(&key[..1]) as usize % FILTER_PLACES;
        let mut may_be_wanted = vec![false; FILTER_PLACES];
        for key in wanted.keys().filter(|key| !key.is_empty()) {
            may_be_wanted[place(key)] = true;
        }
        let may_be_wanted: Arc<[bool]> = may_be_wanted.into();
        let nodes = Arc::new(Mutex::new(Vec::<u64>::new()));
        let marked = Arc::clone(&nodes);
        let mut found = in_order(chunks, exec.parallelism(), 256, move |chunk: Chunk, output| {
            let (context, wanted, marked) = (Arc::clone(&context), Arc::clone(&wanted), Arc::clone(&marked));
            let may_be_wanted = Arc::clone(&may_be_wanted);
            async move {
                mark_nodes(&chunk, &mut marked.lock());
                let mut miner = context.miner(chunk).await?;
                while let Some(found) = miner.next()? {
                    let mut hits = Vec::new();
                    found.iter().filter(|found| may_be_wanted[place(found.key)]).for_each(|found| {
                        hits.extend(wanted.get(found.key).map(|&at| (at, found.ts, found.count)));
                    });
                    output.send(hits).await?;
                    pause().await;
                }
                Ok(())
            }
        });
        let mut timelines = vec![Timeline { counts: vec![0; PERIODS], ..Timeline::default() }; self.chosen.len()];
        while let Some(hits) = found.try_next().await? {
            for (at, ts, count) in hits {
                timelines[at].record(spec.clock, self.extent, ts, count);
            }
        }
        let nodes: u64 = nodes.lock().iter().map(|bits| u64::from(bits.count_ones())).sum();
        let bytes =
            postcard::to_stdvec(&(nodes, timelines)).map_err(|error| DataFusionError::External(error.into()))?;
        Ok(RecordBatch::try_new(self.schema(), vec![Arc::new(BinaryArray::from_iter_values([bytes])) as ArrayRef])?)
    }
}

fn mark_nodes(chunk: &Chunk, bits: &mut Vec<u64>) {
    for update in chunk.own.iter().flat_map(|slice| slice.iter()) {
        for node in [update.src as usize, update.dst as usize] {
            if node / 64 >= bits.len() {
                bits.resize(node / 64 + 1, 0);
            }
            bits[node / 64] |= 1 << (node % 64);
        }
    }
}
