//! Tables that can be read in independent pieces: files, and synthetic streams.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use perennial_core::time::clock::Tick;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::options::ReadOptions;
use crate::reporter::Reporter;

pub trait Source: Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// What EXPLAIN calls it.
    fn label(&self) -> String;

    /// How another process can open the same source.
    fn descriptor(&self) -> SourceDescriptor;

    /// Whether it was opened as an edge table, with `ts`, `src` and `dst`.
    fn is_edges(&self) -> bool;

    /// About how many rows it has, if that is known without reading.
    fn rows(&self) -> Option<u64>;

    /// The size of its files, by which another process can tell that it sees the same.
    fn bytes(&self) -> u64 {
        0
    }

    /// What is known of its pieces, if several processes can each read some of them.
    fn spans(self: Arc<Self>) -> Result<Vec<Span>> {
        Ok(Vec::new())
    }

    /// The source as it is now, if its files have changed since it was opened.
    fn reopened(&self) -> Result<Option<Arc<dyn Source>>> {
        Ok(None)
    }

    fn read(self: Arc<Self>, request: ReadRequest) -> Result<Splits>;
}

/// Some rows, and the times that they may have.
pub struct Span {
    pub ticks: RangeInclusive<Tick>,
    pub rows: u64,
}

impl Span {
    pub fn is_known(&self) -> bool {
        self.ticks != perennial_core::time::clock::ALL_TIME
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum SourceDescriptor {
    Files(Box<ReadOptions>),
    Synthetic(SyntheticOptions),
}

#[derive(Debug, Clone)]
pub struct ReadRequest {
    /// The columns wanted, in this order.
    pub columns: Vec<usize>,
    /// Rows whose `ts` is outside may be left out.
    pub ticks: RangeInclusive<Tick>,
    /// Whether names may come as dictionaries, whatever the schema says.
    pub dictionaries: bool,
    /// Whether pieces should come in order of time, if they can, and not as they are stored.
    pub by_time: bool,
}

/// Decodes as it is iterated, on whichever thread takes it.
pub type Split = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

pub type Finish = Box<dyn FnOnce(&dyn Reporter) -> Result<()> + Send>;

pub struct Splits {
    pub splits: Box<dyn Iterator<Item = Result<Split>> + Send>,
    /// Whether each piece fits in memory, and starts no earlier than the one before ends.
    pub in_time_order: bool,
    pub rows: Option<u64>,
    /// To be called once every piece has been read.
    pub finish: Finish,
}

/// A table or view outlives its files: they may have been replaced or added to since.
pub fn current(source: &Arc<dyn Source>) -> Result<Arc<dyn Source>> {
    Ok(source.reopened()?.unwrap_or_else(|| Arc::clone(source)))
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct SyntheticOptions {
    pub rows: u64,
    pub nodes: u64,
    pub per_day: u64,
    pub seed: u64,
}

impl Default for SyntheticOptions {
    fn default() -> Self {
        Self { rows: 100_000, nodes: 1000, per_day: 3000, seed: 0 }
    }
}
