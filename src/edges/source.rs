//! Tables that can be read in independent pieces: files, and synthetic streams.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use perennial_udfs::clock::Tick;
use serde::{Deserialize, Serialize};

use super::read::ReadOptions;
use super::synthetic::SyntheticOptions;

pub trait Source: Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// What EXPLAIN calls it.
    fn label(&self) -> String;

    /// How another process can open the same source.
    fn recipe(&self) -> Recipe;

    /// Whether it was opened as an edge table, with `ts`, `src` and `dst`.
    fn is_edges(&self) -> bool;

    /// About how many rows it has, if that is known without reading.
    fn rows(&self) -> Option<u64>;

    fn read(self: Arc<Self>, request: Request) -> Result<Pieces>;
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Recipe {
    Files(Box<ReadOptions>),
    Synthetic(SyntheticOptions),
}

#[derive(Debug, Clone)]
pub struct Request {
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
pub type Piece = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

pub struct Pieces {
    pub pieces: Box<dyn Iterator<Item = Result<Piece>> + Send>,
    /// Whether each piece fits in memory, and starts no earlier than the one before ends.
    pub in_time_order: bool,
    pub rows: Option<u64>,
    /// To be called once every piece has been read.
    pub finish: Box<dyn FnOnce() -> Result<()> + Send>,
}
