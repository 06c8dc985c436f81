//! Passing over the rows on stdin that an earlier run has read.
//!
//! Input that starts with the very first row again is passed over by count. Input that starts anywhere else in the past,
//! as the current file of a rotated log does, is held until it reaches the rows that were read last.

use std::collections::VecDeque;

use arrow::array::RecordBatch;
use arrow::util::display::{ArrayFormatter, FormatOptions, array_value_to_string};
use datafusion::common::{Result, exec_err};
use perennial_core::hash::hash;
use perennial_core::time::clock::Tick;
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;

use super::reorder::Reorder;

/// So many of the last rows are remembered. It is a round value, more than a log repeats by itself.
const LAST_ROWS: usize = 64;
/// So many rows in a row that are newer than all before show that no repeat is left. It is a round value.
const NEW_ROWS: usize = 3;

/// What has been read from stdin in all runs.
#[derive(Debug, Clone, Default)]
pub struct StdinProgress {
    pub first_row: Vec<String>,
    pub rows: u64,
    pub times_digest: u64,
    /// The digests of the last rows.
    pub last_rows: VecDeque<u64>,
}

fn digest(before: u64, ticks: &[Tick]) -> u64 {
    ticks.iter().fold(before, |digest, &tick| hash(&[digest, tick as u64]))
}

/// A digest of the time, the source and the destination of each row.
fn row_digests(batch: &RecordBatch) -> Result<Vec<u64>> {
    let options = FormatOptions::new();
    let columns = batch.columns()[..3].iter().map(|column| ArrayFormatter::try_new(column, &options));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    let of_row = |row: usize| {
        let cells = columns.iter().map(|column| column.value(row).to_string());
        cells.fold(0, |digest, cell| cell.bytes().fold(hash(&[digest]), |digest, byte| hash(&[digest, byte.into()])))
    };
    Ok((0..batch.num_rows()).map(of_row).collect())
}

impl StdinProgress {
    /// Records rows that are new.
    fn record(&mut self, batch: &RecordBatch, ticks: &[Tick]) -> Result<()> {
        if self.rows == 0 && !ticks.is_empty() {
            self.first_row = first_row(batch)?;
        }
        self.rows += ticks.len() as u64;
        self.times_digest = digest(self.times_digest, ticks);
        let last = ticks.len().min(LAST_ROWS);
        self.last_rows.extend(row_digests(&batch.slice(ticks.len() - last, last))?);
        self.last_rows.drain(..self.last_rows.len().saturating_sub(LAST_ROWS));
        Ok(())
    }
}

fn first_row(batch: &RecordBatch) -> Result<Vec<String>> {
    Ok(batch.columns().iter().map(|column| array_value_to_string(column, 0)).collect::<Result<_, _>>()?)
}

/// Whether the input of this run repeats that of earlier ones.
#[derive(Default)]
pub enum Replay {
    #[default]
    NotBegun,
    /// It started over, and has repeated this many rows, whose times have this digest.
    FromTheStart(u64, u64),
    Searching(Search),
    Over,
}

/// A search for the rows that were read last.
#[derive(Default)]
pub struct Search {
    /// The rows so far, with their times. Batches that are wholly late are dropped from the front, and only counted.
    held: VecDeque<(RecordBatch, Vec<Tick>)>,
    dropped: usize,
    rows: usize,
    recent: VecDeque<u64>,
    /// The longest match so far, and the rows up to its end.
    best: (usize, usize),
    new_in_a_row: usize,
}

/// Rows that no earlier run has read.
#[derive(Default)]
pub struct NewRows {
    pub batches: Vec<RecordBatch>,
    /// How many more there were, which are too late to be scored.
    pub late: u64,
}

impl Replay {
    /// Whether the input may still be repeating rows.
    pub fn is_under_way(&self) -> bool {
        matches!(self, Self::FromTheStart(..) | Self::Searching(_))
    }

