//! Any edge input in stream order, a row at a time and with its other columns.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{ArrayRef, AsArray, FixedSizeBinaryArray, Int64Array, RecordBatch};
use arrow::buffer::Buffer;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt};
use perennial_core::graph::update::Update;
use perennial_core::time::arrays::strict_cast;
use perennial_core::time::clock::{ALL_TIME, Clock};
use perennial_io::batch::{batch_of, compacted_column, take_rows};
use perennial_io::schema::EdgeColumns;
use perennial_io::source::Split;

use super::boundaries::{SortedBlock, merge_boundaries};
use super::encode::Encoder;
use super::input::EdgeInput;
use super::order::StreamOrder;
use super::slice::Slice;
use super::sort_rows;
use super::stream::{Wanted, report_skipped};
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{ResultStream, in_order, pause, spawn, then_call};

/// A sorted block comes out as up to three: the end of a tie, its middle, and the start of another tie.
const BACKLOG: usize = 3;

/// Updates with a count of 1, and a row of other columns for each.
pub struct Block {
    pub updates: Slice,
    pub others: RecordBatch,
}

impl Block {
    fn new(updates: Vec<Update>, others: RecordBatch) -> Self {
        Self { updates: Slice::new(updates), others }
    }

    /// Sorts the block into stream order. Rows that it cannot tell apart stay as they came.
    fn sorted(self, order: &StreamOrder) -> Result<Self> {
        if order.is_sorted(&self.updates) {
            return Ok(self);
        }
        let mut numbered: Vec<(Update, u64)> = self.updates.iter().copied().zip(0..).collect();
        order.sort_by(&mut numbered, |(update, _)| update);
        let (updates, rows): (_, Vec<u64>) = numbered.into_iter().unzip();
        Ok(Self::new(updates, take_rows(&self.others, rows)?))
    }
}

impl SortedBlock for Block {
    fn updates(&self) -> &[Update] {
        &self.updates
    }

    fn split_front(&mut self, rows: usize) -> Self {
        let front = Self { updates: self.updates.take_front(rows), others: self.others.slice(0, rows) };
        self.others = self.others.slice(rows, self.updates.len());
        front
    }

    fn merge(blocks: Vec<Self>, order: &StreamOrder) -> Result<Self> {
        let updates = blocks.iter().map(Self::updates).collect::<Vec<_>>().concat();
        let others = concat_batches(blocks[0].others.schema_ref(), blocks.iter().map(|block| &block.others))?;
        Self::new(updates, others).sorted(order)
    }
}

/// Reads the wanted rows of `input` in stream order, in blocks that are not empty. `columns` gives the positions of the
/// edge's columns in the input, and `others` those of the columns to carry along.
pub fn ordered_rows(
    input: &EdgeInput,
    child: Option<ResultStream<RecordBatch>>,
    (columns, others): (EdgeColumns, Vec<usize>),
    wanted: Wanted,
    exec: ExecContext,
) -> Result<ResultStream<Block>> {
    let order = StreamOrder::new(&input.schema, columns, Arc::clone(&wanted.dictionary), true);
    let schema: SchemaRef = input.schema.project(&others)?.into();
    let reading = input.read(child, wanted.ticks.clone())?;
    exec.monitor.expect(reading.rows.unwrap_or(0));
    let decoding = Arc::new(RowDecoder { wanted, columns, others, schema: Arc::clone(&schema), skipped: 0.into() });

    let (shared, sorting) = (Arc::clone(&decoding), reading.in_time_order.then(|| order.clone()));
    let blocks = in_order(reading.splits, exec.parallelism(), 1, move |split: Split, output| {
        let (decoding, sorting) = (Arc::clone(&shared), sorting.clone());
        async move {
            let mut encoder =
                Encoder::new(decoding.columns, decoding.wanted.clock, Arc::clone(&decoding.wanted.dictionary));
            let (mut updates, mut others) = (Vec::new(), Vec::new());
            let batches = split.size_hint().1.filter(|_| sorting.is_some()).unwrap_or(1);
            for batch in split {
                let batch = batch?;
                if updates.is_empty() {
                    updates.reserve_exact(batches * batch.num_rows());
                }
                others.push(decoding.decode(&mut encoder, &batch, &mut updates)?);
                if sorting.is_none() {
                    let others = concat_batches(&decoding.schema, &std::mem::take(&mut others))?;
                    output.send(Block::new(std::mem::take(&mut updates), others)).await?;
                }
                pause().await;
            }
            let Some(order) = sorting else { return Ok(()) };
            output.send(Block::new(updates, concat_batches(&decoding.schema, &others)?).sorted(&order)?).await
        }
    });
    let monitor = Arc::clone(&exec.monitor);
    let mut blocks = then_call(blocks, move || {
        report_skipped(decoding.skipped.load(Relaxed), monitor.as_ref());
        Ok((reading.finish)(monitor.as_ref())?)
    });
    if !reading.in_time_order {
        let order = order.clone();
        blocks = by_time(blocks, &schema, exec).map(move |block| block?.sorted(&order)).boxed();
    }
    let mut blocks = merge_boundaries(blocks, order, |_| Ok(()));
    // In a task of its own, the sorting goes on beside whatever reads the rows.
    Ok(spawn(BACKLOG, |output| async move {
        while let Some(block) = blocks.try_next().await? {
            output.send(block).await?;
        }
        Ok(())
    }))
}

