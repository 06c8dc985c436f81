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
use perennial_core::time::clock::{Clock, Tick};
use perennial_io::batch::{batch_of, taken};
use perennial_io::schema::EdgeColumns;
use perennial_io::source::Piece;

use super::encode::Encoder;
use super::input::EdgeInput;
use super::order::StreamOrder;
use super::sort_rows;
use super::stream::{Wanted, out_of_order, report_skipped};
use crate::runtime::context::Job;
use crate::runtime::tasks::{Results, in_order, pause, spawn, then_call};

/// Updates with a count of 1, and a row of other columns for each.
pub struct Block {
    pub updates: Vec<Update>,
    pub others: RecordBatch,
}

impl Block {
    fn joined(blocks: Vec<Self>, others: &SchemaRef) -> Result<Self> {
        let updates = blocks.iter().map(|block| &block.updates[..]).collect::<Vec<_>>().concat();
        Ok(Self { updates, others: concat_batches(others, blocks.iter().map(|block| &block.others))? })
    }

    /// Rows that stream order cannot tell apart stay as they came.
    fn sorted(self, order: &StreamOrder) -> Result<Self> {
        if order.is_sorted(&self.updates) {
            return Ok(self);
        }
        let mut numbered: Vec<(Update, u64)> = self.updates.into_iter().zip(0..).collect();
        order.sort_by(&mut numbered, |(update, _)| update);
        let (updates, rows): (_, Vec<u64>) = numbered.into_iter().unzip();
        Ok(Self { updates, others: taken(&self.others, rows)? })
    }
}

/// `columns` and `others` are positions in the input. No block is empty.
pub fn whole_rows(
    input: &EdgeInput,
    child: Option<Results<RecordBatch>>,
    (columns, others): (EdgeColumns, Vec<usize>),
    wanted: Wanted,
    job: Job,
) -> Result<Results<Block>> {
    let order = StreamOrder::new(&input.schema, columns, Arc::clone(&wanted.vocabulary), true);
    let schema: SchemaRef = input.schema.project(&others)?.into();
    let reading = input.read(child, wanted.ticks.clone())?;
    job.monitor.expect(reading.rows.unwrap_or(0));
    let decoding = Arc::new(Decoding { wanted, columns, others, schema: Arc::clone(&schema), skipped: 0.into() });

    let (shared, sorting) = (Arc::clone(&decoding), reading.in_time_order.then(|| order.clone()));
    let blocks = in_order(reading.pieces, job.lanes(), 1, move |piece: Piece, output| {
        let (decoding, sorting) = (Arc::clone(&shared), sorting.clone());
        async move {
            let mut encoder =
                Encoder::new(decoding.columns, decoding.wanted.clock, Arc::clone(&decoding.wanted.vocabulary));
            let (mut updates, mut others) = (Vec::new(), Vec::new());
            for batch in piece {
                others.push(decoding.decode(&mut encoder, &batch?, &mut updates)?);
                if sorting.is_none() {
                    let others = concat_batches(&decoding.schema, &std::mem::take(&mut others))?;
                    output.send(Block { updates: std::mem::take(&mut updates), others }).await?;
                }
                pause().await;
            }
            let Some(order) = sorting else { return Ok(()) };
            output.send(Block { updates, others: concat_batches(&decoding.schema, &others)? }.sorted(&order)?).await
        }
    });
    let monitor = Arc::clone(&job.monitor);
    let mut blocks = then_call(blocks, move || {
        report_skipped(decoding.skipped.load(Relaxed), monitor.as_ref());
        Ok((reading.finish)(monitor.as_ref())?)
    });
    if !reading.in_time_order {
        let order = order.clone();
        blocks = by_time(blocks, &schema, job).map(move |block| block?.sorted(&order)).boxed();
    }
    Ok(with_ties_settled(blocks, order, schema))
}

