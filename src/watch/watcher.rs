//! Turning source events into alerts, and the state that is kept between events.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, ScalarValue};
use perennial_core::anomaly::scorer::{Scored, Scorer, ScorerSettings};
use perennial_core::error::CoreError;
use perennial_core::graph::translate::SavedDictionary;
use perennial_io::live::source::{SourceEvent, UNSHOWN};
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::{EdgeColumns, Role};
use perennial_udfs::argument::described;
use perennial_udfs::time_argument;

use super::checkpoint;
use super::intake::{fitted, stream_schema};
use super::reorder::Reorder;
use super::state::{Checkpoint, WatchProgress};
use crate::operators::anomalies::rows::{self, Rows};
use crate::operators::options::{SnippetOptions, Spec};
use crate::operators::output::OutputPlan;
use crate::scan::encode::Encoder;

/// What a watch scores and how, and which rows it gives as alerts.
pub struct WatchOptions {
    pub snippets: SnippetOptions,
    pub settings: ScorerSettings,
    pub lateness: ScalarValue,
    pub max_snippets: Option<usize>,
    pub min_level: u8,
}

impl WatchOptions {
    fn flags(&self) -> Vec<(String, String)> {
        let Self { snippets, settings, .. } = self;
        let flags = [
            ("method", settings.method.name().into()),
            ("seed", settings.seed.to_string()),
            ("max-size", snippets.max_size.to_string()),
            ("max-duration", seconds_or_number(&snippets.max_duration)),
            ("view", snippets.view.to_string()),
            ("alpha", settings.exponents.alpha.to_string()),
            ("beta", settings.exponents.beta.to_string()),
            ("gamma", settings.exponents.gamma.to_string()),
            ("lateness", seconds_or_number(&self.lateness)),
        ];
        flags.map(|(flag, value)| (flag.into(), value)).into()
    }
}

fn seconds_or_number(duration: &ScalarValue) -> String {
    match duration {
        ScalarValue::DurationNanosecond(Some(nanoseconds)) => (*nanoseconds as f64 / 1e9).to_string(),
        _ if duration.is_null() => "0".into(),
        _ => described(duration),
    }
}

/// The state of a watch, which turns source events into alerts.
pub struct Watcher {
    options: WatchOptions,
    reporter: Arc<dyn Reporter>,
    pub record: WatchProgress,
    /// `None` until the first rows show the stream's columns.
    stream: Option<Stream>,
}

struct Stream {
    schema: SchemaRef,
    columns: EdgeColumns,
    others: Vec<usize>,
    output: OutputPlan,
    reorder: Reorder,
    spec: Spec,
    scorer: Scorer,
    /// The bytes of the dictionary when it last held only names in use.
    names_in_use: usize,
}

impl Stream {
    fn new(schema: SchemaRef, options: &WatchOptions) -> Result<Self> {
        let spec = Spec::new("watch", &schema, options.snippets.clone())?;
        let columns = EdgeColumns::find("watch", &schema, &spec.options.roles())?;
        let is_shown =
            |&at: &usize| Some(at) != columns.get(Role::Ts) && !schema.field(at).metadata().contains_key(UNSHOWN);
        let others: Vec<usize> = (0..schema.fields().len()).filter(is_shown).collect();
        let lateness = time_argument::duration("watch", "--lateness", &spec.ts_type, &options.lateness)?;
        Ok(Self {
            output: OutputPlan::whole(rows::schema(&spec.ts_type, &schema.project(&others)?)),
            reorder: Reorder::new(Arc::clone(&schema), lateness),
            scorer: Scorer::new(spec.params(), options.settings, Arc::default()),
            names_in_use: 0,
            spec,
            schema,
            columns,
            others,
        })
    }
}