struct RowDecoder {
    wanted: Wanted,
    columns: EdgeColumns,
    others: Vec<usize>,
    schema: SchemaRef,
    skipped: AtomicU64,
}

impl RowDecoder {
    /// Appends the batch's updates, and returns their other columns.
    fn decode(&self, encoder: &mut Encoder, batch: &RecordBatch, updates: &mut Vec<Update>) -> Result<RecordBatch> {
        let (encoded, rows, before) = (encoder.encode(batch)?, batch.num_rows(), updates.len());
        self.skipped.fetch_add(encoded.incomplete(), Relaxed);
        let is_kept = |row: &usize| {
            self.wanted.ticks.contains(&encoded.ticks[*row])
                && encoded.present.as_ref().is_none_or(|present| present.is_valid(*row))
        };
        if encoded.present.is_none() && self.wanted.ticks == ALL_TIME {
            updates.extend((0..rows).map(|row| encoded.update(row)));
        } else {
            updates.extend((0..rows).filter(is_kept).map(|row| encoded.update(row)));
        }
        // Names may have come as dictionaries, or within a chunk of text.
        let plain = self.others.iter().zip(self.schema.fields());
        let plain = plain.map(|(&at, field)| strict_cast(&compacted_column(batch.column(at)), field.data_type()));
        let others = batch_of(&self.schema, plain.collect::<Result<_, _>>()?, rows)?;
        if updates.len() - before == rows {
            Ok(others)
        } else {
            Ok(take_rows(&others, (0..rows).filter(is_kept).map(|row| row as u64).collect())?)
        }
    }
}

/// Sorts by time and then by arrival, with each update as a column of bytes.
fn by_time(blocks: ResultStream<Block>, others: &SchemaRef, exec: ExecContext) -> ResultStream<Block> {
    const WIDTH: i32 = size_of::<Update>() as i32;
    let own = [("ts", DataType::Int64), ("update", DataType::FixedSizeBinary(WIDTH))];
    let own = own.map(|(name, data_type)| Arc::new(Field::new(name, data_type, false)));
    let schema: SchemaRef = Schema::new([&own[..], others.fields()].concat()).into();

    let packed_schema = Arc::clone(&schema);
    let packed = blocks.map(move |block| {
        let Block { updates, others } = block?;
        let bytes = Buffer::from(bytemuck::cast_slice::<Update, u8>(&updates));
        let own: [ArrayRef; 2] = [
            Arc::new(Int64Array::from_iter_values(updates.iter().map(|update| update.ts))),
            Arc::new(FixedSizeBinaryArray::try_new(WIDTH, bytes, None)?),
        ];
        Ok(batch_of(&packed_schema, [&own[..], others.columns()].concat(), updates.len())?)
    });
    let others = Arc::clone(others);
    let unpacked = sort_rows::by_time(packed.boxed(), schema, Clock::WHOLE_NUMBERS, exec).map(move |batch| {
        let batch = batch?;
        let updates =
            batch.column(1).as_fixed_size_binary().iter().flatten().map(bytemuck::pod_read_unaligned).collect();
        Ok(Block::new(updates, batch_of(&others, batch.columns()[2..].to_vec(), batch.num_rows())?))
    });
    unpacked.boxed()
}
