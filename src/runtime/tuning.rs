//! The sizes into which work is cut.

/// How many rows make one task. A task should take some milliseconds: long enough to outweigh its start, and short
/// enough to keep every core busy to the end. The defaults are round values with that aim. No result depends on them.
#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    /// The updates in a chunk that is aggregated, at a `max_size` of 1, of 2, and of more. Single updates are
    /// cheap, so their chunks are long. Larger snippets come unevenly, and need short ones.
    pub aggregated_rows: ChunkRows,
    /// The updates in a chunk whose occurrences are listed. Its rows wait in memory, so it is shorter.
    pub listed_rows: ChunkRows,
    /// The updates in a chunk that is searched for the snippets of a report.
    pub searched_rows: ChunkRows,
    /// The batches that one task decodes and aggregates when single updates skip the chunks.
    pub batches_per_split_group: usize,
    /// As that, for input in no known order. They are fewer, since a batch of text waits in memory.
    pub batches_per_unsorted_group: usize,
    /// The rows in one part of a store. An append that overlaps a part rewrites all of it.
    pub part_rows: usize,
}

/// The updates in a chunk at a `max_size` of 1, of 2, and of more.
#[derive(Debug, Clone, Copy)]
pub struct ChunkRows([usize; 3]);

impl ChunkRows {
    /// The updates in a chunk at `max_size`.
    pub fn at(self, max_size: usize) -> usize {
        self.0[max_size.min(3) - 1]
    }
}

impl Tuning {
    /// The sizes that go with DataFusion's `batch_size`. A very small one makes every task small, so that a
    /// stream of a few rows is cut in many places.
    pub fn for_batch_size(batch_rows: usize) -> Self {
        let chunks = |rows: [usize; 3]| ChunkRows(rows.map(|rows| rows.min(batch_rows.saturating_mul(batch_rows))));
        Self {
            aggregated_rows: chunks([512 << 10, 128 << 10, 16 << 10]),
            listed_rows: chunks([32 << 10, 32 << 10, 4 << 10]),
            searched_rows: chunks([128 << 10, 128 << 10, 8 << 10]),
            // At the default batch size, this is as many rows as a chunk of single updates has.
            batches_per_split_group: batch_rows.div_ceil(128),
            batches_per_unsorted_group: batch_rows.div_ceil(1024),
            part_rows: (1 << 20).min(batch_rows.saturating_mul(batch_rows)),
        }
    }
}
