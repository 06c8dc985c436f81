//! `synthetic_edges`: a seeded stream with skewed degrees, a daily rhythm, replies, and planted activity.
//!
//! A row's time follows from its number, and each block of rows has its own generator. So any part
//! of the stream can be made without the rest.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewArray, TimestampMillisecondArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use rand::{Rng, RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::batch::batch_of;
use crate::error::Result;
use crate::source::{ReadRequest, Source, SourceDescriptor, Split, Splits, SyntheticOptions};

/// The start of the stream, which is 2024-01-01, a Monday.
const START_MS: i64 = 1_704_067_200_000;
const DAY_MS: f64 = 86_400_000.0;
/// The rows in a block, which is one batch. It is a round value. Each block has its own generator, so changing it
/// changes the stream.
const BLOCK_ROWS: u64 = 8192;
/// The blocks in a split, which is one thread's unit of work. It is a round value, and does not affect the rows.
const BLOCKS_PER_SPLIT: u64 = 32;
/// The steps in the table of the daily rhythm. It is a round value: one for every five minutes, on average.
const RHYTHM_STEPS: usize = 288;
/// The most planted edges of each kind. It is a round value, and small streams have fewer.
const MAX_PLANTED: u64 = 8;

#[derive(Debug)]
struct Plant {
    kind: &'static str,
    /// The planted edge's source. Its destination is the node numbered one less.
    src: u64,
    /// The numbers of the rows at which the edge occurs, in ascending order.
    rows: Vec<u64>,
}

/// The source behind `synthetic_edges`, which generates its rows as they are read.
#[derive(Debug)]
pub struct Synthetic {
    options: SyntheticOptions,
    /// The share of the day that has passed when each share of its rows has.
    rhythm: Vec<f64>,
    plants: Vec<Plant>,
}

impl Synthetic {
    /// Sets up the stream that `options` describe, and chooses its planted activity.
    pub fn new(options: SyntheticOptions) -> Self {
        let passed = |step| step as f64 / RHYTHM_STEPS as f64;
        // Rows are densest at noon.
        let rhythm = (0..=RHYTHM_STEPS).map(|step| passed(step) + 0.7 * (TAU * passed(step)).sin() / TAU).collect();
        let mut stream = Self { options, rhythm, plants: Vec::new() };
        let SyntheticOptions { rows, nodes, seed, .. } = options;
        let mut random = Pcg64Mcg::seed_from_u64(!seed);
        for plant in 0..MAX_PLANTED.min(rows / 2000).min(nodes / 4) {
            let (visits, span) = (random.random_range(12..40), stream.time_ms(rows - 1, 0.0) - START_MS);
            let visit =
                |visit| stream.row_at(START_MS + (span as f64 * (visit as f64 + 0.01) / (visits as f64 + 0.02)) as i64);
            // Each plant has rows of its own, so that none takes another's visit.
            let own_row = |row: u64| row.min(rows - MAX_PLANTED) / MAX_PLANTED * MAX_PLANTED + plant;
            let mut visits: Vec<u64> = (0..=visits).map(|at| own_row(visit(at))).collect();
            visits.dedup();
            stream.plants.push(Plant { kind: "subtle", src: nodes - 1 - 2 * plant, rows: visits });

            let length = random.random_range(60..120) * (rows / 100_000).clamp(1, 3);
            let start = random.random_range(0..rows - 4 * length);
            let burst = (0..length).map(|at| start + 4 * at + random.random_range(0..4)).collect();
            stream.plants.push(Plant { kind: "bursty", src: nodes - 2 - 2 * plant, rows: burst });
        }
        // Subtle visits come last, and so win a row that a burst also wants.
        stream.plants.sort_by_key(|plant| plant.kind);
        stream
    }

    /// The time of a row, moved towards the next row's by `jitter`, which is in [0, 1).
    #[inline]
    fn time_ms(&self, row: u64, jitter: f64) -> i64 {
        let (day, in_day) = (row / self.options.per_day, row % self.options.per_day);
        self.time_in_day_ms(day, in_day, jitter)
    }

    #[inline]
    fn time_in_day_ms(&self, day: u64, in_day: u64, jitter: f64) -> i64 {
        let steps = (in_day as i64 as f64 + jitter) * (RHYTHM_STEPS as f64 / self.options.per_day as f64);
        let step = (steps as i64 as usize).min(RHYTHM_STEPS - 1);
        let share = self.rhythm[step] + (self.rhythm[step + 1] - self.rhythm[step]) * (steps - step as i64 as f64);
        START_MS + day as i64 * DAY_MS as i64 + (share * DAY_MS) as i64
    }

    /// The first row whose time cannot be before `time_ms`.
    fn row_at(&self, time_ms: i64) -> u64 {
        let (mut low, mut high) = (0, self.options.rows);
        while low < high {
            let middle = u64::midpoint(low, high);
            if self.time_ms(middle, 0.0) < time_ms { low = middle + 1 } else { high = middle }
        }
        low
    }

