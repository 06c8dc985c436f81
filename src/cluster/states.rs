//! The fused plan's shuffle: one state for each snippet and range of time, packed a kilobyte to a row.
//!
//! Each task numbers names in its own way. So it first sends every partition its dictionary, and it
//! chooses a snippet's partition by a hash of the names themselves.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, LargeBinaryBuilder, RecordBatch, UInt8Array, UInt32Array, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt8Type, UInt32Type};
use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::aggregate::merge::MergedStates;
use perennial_core::aggregate::records::{PartitionWriter, write_state};
use perennial_core::graph::dictionary::{Dictionary, EdgeKey};
use perennial_core::graph::translate::{SavedDictionary, Translator};
use perennial_core::hash::hash;
use perennial_core::measure::persistence::PersistenceState;
use perennial_core::time::clock::Tick;

use super::tokens;
use crate::operators::mining::MiningPlan;
use crate::operators::options::{Spec, View};
use crate::operators::persistence::aggregation::{PartialStates, SEGMENT_BYTES, SegmentList, merge_budget};
use crate::operators::persistence::merge::FinalMerge;
use crate::operators::persistence::rows::Scoring;
use crate::operators::persistence::segment::Segment;
use crate::operators::persistence::strategy::aggregate;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{InputDistribution, Operator, required};
use crate::runtime::spill::SpillManager;
use crate::runtime::tasks::{ResultStream, pause, spawn};

/// A row is closed once it has this many 64-bit words. Ballista batches rows by count, so each must be small, and a
/// kilobyte is a round value.
const ROW_WORDS: usize = 128;
/// The `size` of the rows that hold the header.
const HEADER: u8 = 0;

/// What a range sends before its states: its first and last time, and its dictionary.
type Header = (Option<(Tick, Tick)>, SavedDictionary);

/// The columns of the shuffle: the range, the snippets' size, the packed states and the token.
pub fn schema() -> SchemaRef {
    let own = [("range", DataType::UInt32), ("size", DataType::UInt8), ("states", DataType::LargeBinary)];
    let own = own.into_iter().map(|(name, data_type)| Field::new(name, data_type, false));
    Schema::new(own.chain([tokens::field()]).collect::<Vec<_>>()).into()
}

fn garbled(error: postcard::Error) -> DataFusionError {
    datafusion::common::internal_datafusion_err!("a range's header is garbled: {error}")
}

#[derive(Default)]
struct Packet {
    bytes: LargeBinaryBuilder,
    tokens: Vec<u64>,
}

impl Packet {
    fn push(&mut self, bytes: &[u8], token: u64) {
        self.bytes.append_value(bytes);
        self.tokens.push(token);
    }

    fn batch(mut self, range: u32, size: u8) -> Result<RecordBatch> {
        let columns: Vec<ArrayRef> = vec![
            Arc::new(UInt32Array::from_value(range, self.tokens.len())),
            Arc::new(UInt8Array::from_value(size, self.tokens.len())),
            Arc::new(self.bytes.finish()),
            Arc::new(UInt64Array::from(self.tokens)),
        ];
        Ok(RecordBatch::try_new(schema(), columns)?)
    }
}

/// Aggregates one range of time, and gives its persistence states for the partitions that have the tokens
/// `destinations`.
pub fn of_range(
    mining: MiningPlan,
    range: u32,
    destinations: Vec<u64>,
    edges: Option<ResultStream<RecordBatch>>,
    exec: ExecContext,
) -> ResultStream<RecordBatch> {
    spawn(2, |output| async move {
        let PartialStates { by_size, extent, dictionary } = aggregate(&mining, edges, &exec).await?;
        let (states, bytes) = (exec.counter("states_shuffled"), exec.counter("bytes_shuffled"));
        let send = |packet: Packet, size: u8| {
            bytes.add(packet.bytes.values_slice().len());
            let (batch, output) = (packet.batch(range, size), &output);
            async move { output.send(batch?).await }
        };
        let header = postcard::to_stdvec::<Header>(&(extent, SavedDictionary::of(&dictionary))).map_err(garbled)?;
        for &token in &destinations {
            let mut packet = Packet::default();
            for chunk in header.chunks(ROW_WORDS * 8) {
                packet.push(chunk, token);
            }
            send(packet, HEADER).await?;
        }
        let name_hashes = name_hashes(&dictionary);
        for mut merge in by_size.into_iter().zip(1..).flat_map(|(list, size)| FinalMerge::all(list.segments, size)) {
            while let Some(merged) = merge.next(mining.spec.clock, merge_budget(&exec)).await? {
                states.add(merged.states.len());
                send(packed(&merged, &dictionary, &name_hashes, &destinations), merged.size as u8).await?;
                pause().await;
            }
        }
        Ok(())
    })
}

/// For each name that is not its own id, a number that depends only on its text.
fn name_hashes(dictionary: &Dictionary) -> Vec<u64> {
    let names = dictionary.names.read();
    let of_text = |name: &str| name.bytes().fold(0, |digest, byte| hash(&[digest ^ u64::from(byte)]));
    (0..names.len() as u32).map(|index| names.with_text(index << 1 | 1, of_text)).collect()
}

