//! Records of one snippet size from one span of time, grouped by key partition.

use std::borrow::Cow;
use std::ops::Range;

use datafusion::common::Result;
use perennial_core::aggregate::records::{PARTITIONS, PartitionWriter};

use crate::runtime::spill::{SpillManager, SpillableVec};

/// Neighbouring partitions are read together until their records make about this much. It is a round value that avoids
/// tiny tasks.
const MIN_GROUP_BYTES: usize = 256 << 10;

/// Records of one snippet size from one span of time, grouped by key partition. They may be in memory or spilled.
pub struct Segment {
    words: SpillableVec<u64>,
    /// Where each partition starts, and the last ends.
    offsets: Box<[u32]>,
    /// Whether its records are single updates that are not in time order, within it or with those of other segments.
    pub is_unsorted: bool,
}

impl Segment {
    /// Moves what `writer` holds into a segment, unless it holds nothing.
    pub fn seal(writer: &mut PartitionWriter, spill_manager: &SpillManager) -> Result<Option<Self>> {
        let (words, offsets) = writer.take();
        if words.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { words: spill_manager.store(words)?, offsets, is_unsorted: false }))
    }

    fn range(&self, partitions: &Range<usize>) -> Range<usize> {
        self.offsets[partitions.start] as usize..self.offsets[partitions.end] as usize
    }

    /// The records in `partitions`, as 64-bit words.
    pub fn words(&self, partitions: &Range<usize>) -> Result<Cow<'_, [u64]>> {
        self.words.read(self.range(partitions))
    }
}

/// How many bytes of records `segments` hold in `partitions`.
pub fn bytes(segments: &[Segment], partitions: &Range<usize>) -> usize {
    segments.iter().map(|segment| segment.range(partitions).len() * 8).sum()
}

/// All the partitions, in groups that are each worth a task on `segments`.
pub fn groups(segments: &[Segment]) -> impl Iterator<Item = Range<usize>> + use<> {
    let step = (PARTITIONS * MIN_GROUP_BYTES / bytes(segments, &(0..PARTITIONS)).max(1)).clamp(1, PARTITIONS);
    (0..PARTITIONS).step_by(step).map(move |at| at..PARTITIONS.min(at + step))
}