    fn block(&self, block: u64, columns: &[usize], schema: &SchemaRef) -> Result<RecordBatch> {
        let rows = block * BLOCK_ROWS..self.options.rows.min((block + 1) * BLOCK_ROWS);
        let (times, mut src, mut dst) = self.background(block, rows.clone());
        let mut planted = Vec::new();
        for plant in &self.plants {
            let from = plant.rows.partition_point(|&row| row < rows.start);
            for at in
                plant.rows[from..].iter().take_while(|&&row| row < rows.end).map(|row| (row - rows.start) as usize)
            {
                (src[at], dst[at]) = (plant.src as i64, plant.src as i64 - 1);
                planted.push((at, plant.kind));
            }
        }
        let made: [ArrayRef; 3] = [
            Arc::new(TimestampMillisecondArray::from(times)),
            Arc::new(Int64Array::from(src)),
            Arc::new(Int64Array::from(dst)),
        ];
        let column = |&at: &usize| -> ArrayRef {
            match at {
                0..3 => Arc::clone(&made[at]),
                3 => Arc::new(Int64Array::from_iter_values(rows.start as i64..rows.end as i64)),
                _ => {
                    let mut kinds = vec![None; made[0].len()];
                    for &(at, kind) in &planted {
                        kinds[at] = Some(kind);
                    }
                    Arc::new(StringViewArray::from(kinds))
                }
            }
        };
        Ok(batch_of(schema, columns.iter().map(column).collect(), made[0].len())?)
    }

    fn background(&self, block: u64, rows: Range<u64>) -> (Vec<i64>, Vec<i64>, Vec<i64>) {
        let SyntheticOptions { nodes, per_day, seed, .. } = self.options;
        let mut random = Pcg64Mcg::seed_from_u64(scrambled(seed) ^ block);
        // A uniform number cubed: low nodes are the busy ones.
        let skewed = |bits: u64| {
            let uniform = bits & 0xffff_ffff;
            let times = |share: u64| (uniform * share) >> 32;
            ((times(times(uniform)) * nodes) >> 32) as i64
        };
        let planted_from = (nodes - self.plants.len() as u64) as i64;
        let count = (rows.end - rows.start) as usize;
        let (mut times, mut src, mut dst) = (vec![0; count], vec![0; count], vec![0; count]);
        let (mut day, mut in_day) = (rows.start / per_day, rows.start % per_day);
        for at in 0..count {
            let (draw, choice) = (random.next_u64(), random.next_u64());
            times[at] = self.time_in_day_ms(day, in_day, f64::from(choice as u16) / 65_536.0);
            (day, in_day) = if in_day + 1 == per_day { (day + 1, 0) } else { (day, in_day + 1) };
            // One row in five answers a recent one, and one in ten passes it on.
            let (recent, habit) = (at.saturating_sub(1 + (choice >> 16) as usize % 8), (choice >> 24) as u8);
            let (answers, follows) = (at > 0 && habit < 51, at > 0 && habit < 77);
            let from = if follows { dst[recent] } else { skewed(draw) };
            // Mostly one of the sender's few usual contacts.
            let contact = scrambled(seed ^ ((from as u64) << 4 | u64::from(((choice >> 40) | 0x80).trailing_zeros())));
            let chosen = skewed(if (choice >> 32) as u8 > 50 { contact } else { draw >> 32 });
            let to = if answers { src[recent] } else { chosen };
            let is_taken = to == from || (from >= planted_from && to == from - 1);
            (src[at], dst[at]) = (
                from,
                if !is_taken {
                    to
                } else if from + 1 < nodes as i64 {
                    from + 1
                } else {
                    0
                },
            );
        }
        (times, src, dst)
    }
}

#[inline]
fn scrambled(number: u64) -> u64 {
    perennial_core::hash::hash(&[number])
}

impl Source for Synthetic {
    fn schema(&self) -> SchemaRef {
        let integer = |name| Field::new(name, DataType::Int64, false);
        let ts = Field::new("ts", DataType::Timestamp(TimeUnit::Millisecond, None), false);
        let planted = Field::new("planted", DataType::Utf8View, true);
        Schema::new(vec![ts, integer("src"), integer("dst"), integer("seq"), planted]).into()
    }

    fn label(&self) -> String {
        format!("synthetic_edges(rows => {})", self.options.rows)
    }

    fn descriptor(&self) -> SourceDescriptor {
        SourceDescriptor::Synthetic(self.options)
    }

    fn is_edges(&self) -> bool {
        true
    }

    fn rows(&self) -> Option<u64> {
        Some(self.options.rows)
    }

    fn spans(self: Arc<Self>) -> Result<Vec<crate::source::Span>> {
        let (all, step) = (self.options.rows, (self.options.rows / 1024).max(BLOCK_ROWS));
        let span = |start: u64| {
            let rows = step.min(all - start);
            crate::source::Span { ticks: self.time_ms(start, 0.0)..=self.time_ms(start + rows, 0.0), rows }
        };
        Ok((0..all).step_by(step as usize).map(span).collect())
    }

    fn read(self: Arc<Self>, request: ReadRequest) -> Result<Splits> {
        let schema: SchemaRef = self.schema().project(&request.columns)?.into();
        let first = self.row_at(*request.ticks.start()).saturating_sub(1);
        let end = self.row_at(request.ticks.end().saturating_add(1));
        let blocks = first / BLOCK_ROWS..end.div_ceil(BLOCK_ROWS);
        let splits = blocks.clone().step_by(BLOCKS_PER_SPLIT as usize).map(move |start| {
            let (stream, columns, schema) = (Arc::clone(&self), request.columns.clone(), Arc::clone(&schema));
            let blocks = start..blocks.end.min(start + BLOCKS_PER_SPLIT);
            Ok(Box::new(blocks.map(move |block| stream.block(block, &columns, &schema))) as Split)
        });
        let rows = Some(end.saturating_sub(first));
        Ok(Splits { splits: Box::new(splits), in_time_order: true, rows, finish: Box::new(|_| Ok(())) })
    }
}
