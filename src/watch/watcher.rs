//! Turning source events into alerts, and the state that is kept between events.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Int64Type};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::Result;
use perennial_core::time::clock::Tick;
use perennial_io::batch::compacted;
use perennial_io::live::source::{LiveRows, SourceEvent};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::Role;

use super::arrivals::Arrivals;
use super::checkpoint;
use super::intake::{fitted, stream_schema, widened};
use super::options::WatchOptions;
use super::replay::{NewRows, Replay};
use super::state::{Checkpoint, WatchProgress, WatchState};
use super::stream::{Stream, count};

/// The state of a watch, which turns source events into alerts.
pub struct Watcher {
    options: WatchOptions,
    reporter: Arc<dyn Reporter>,
    pub record: WatchProgress,
    /// `None` until the first rows show the stream's columns.
    stream: Option<Stream>,
    replay: Replay,
    arrivals: Arrivals,
    /// Whether the input has ended, and the rows that are held back have yet to be scored.
    is_ending: bool,
}

fn encoded(batch: &RecordBatch) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(batch)?;
    Ok(writer.into_inner()?)
}

fn decoded(bytes: &[u8]) -> Result<RecordBatch> {
    let reader = StreamReader::try_new(bytes, None)?;
    Ok(concat_batches(&reader.schema(), &reader.collect::<Result<Vec<_>, _>>()?)?)
}

/// A lateness as `--lateness` takes it, rounded up.
fn as_flag(lateness: f64, is_seconds: bool) -> String {
    let units = [(86_400.0, "d"), (3600.0, "h"), (60.0, "m")];
    let (length, unit) = units.into_iter().find(|(length, _)| lateness > 10.0 * length).unwrap_or((1.0, "s"));
    if is_seconds {
        format!("--lateness {}{unit}", (lateness / length).ceil())
    } else {
        format!("--lateness {}", lateness.ceil())
    }
}

impl Watcher {
    /// Starts a watch, which goes on from the checkpoint at `path` if there is one. It also returns the alerts that the
    /// last run could not deliver.
    pub fn new(
        options: WatchOptions,
        path: Option<&Path>,
        reporter: Arc<dyn Reporter>,
    ) -> Result<(Self, Vec<RecordBatch>)> {
        let saved = path.map(|path| checkpoint::read(path, &options.flags())).transpose()?.flatten();
        let (record, replay, arrivals) = Default::default();
        let mut watcher = Self { options, reporter, record, stream: None, replay, arrivals, is_ending: false };
        let Some(Checkpoint { state, dictionary, memory, window }) = saved else { return Ok((watcher, Vec::new())) };
        let waiting = decoded(&state.waiting)?;
        let mut stream = Stream::new(waiting.schema(), &watcher.options)?;
        stream.set_times(&watcher.options, state.record.usual_lateness)?;
        stream.reorder.watermark = state.watermark;
        stream.reorder.restore(waiting)?;
        stream.scorer.restore(memory, &window, &dictionary.load());
        let updates = counted(stream.scorer.memory.stats.updates, "update");
        watcher.reporter.note(&format!("going on from the checkpoint, after {updates}"));
        (watcher.record, watcher.stream) = (state.record, Some(stream));
        Ok((watcher, state.unprinted.iter().map(|bytes| decoded(bytes)).collect::<Result<_>>()?))
    }

