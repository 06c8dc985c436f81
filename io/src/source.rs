//! Tables that can be read in independent splits: files, and synthetic streams.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use perennial_core::time::clock::Tick;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::options::{ReadMode, ReadOptions};
use crate::reporter::Reporter;

/// A table that can be read in independent splits, such as some files or a synthetic stream.
pub trait Source: Debug + Send + Sync {
    /// The names and types of the table's columns.
    fn schema(&self) -> SchemaRef;

    /// The name that EXPLAIN shows for the source.
    fn label(&self) -> String;

    /// The descriptor from which another process can open the same source.
    fn descriptor(&self) -> SourceDescriptor;

    /// Whether the source was opened as an edge table, with `ts`, `src` and `dst`.
    fn is_edges(&self) -> bool;

    /// About how many rows the source has, if that is known without reading.
    fn rows(&self) -> Option<u64>;

    /// The total size of the source's files, by which another process can check that it sees the same files.
    fn bytes(&self) -> u64 {
        0
    }

    /// The row counts and time ranges of the source's parts, by which several processes can share the reading. The list
    /// is empty if the reading cannot be shared.
    fn spans(self: Arc<Self>) -> Result<Vec<Span>> {
        Ok(Vec::new())
    }

    /// The source as it is now, if its files have changed since it was opened.
    fn reopened(&self) -> Result<Option<Arc<dyn Source>>> {
        Ok(None)
    }

    /// The source opened anew for a query whose text is `query_text`, if it was opened for queries that use less of it.
    /// `ReadOptions` says what that text is.
    fn opened_for(&self, _query_text: Option<&str>, _: &dyn Reporter) -> Result<Option<Arc<dyn Source>>> {
        Ok(None)
    }

    /// The same rows opened in another mode, if they are in memory. Files are opened anew from their descriptor.
    fn in_mode(&self, _: ReadMode, _: &dyn Reporter) -> Result<Option<Arc<dyn Source>>> {
        Ok(None)
    }

    /// Starts a read of the requested columns and times, and returns the splits to decode.
    fn read(self: Arc<Self>, request: ReadRequest) -> Result<Splits>;
}

/// The number of rows in one part of a source, and the range that their times lie in.
pub struct Span {
    pub ticks: RangeInclusive<Tick>,
    pub rows: u64,
}

impl Span {
    /// Whether the span's times are known to lie in a range narrower than all time.
    pub fn is_known(&self) -> bool {
        self.ticks != perennial_core::time::clock::ALL_TIME
    }
}

/// A serializable description of a source, from which another process can open it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum SourceDescriptor {
    Files(Box<ReadOptions>),
    Synthetic(SyntheticOptions),
}

/// The columns and times that one read wants of a source, and the form that they may come in.
#[derive(Debug, Clone)]
pub struct ReadRequest {
    /// The positions of the wanted columns in the schema, in the order to return them.
    pub columns: Vec<usize>,
    /// Rows whose `ts` is outside this range may be left out.
    pub ticks: RangeInclusive<Tick>,
    /// Whether names may come as dictionaries, whatever the schema says.
    pub dictionaries: bool,
    /// Whether splits should come in order of time, if they can, and not as they are stored.
    pub by_time: bool,
}

/// An independent part of a source. It decodes its batches as it is iterated, on whichever thread takes it.
pub type Split = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// The last step of a read, which saves any rejected rows and gives the read's warnings.
pub type Finish = Box<dyn FnOnce(&dyn Reporter) -> Result<()> + Send>;

/// The splits of one read, with what is known of them beforehand.
pub struct Splits {
    pub splits: Box<dyn Iterator<Item = Result<Split>> + Send>,
    /// Whether each split fits in memory, and starts no earlier than the one before ends.
    pub in_time_order: bool,
    /// About how many rows the splits hold, if that is known without reading.
    pub rows: Option<u64>,
    /// The step to call once every split has been read.
    pub finish: Finish,
}

/// Returns `source`, reopened if its files have been replaced or added to since a table or view was defined on it.
pub fn current(source: &Arc<dyn Source>) -> Result<Arc<dyn Source>> {
    Ok(source.reopened()?.unwrap_or_else(|| Arc::clone(source)))
}

/// The arguments of `synthetic_edges`, which determine the whole stream.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct SyntheticOptions {
    pub rows: u64,
    pub nodes: u64,
    /// The number of rows in each day.
    pub per_day: u64,
    pub seed: u64,
}

impl Default for SyntheticOptions {
    fn default() -> Self {
        Self { rows: 100_000, nodes: 1000, per_day: 3000, seed: 0 }
    }
}