fn packed(merged: &MergedStates, dictionary: &Dictionary, name_hashes: &[u64], destinations: &[u64]) -> Packet {
    let reader = dictionary.reader();
    let of_name = |id: u32| if id & 1 == 0 { id.into() } else { name_hashes[id as usize >> 1] };
    let with_code = |digest: u64, &code: &EdgeKey| {
        let [src, dst, kind] = reader.edge(code);
        hash(&[digest ^ of_name(src) ^ of_name(dst).rotate_left(32) ^ of_name(reader.rel(kind))])
    };
    let words = |state: &PersistenceState| merged.size + if state.frequency == 1 { 1 } else { PersistenceState::WORDS };
    let bytes = LargeBinaryBuilder::with_capacity(0, 8 * merged.states.iter().map(words).sum::<usize>());
    let (mut packet, mut rows) = (Packet { bytes, tokens: Vec::new() }, vec![Vec::new(); destinations.len()]);
    for (row, state) in merged.states.iter().enumerate() {
        let destination =
            (((merged.key(row).iter().fold(0, with_code) >> 32) * destinations.len() as u64) >> 32) as usize;
        let words = &mut rows[destination];
        write_state(words, merged.key(row), state);
        if words.len() >= ROW_WORDS {
            packet.push(bytemuck::cast_slice(words), destinations[destination]);
            words.clear();
        }
    }
    let rest = rows.iter().zip(destinations).filter(|(words, _)| !words.is_empty());
    for (words, &token) in rest {
        packet.push(bytemuck::cast_slice(words), token);
    }
    packet
}

/// The operator that merges each snippet's states in order of time, and scores them.
#[derive(Debug)]
pub struct MergeStates {
    pub spec: Spec,
    pub scoring: Scoring,
}

/// What has come from one range. Its rows arrive in the order that they were sent.
#[derive(Default)]
struct Sender {
    header: Vec<u8>,
    dictionary: Option<Dictionary>,
    by_size: BTreeMap<usize, SegmentList>,
}

impl Operator for MergeStates {
    fn name(&self) -> &'static str {
        "MergeStatesExec"
    }

    fn details(&self) -> Vec<String> {
        self.scoring.output.details()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scoring.output.schema)
    }

    fn distribution(&self) -> InputDistribution {
        InputDistribution::ByLastColumn
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let batches = required(input)?;
        let rows = async move {
            self.receive(batches, &exec).await.map(|partial| self.scoring.rows(partial, &self.spec, &exec))
        };
        Ok(stream::once(rows).try_flatten().boxed())
    }
}

impl MergeStates {
    async fn receive(&self, mut batches: ResultStream<RecordBatch>, exec: &ExecContext) -> Result<PartialStates> {
        let (dictionary, spill_manager) = (self.spec.dictionary(), SpillManager::new(exec, "the tallies"));
        let (mut senders, mut writer) = (BTreeMap::<u32, Sender>::new(), PartitionWriter::default());
        while let Some(batch) = batches.try_next().await? {
            let (ranges, sizes) =
                (batch.column(0).as_primitive::<UInt32Type>(), batch.column(1).as_primitive::<UInt8Type>());
            let rows: Vec<_> = ranges
                .values()
                .iter()
                .zip(sizes.values())
                .zip(batch.column(2).as_binary::<i64>().iter().flatten())
                .collect();
            for run in rows.chunk_by(|a, b| a.0 == b.0) {
                let ((range, &size), pieces) = (run[0].0, run.iter().map(|(_, bytes)| *bytes));
                let sender = senders.entry(*range).or_default();
                match size {
                    HEADER => {
                        for piece in pieces {
                            sender.header.extend_from_slice(piece);
                        }
                    }
                    _ => self.absorb(sender, size.into(), pieces, (&dictionary, &mut writer, &spill_manager))?,
                }
            }
            pause().await;
        }
        let by_size = (0..self.spec.options.max_size).map(|_| SegmentList::default()).collect();
        let mut partial = PartialStates { by_size, extent: None, dictionary };
        for sender in senders.into_values() {
            if let (Some((first, last)), _) =
                postcard::take_from_bytes::<Option<(Tick, Tick)>>(&sender.header).map_err(garbled)?
            {
                partial.extent = Some((partial.extent.map_or(first, |(earlier, _)| earlier), last));
            }
            for (size, list) in sender.by_size {
                for segment in list.segments {
                    partial.by_size[size - 1].push(segment);
                }
            }
        }
        Ok(partial)
    }

    fn absorb<'a>(
        &self,
        sender: &mut Sender,
        size: usize,
        pieces: impl Iterator<Item = &'a [u8]>,
        (dictionary, writer, spill_manager): (&Dictionary, &mut PartitionWriter, &SpillManager),
    ) -> Result<()> {
        let theirs = match &mut sender.dictionary {
            Some(theirs) => theirs,
            none => none.insert(postcard::from_bytes::<Header>(&sender.header).map_err(garbled)?.1.load()),
        };
        let mut translator = Translator::new(theirs, dictionary, self.spec.options.view == View::Label);
        let (list, mut words) = (sender.by_size.entry(size).or_default(), Vec::new());
        for (at, piece) in pieces.enumerate() {
            words.clear();
            words.extend(piece.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word)));
            writer.add_translated(size, &words, |code| translator.code(code));
            if at % 256 == 255
                && writer.bytes() >= SEGMENT_BYTES
                && let Some(segment) = Segment::seal(writer, spill_manager)?
            {
                list.push(segment);
            }
        }
        if let Some(segment) = Segment::seal(writer, spill_manager)? {
            list.push(segment);
        }
        Ok(())
    }
}