    /// Takes one event from the source. Call `next_alerts` until it gives none, before anything else.
    pub fn take(&mut self, event: SourceEvent) -> Result<()> {
        match event {
            SourceEvent::Bad(..) if self.replay.is_under_way() => {}
            SourceEvent::Bad(rows, example) => self.count_bad(rows, example),
            SourceEvent::Piped(piped) if piped.rows.num_rows() == 0 => {}
            SourceEvent::Piped(piped) => {
                self.prepare_for(&piped)?;
                let Some(stream) = &self.stream else { return Ok(()) };
                let batch = fitted(&piped.rows, &stream.reorder.schema, &piped.origin)?;
                let ticks = stream.spec.clock.ticks(batch.column(0))?;
                let new = self.replay.take(
                    batch,
                    &ticks,
                    (&mut self.record.piped, &stream.reorder),
                    self.reporter.as_ref(),
                )?;
                self.queue(new);
            }
            SourceEvent::Stored(stored, change) => {
                self.record.files.advance(change);
                for rows in &stored {
                    self.prepare_for(rows)?;
                }
                let Some((schema, clock)) =
                    self.stream.as_ref().map(|stream| (Arc::clone(&stream.reorder.schema), stream.spec.clock))
                else {
                    return Ok(());
                };
                let mut batches = Vec::new();
                for LiveRows { rows, origin, .. } in stored {
                    match fitted(&rows, &schema, &origin) {
                        Ok(batch) => batches.push(batch),
                        Err(error) => self.count_bad(rows.num_rows() as u64, Some(error.message().into())),
                    }
                }
                self.arrivals = Arrivals::by_time(batches, clock)?;
            }
        }
        Ok(())
    }

    /// Takes note that no more rows will come. Call `next_alerts` until it gives none.
    pub fn finish(&mut self) -> Result<()> {
        let new = self.replay.finish(&mut self.record.piped, self.reporter.as_ref())?;
        self.queue(new);
        self.is_ending = true;
        Ok(())
    }

    fn queue(&mut self, new: NewRows) {
        count(self.reporter.as_ref(), &mut self.record.late, new.late, |total| {
            format!("skipped {} so far, as the input starts before the checkpoint's time", counted(total, "late row"))
        });
        self.arrivals = Arrivals::in_turn(new.batches);
    }

    fn count_bad(&mut self, rows: u64, example: Option<String>) {
        count(self.reporter.as_ref(), &mut self.record.bad, rows, |total| {
            let example = example.map_or(String::new(), |example| format!("; {example}"));
            format!("skipped {} so far{example}", counted(total, "bad or incomplete row"))
        });
    }

    /// Gives the stream columns that hold `rows`, and the lateness that their format calls for.
    fn prepare_for(&mut self, rows: &LiveRows) -> Result<()> {
        let stream = match &mut self.stream {
            Some(stream) => stream,
            none => none.insert(Stream::new(stream_schema(rows.rows.schema_ref()), &self.options)?),
        };
        if let Some(schema) = widened(&stream.reorder.schema, rows.rows.schema_ref()) {
            stream.reorder.restore(fitted(&stream.reorder.waiting(Tick::MAX)?, &schema, "the stream")?)?;
        }
        if rows.usual_lateness > self.record.usual_lateness {
            self.record.usual_lateness = rows.usual_lateness;
            if self.options.lateness.is_none() {
                self.reporter.note(&format!(
                    "this log has a row when its connection ends, so rows are held for {} minutes of its time; --lateness changes that",
                    rows.usual_lateness / 60
                ));
            }
        }
        stream.set_times(&self.options, self.record.usual_lateness)
    }