/// Adds to a count, and says so at its first few steps and then each time that it gains a digit.
fn count(reporter: &dyn Reporter, total: &mut u64, more: u64, warning: impl FnOnce(u64) -> String) {
    let before = *total;
    *total += more;
    if more > 0 && (before < 10 || before.ilog10() < total.ilog10()) {
        reporter.warn(&warning(*total));
    }
}

impl Watcher {
    /// Starts a watch, which goes on from the checkpoint at `path` if there is one.
    pub fn new(options: WatchOptions, path: Option<&Path>, reporter: Arc<dyn Reporter>) -> Result<Self> {
        let Some(saved) = path.map(|path| checkpoint::read(path, &options.flags())).transpose()?.flatten() else {
            return Ok(Self { options, reporter, record: WatchProgress::default(), stream: None });
        };
        let waiting = StreamReader::try_new(&saved.waiting[..], None)?;
        let mut stream = Stream::new(waiting.schema(), &options)?;
        let waiting = concat_batches(&stream.schema, &waiting.collect::<Result<Vec<_>, _>>()?)?;
        stream.reorder.watermark = saved.watermark;
        stream.reorder.admit(waiting.clone(), &stream.spec.clock.ticks(waiting.column(0))?);
        stream.scorer.restore(saved.memory.into_owned(), &saved.window, &saved.dictionary.load());
        reporter.note(&format!(
            "going on from the checkpoint, after {}",
            counted(stream.scorer.memory.stats.updates, "update")
        ));
        Ok(Self { options, reporter, record: saved.record, stream: Some(stream) })
    }

    /// Handles one event from the source. Returns a batch of alerts, perhaps empty, if the event had rows.
    pub fn take(&mut self, event: SourceEvent) -> Result<Option<RecordBatch>> {
        match event {
            SourceEvent::File(name, offset) => _ = self.record.files.insert(name, offset),
            SourceEvent::Bad(..) if self.record.piped.is_replaying() => {}
            SourceEvent::Bad(rows, example) => count(self.reporter.as_ref(), &mut self.record.bad, rows, |total| {
                let example = example.map_or(String::new(), |example| format!("; {example}"));
                format!("skipped {} so far{example}", counted(total, "bad or incomplete row"))
            }),
            SourceEvent::Rows(batch, _) if batch.num_rows() == 0 => {}
            SourceEvent::Rows(batch, file) => {
                self.admit(&batch, file)?;
                return self.score();
            }
        }
        Ok(None)
    }

    fn admit(&mut self, batch: &RecordBatch, file: Option<String>) -> Result<()> {
        let stream = match &mut self.stream {
            Some(stream) => stream,
            none => none.insert(Stream::new(stream_schema(batch.schema_ref()), &self.options)?),
        };
        let source = file.as_deref().unwrap_or("stdin");
        let batch = match (fitted(batch, &stream.schema, source), &file) {
            (batch, None) => batch?,
            (fit, Some(file)) => {
                self.record.files.entry(file.clone()).or_default().rows += batch.num_rows() as u64;
                match fit {
                    Ok(batch) => batch,
                    Err(error) => {
                        return self
                            .take(SourceEvent::Bad(batch.num_rows() as u64, Some(error.message().into())))
                            .map(drop);
                    }
                }
            }
        };
        let ticks = stream.spec.clock.ticks(batch.column(0))?;
        let repeats =
            if file.is_none() { self.record.piped.repeats(&batch, &ticks, self.reporter.as_ref())? } else { 0 };
        let batch = batch.slice(repeats, ticks.len() - repeats);
        let late = stream.reorder.admit(batch.clone(), &ticks[repeats..]);
        count(self.reporter.as_ref(), &mut self.record.late, late.len() as u64, |total| {
            let time = array_value_to_string(batch.column(0), late[0]).unwrap_or_default();
            format!(
                "skipped {} so far, such as one at {time} in {source}; raise --lateness to wait for them",
                counted(total, "late row")
            )
        });
        Ok(())
    }