    /// Takes a batch, which must not be empty, and returns the rows that are now known to be new.
    pub fn take(
        &mut self,
        batch: RecordBatch,
        ticks: &[Tick],
        (progress, reorder): (&mut StdinProgress, &Reorder),
        reporter: &dyn Reporter,
    ) -> Result<NewRows> {
        if matches!(self, Self::NotBegun) {
            *self = if progress.rows > 0 && first_row(&batch)? == progress.first_row {
                reporter.note(&format!(
                    "the input starts over, so the {} in the checkpoint are passed over",
                    counted(progress.rows, "row")
                ));
                Self::FromTheStart(0, 0)
            } else if !progress.last_rows.is_empty()
                && Some(ticks[0]) <= reorder.watermark.arrived.max(reorder.watermark.ahead.last().copied())
            {
                Self::Searching(Search::default())
            } else {
                Self::Over
            };
        }
        let mut repeats = 0;
        match self {
            Self::Searching(search) => {
                let is_over = search.take(batch, ticks, progress, reorder)?;
                return if is_over { self.finish(progress, reporter) } else { Ok(NewRows::default()) };
            }
            Self::FromTheStart(rows, so_far) => {
                repeats = (progress.rows - *rows).min(ticks.len() as u64) as usize;
                (*rows, *so_far) = (*rows + repeats as u64, digest(*so_far, &ticks[..repeats]));
                if *rows == progress.rows {
                    if *so_far != progress.times_digest {
                        return exec_err!(
                            "the input starts as the checkpoint's did, but then differs; give it a checkpoint of its own"
                        );
                    }
                    *self = Self::Over;
                }
            }
            _ => {}
        }
        let batch = batch.slice(repeats, ticks.len() - repeats);
        progress.record(&batch, &ticks[repeats..])?;
        Ok(NewRows { batches: vec![batch], late: 0 })
    }

    /// Ends any search, and returns the rows that it held and that are new.
    pub fn finish(&mut self, progress: &mut StdinProgress, reporter: &dyn Reporter) -> Result<NewRows> {
        let Self::Searching(Search { held, dropped, best: (_, repeats), .. }) = std::mem::replace(self, Self::Over)
        else {
            return Ok(NewRows::default());
        };
        if repeats > 0 {
            reporter.note(&format!(
                "the input repeats {} that the checkpoint has, which are passed over",
                counted(repeats as u64, "row")
            ));
        }
        let (mut new, mut to_pass) = (
            NewRows { batches: Vec::new(), late: dropped.saturating_sub(repeats) as u64 },
            repeats.saturating_sub(dropped),
        );
        for (batch, ticks) in held {
            let passed = to_pass.min(ticks.len());
            to_pass -= passed;
            let batch = batch.slice(passed, ticks.len() - passed);
            progress.record(&batch, &ticks[passed..])?;
            new.batches.push(batch);
        }
        Ok(new)
    }
}

impl Search {
    /// Takes a batch, and returns whether the search is over.
    fn take(
        &mut self,
        batch: RecordBatch,
        ticks: &[Tick],
        progress: &StdinProgress,
        reorder: &Reorder,
    ) -> Result<bool> {
        let (last_rows, mut is_over) = (&progress.last_rows, false);
        let latest = reorder.watermark.arrived.max(reorder.watermark.ahead.last().copied());
        for (digest, &tick) in row_digests(&batch)?.into_iter().zip(ticks) {
            self.rows += 1;
            self.recent.push_front(digest);
            self.recent.truncate(last_rows.len());
            // All the rows so far must match, or as many as are remembered.
            if self.recent.len() > self.best.0 && self.recent.iter().zip(last_rows.iter().rev()).all(|(a, b)| a == b) {
                self.best = (self.recent.len(), self.rows);
            }
            self.new_in_a_row = if Some(tick) > latest { self.new_in_a_row + 1 } else { 0 };
            is_over = self.best.0 == last_rows.len() || self.new_in_a_row == NEW_ROWS;
            if is_over {
                break;
            }
        }
        if self.held.is_empty() && ticks.iter().all(|&tick| reorder.is_late(tick)) {
            self.dropped += ticks.len();
        } else {
            self.held.push_back((batch, ticks.into()));
        }
        Ok(is_over)
    }
}