    /// Scores some of the rows that have been taken, and returns their alerts, which may be none. It returns `None` once
    /// all have been dealt with.
    pub fn next_alerts(&mut self) -> Result<Option<RecordBatch>> {
        let (Some(stream), record, reporter) = (&mut self.stream, &mut self.record, self.reporter.as_ref()) else {
            return Ok(None);
        };
        let time = |tick: Tick| stream.spec.time_text(tick).unwrap_or_default();
        if let Some(batch) = self.arrivals.next()? {
            let ops = stream.columns.get(Role::Op).filter(|_| self.options.read.end_ts.is_some());
            let ops = ops.map(|at| cast(batch.column(at), &DataType::Int64)).transpose()?;
            let is_end = |row: usize| ops.as_ref().is_some_and(|ops| ops.as_primitive::<Int64Type>().value(row) < 0);
            let ticks = stream.spec.clock.ticks(batch.column(0))?;
            let is_stray = |row: usize| self.arrivals.first_stray.is_some_and(|first| ticks[row] >= first);
            let mut admission = stream.reorder.admit(batch.clone(), &ticks, |row| is_end(row) || is_stray(row));
            admission.set_aside.extend((0..ticks.len()).filter(|&row| is_stray(row)).map(|row| ticks[row]));
            record.needed_lateness =
                admission.late.iter().map(|&(_, needed)| needed).fold(record.needed_lateness, f64::max);
            let flag = || as_flag(record.needed_lateness, stream.spec.ts_type.is_temporal());
            count(reporter, &mut record.late, admission.late.len() as u64, |total| {
                let (rows, example) = (counted(total, "late row"), time(admission.late[0].0));
                let (tick, behind) = admission.late[0];
                let latest = time(stream.spec.clock.after(tick, behind));
                format!(
                    "skipped {rows} so far, such as one at {example} after one at {latest}; {} would have kept them",
                    flag()
                )
            });
            count(reporter, &mut record.set_aside, admission.set_aside.len() as u64, |total| {
                let (rows, example) = (counted(total, "row"), time(admission.set_aside[0]));
                format!(
                    "set aside {rows} so far that lay far ahead of the next, such as one at {example}; each waits for its time"
                )
            });
        } else if std::mem::take(&mut self.is_ending) {
            let wrong = stream.reorder.release_all();
            if let Some(&first) = wrong.first() {
                reporter.warn(&format!(
                    "left out {} far in the future, from {} on",
                    counted(wrong.len() as u64, "row"),
                    time(first)
                ));
                record.bad += wrong.len() as u64;
            }
        } else {
            return Ok(None);
        }
        stream.score(&mut self.options, record, reporter).map(Some)
    }

    /// Writes a checkpoint to `path`, with the alerts that are `unprinted`, unless no rows have come yet. Returns whether
    /// it did.
    pub fn write_checkpoint<'a>(&self, path: &Path, unprinted: impl Iterator<Item = &'a RecordBatch>) -> Result<bool> {
        let Some(Stream { reorder, scorer, .. }) = &self.stream else { return Ok(false) };
        let state = WatchState {
            flags: self.options.flags(),
            record: self.record.clone(),
            waiting: encoded(&reorder.waiting(Tick::MAX)?)?,
            unprinted: unprinted
                .filter(|alerts| alerts.num_rows() > 0)
                .map(|alerts| encoded(&compacted(alerts)?))
                .collect::<Result<_>>()?,
            watermark: reorder.watermark.clone(),
        };
        checkpoint::write(state, scorer, path).map(|()| true)
    }

    /// Writes the current persistence table to `path` as Parquet, unless no rows have come yet.
    pub fn write_snapshot(&self, path: &Path) -> Result<()> {
        self.stream.as_ref().map_or(Ok(()), |stream| stream.write_snapshot(path, &self.options))
    }

    /// A line for the user that counts the updates, snippets and alerts, and what was skipped.
    pub fn summary(&self) -> String {
        let (record, memory) = (&self.record, self.stream.as_ref().map(|stream| &stream.scorer.memory));
        let counts = [
            counted(memory.map_or(0, |memory| memory.stats.updates), "update"),
            counted(memory.map_or(0, |memory| memory.snippets.len() as u64), "snippet"),
            counted(record.alerts, "alert"),
            counted(record.late, "late row"),
            counted(record.bad, "bad row"),
        ];
        let held = self.stream.as_ref().map_or(0, |stream| stream.reorder.held() as u64);
        let more =
            [(held, "row", "held back"), (record.dropped, "snippet", "dropped"), (record.at_hubs, "update", "at hubs")];
        let more = more
            .into_iter()
            .filter(|&(count, ..)| count > 0)
            .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)));
        let summary = counts.into_iter().chain(more).collect::<Vec<_>>().join(", ");
        match self.stream.as_ref().filter(|_| record.needed_lateness > 0.0) {
            Some(stream) => format!(
                "{summary}; {} would have kept the late rows",
                as_flag(record.needed_lateness, stream.spec.ts_type.is_temporal())
            ),
            None => summary,
        }
    }
}