    /// Scores the rows that were held back for stragglers, as none will come.
    pub fn finish(&mut self) -> Result<Option<RecordBatch>> {
        if let Some(stream) = &mut self.stream {
            stream.reorder.release_all();
        }
        self.score()
    }

    fn score(&mut self) -> Result<Option<RecordBatch>> {
        let (Some(stream), options, record) = (&mut self.stream, &self.options, &mut self.record) else {
            return Ok(None);
        };
        let (batch, scorer) = (stream.reorder.take_ready()?, &mut stream.scorer);
        let encoded = Encoder::new(stream.columns, stream.spec.clock, Arc::clone(&scorer.dictionary)).encode(&batch)?;
        let mut alerts = Rows::new(&stream.output);
        for row in 0..batch.num_rows() {
            let update = encoded.update(row);
            let mut alert = |scored: Scored| {
                if scored.level >= options.min_level {
                    alerts.push(row, &scored);
                }
            };
            alert(scorer.score_single(&update));
            match scorer.score_larger(&update, alert) {
                Err(refusal @ CoreError::HubLimit { .. }) => {
                    count(self.reporter.as_ref(), &mut record.at_hubs, 1, |total| {
                        format!(
                            "scored {} so far only as single edges: {}",
                            counted(total, "update"),
                            stream.spec.explain(refusal).message()
                        )
                    })
                }
                other => other?,
            }
            if let Some(most) = options.max_snippets {
                count(self.reporter.as_ref(), &mut record.dropped, scorer.cap(most) as u64, |total| {
                    format!(
                        "dropped the stalest {} so far, to stay within --max-snippets {most}",
                        counted(total, "snippet")
                    )
                });
            }
        }
        record.alerts += alerts.len() as u64;
        let measure = (&stream.spec, options.settings.exponents);
        let alerts = alerts.batch(&stream.output, &batch.project(&stream.others)?, measure, &scorer.dictionary)?;
        // Rebuild the dictionary, or the names of dropped snippets would accumulate. Four times its last size and a
        // megabyte are round values that make this rare.
        if options.max_snippets.is_some() && scorer.dictionary.bytes() > 4 * stream.names_in_use + (1 << 20) {
            let (memory, window, dictionary) = (scorer.memory.clone(), scorer.window(), Arc::clone(&scorer.dictionary));
            scorer.restore(memory, &window, &dictionary);
            stream.names_in_use = scorer.dictionary.bytes();
        }
        Ok(Some(alerts))
    }

    /// Writes a checkpoint to `path`, unless no rows have come yet. Returns whether it did.
    pub fn write_checkpoint(&self, path: &Path) -> Result<bool> {
        let Some(Stream { schema, reorder, scorer, .. }) = &self.stream else { return Ok(false) };
        let mut waiting = StreamWriter::try_new(Vec::new(), schema)?;
        waiting.write(&reorder.waiting()?)?;
        let checkpoint = Checkpoint {
            flags: self.options.flags(),
            record: self.record.clone(),
            waiting: waiting.into_inner()?,
            watermark: reorder.watermark,
            dictionary: SavedDictionary::of(&scorer.dictionary),
            memory: Cow::Borrowed(&scorer.memory),
            window: scorer.window(),
        };
        checkpoint::write(checkpoint, path)?;
        Ok(true)
    }

    /// Writes the current persistence table to `path` as Parquet, unless no rows have come yet.
    pub fn write_snapshot(&self, path: &Path) -> Result<()> {
        let Some(stream) = &self.stream else { return Ok(()) };
        crate::watch::snapshot::write(path, &stream.spec, &stream.scorer, self.options.settings.exponents)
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
        let dropped = (record.dropped > 0).then(|| format!("{} dropped", counted(record.dropped, "snippet")));
        let at_hubs = (record.at_hubs > 0).then(|| format!("{} at hubs", counted(record.at_hubs, "update")));
        counts.into_iter().chain(dropped).chain(at_hubs).collect::<Vec<_>>().join(", ")
    }
}