struct Decoding {
    wanted: Wanted,
    columns: EdgeColumns,
    others: Vec<usize>,
    schema: SchemaRef,
    skipped: AtomicU64,
}

impl Decoding {
    /// Appends the batch's updates, and returns their other columns.
    fn decode(&self, encoder: &mut Encoder, batch: &RecordBatch, updates: &mut Vec<Update>) -> Result<RecordBatch> {
        let (encoded, rows, before) = (encoder.encode(batch)?, batch.num_rows(), updates.len());
        self.skipped.fetch_add(encoded.incomplete(), Relaxed);
        let is_kept = |row: &usize| {
            self.wanted.ticks.contains(&encoded.ticks[*row])
                && encoded.present.as_ref().is_none_or(|present| present.is_valid(*row))
        };
        updates.extend((0..rows).filter(is_kept).map(|row| encoded.update(row)));
        // Names may have come as dictionaries.
        let plain = self.others.iter().zip(self.schema.fields());
        let plain = plain.map(|(&at, field)| strict_cast(batch.column(at), field.data_type()));
        let others = batch_of(&self.schema, plain.collect::<Result<_, _>>()?, rows)?;
        match updates.len() - before == rows {
            true => Ok(others),
            false => Ok(taken(&others, (0..rows).filter(is_kept).map(|row| row as u64).collect())?),
        }
    }
}

/// Checks that sorted blocks follow each other, and reorders the ties that straddle several.
fn with_ties_settled(mut blocks: Results<Block>, order: StreamOrder, others: SchemaRef) -> Results<Block> {
    spawn(1, |output| async move {
        let last = |block: &Block| block.updates[block.updates.len() - 1];
        // The blocks that end at the latest time, in order unless `is_mixed`.
        let (mut held, mut is_mixed) = (Vec::<Block>::new(), false);
        loop {
            let next = blocks.try_next().await?;
            if next.as_ref().is_some_and(|block| block.updates.is_empty()) {
                continue;
            }
            let (is_end, before) = (next.is_none(), held.last().map(last));
            if let Some((before, block)) = before.zip(next.as_ref()) {
                if block.updates[0].ts < before.ts {
                    return Err(out_of_order());
                }
                is_mixed |= !order.is_sorted(&[before, block.updates[0]]);
            }
            held.extend(next);
            let latest = held.last().map_or(Tick::MAX, |block| last(block).ts);
            if is_end || before.is_some_and(|before| before.ts < latest) {
                if std::mem::take(&mut is_mixed) {
                    held = vec![Block::joined(held, &others)?.sorted(&order)?];
                }
                let complete = if is_end { held.len() } else { held.len() - 1 };
                for block in held.drain(..complete).collect::<Vec<_>>() {
                    output.send(block).await?;
                }
                // Or else a block that is merged again and again would grow without end.
                if let Some(block) = held.pop_if(|block| complete == 0 && block.updates[0].ts < latest) {
                    let (tie, rows) = (block.updates.partition_point(|update| update.ts < latest), block.updates.len());
                    held.push(Block {
                        updates: block.updates[tie..].into(),
                        others: block.others.slice(tie, rows - tie),
                    });
                    output
                        .send(Block { updates: block.updates[..tie].into(), others: block.others.slice(0, tie) })
                        .await?;
                }
            }
            if is_end {
                return Ok(());
            }
        }
    })
}

/// Sorts by time and then by arrival, with each update as a column of bytes.
fn by_time(blocks: Results<Block>, others: &SchemaRef, job: Job) -> Results<Block> {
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
    let unpacked = sort_rows::by_time(packed.boxed(), schema, Clock::WHOLE_NUMBERS, job).map(move |batch| {
        let batch = batch?;
        let updates =
            batch.column(1).as_fixed_size_binary().iter().flatten().map(bytemuck::pod_read_unaligned).collect();
        Ok(Block { updates, others: batch_of(&others, batch.columns()[2..].to_vec(), batch.num_rows())? })
    });
    unpacked.boxed()
}
