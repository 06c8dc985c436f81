//! A stream whose columns are known: its buffer, its scorer, and the rows that those give.

use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use perennial_core::anomaly::scorer::{Scored, Scorer};
use perennial_core::error::CoreError;
use perennial_core::graph::update::Update;
use perennial_core::time::clock::Tick;
use perennial_core::time::interval::Duration;
use perennial_io::live::source::UNSHOWN;
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::{EdgeColumns, Role};
use perennial_udfs::time_argument;

use super::options::{WatchOptions, WatchOutput};
use super::reorder::Reorder;
use super::snapshot;
use super::state::WatchProgress;
use crate::operators::alerts::rows::AlertRows;
use crate::operators::anomalies::rows::{self, Rows};
use crate::operators::options::Spec;
use crate::operators::output::OutputPlan;
use crate::scan::encode::Encoder;

/// A round estimate of the most that a snippet of one update takes, with its nodes, its names and the slack in the
/// tables, and of what each further update adds.
const SNIPPET_BYTES: (usize, usize) = (1024, 32);
/// The snippets may take this share of the memory limit. The rest is for the rows on their way.
const SNIPPETS_SHARE: f64 = 0.7;

/// Adds to a count, and says so at its first few steps and then each time that it gains a digit.
pub fn count(reporter: &dyn Reporter, total: &mut u64, more: u64, warning: impl FnOnce(u64) -> String) {
    let before = *total;
    *total += more;
    if more > 0 && (before < 10 || before.ilog10() < total.ilog10()) {
        reporter.warn(&warning(*total));
    }
}

/// The part of a watch that exists once the first rows have shown the stream's columns.
pub struct Stream {
    pub reorder: Reorder,
    pub spec: Spec,
    pub scorer: Scorer,
    pub columns: EdgeColumns,
    /// The bytes of the dictionary when it last held only names in use.
    names_in_use: usize,
}

impl Stream {
    /// A stream of rows of `schema`, of which none has come yet.
    pub fn new(schema: SchemaRef, options: &WatchOptions) -> Result<Self> {
        let spec = Spec::new("watch", &schema, options.snippets.clone())?;
        let columns = EdgeColumns::find("watch", &schema, &spec.options.roles())?;
        let scorer = match options.output {
            WatchOutput::Scores { .. } => Scorer::new(spec.params(), options.settings, Arc::default()),
            WatchOutput::Alerts(_) => Scorer::for_alerts(spec.params(), Arc::default()),
        };
        Ok(Self {
            reorder: Reorder::new(schema, spec.clock, Duration::Ticks(0)),
            scorer,
            names_in_use: 0,
            spec,
            columns,
        })
    }

    /// Sets the lateness that is given, or else the `usual` seconds of the format, and the present by the system's clock.
    pub fn set_times(&mut self, options: &WatchOptions, usual: u32) -> Result<()> {
        let (spec, usual) = (&self.spec, ScalarValue::from(usual));
        self.reorder.lateness =
            time_argument::duration("watch", "--lateness", &spec.ts_type, options.lateness.as_ref().unwrap_or(&usual))?;
        if let Some(now) = std::time::UNIX_EPOCH.elapsed().ok().filter(|_| spec.ts_type.is_temporal()) {
            self.reorder.set_clock(now.as_secs_f64());
        }
        Ok(())
    }

    fn updates(&self, batch: &RecordBatch) -> Result<Vec<Update>> {
        let encoded = Encoder::new(self.columns, self.spec.clock, Arc::clone(&self.scorer.dictionary)).encode(batch)?;
        Ok((0..batch.num_rows()).map(|row| encoded.update(row)).collect())
    }

    /// The most snippets to keep, and the flag that says so.
    fn cap(&self, options: &WatchOptions) -> (usize, String) {
        let names = self.scorer.dictionary.names.read();
        // Unused names pile up to four times those in use, and a snippet may have two of its own.
        let each =
            SNIPPET_BYTES.0 + SNIPPET_BYTES.1 * self.spec.options.max_size + 8 * (names.text_bytes() / names.len());
        let fitting = ((options.memory_limit as f64 * SNIPPETS_SHARE) as usize / each).max(1);
        match options.max_snippets {
            Some(most) if most <= fitting => (most, format!("--max-snippets {most}")),
            _ => (fitting, "--memory-limit".into()),
        }
    }

    /// Scores the rows that are ready, and returns the alerts.
    pub fn score(
        &mut self,
        options: &mut WatchOptions,
        record: &mut WatchProgress,
        reporter: &dyn Reporter,
    ) -> Result<RecordBatch> {
        let batch = self.reorder.take_ready()?;
        let (updates, (most, limit)) = (self.updates(&batch)?, self.cap(options));
        let schema = batch.schema();
        let is_shown =
            |&at: &usize| Some(at) != self.columns.get(Role::Ts) && !schema.field(at).metadata().contains_key(UNSHOWN);
        let others = batch.project(&(0..schema.fields().len()).filter(is_shown).collect::<Vec<_>>())?;
        let (dictionary, dropped_before) = (Arc::clone(&self.scorer.dictionary), record.dropped);
        let alerts = match &mut options.output {
            WatchOutput::Scores { min_level } => {
                let output = OutputPlan::whole(rows::schema(&self.spec.ts_type, others.schema_ref()));
                let mut rows = Rows::new(&output);
                self.each_score(&updates, (most, &limit), record, reporter, |row, scored| {
                    if scored.level >= *min_level {
                        rows.push(row, scored);
                    }
                })?;
                rows.batch(&output, &others, (&self.spec, options.settings.exponents), &dictionary)?
            }
            WatchOutput::Alerts(ignore_file) => {
                let (ignored, mut rows) = (ignore_file.current(reporter), AlertRows::default());
                self.each_score(&updates, (most, &limit), record, reporter, |row, scored| {
                    rows.push((row, &updates[row]), scored, &dictionary, ignored);
                })?;
                rows.batch(&others, &self.spec)?
            }
        };
        record.alerts += alerts.num_rows() as u64;
        // The names of dropped snippets would pile up. Four times the last size and a megabyte are round values that make
        // this rare.
        if record.dropped > dropped_before && dictionary.bytes() > 4 * self.names_in_use + (1 << 20) {
            drop(dictionary);
            self.scorer.drop_unused_names();
            self.names_in_use = self.scorer.dictionary.bytes();
        }
        Ok(alerts)
    }

    /// Calls `take` with each score of `updates`, and the row of its update. At most `most` snippets are kept.
    fn each_score(
        &mut self,
        updates: &[Update],
        (most, limit): (usize, &str),
        record: &mut WatchProgress,
        reporter: &dyn Reporter,
        mut take: impl FnMut(usize, &Scored),
    ) -> Result<()> {
        for (row, update) in updates.iter().enumerate() {
            self.scorer.look_ahead(updates, row);
            take(row, &self.scorer.score_single(update));
            match self.scorer.score_larger(update, |scored| take(row, &scored)) {
                Err(refusal @ CoreError::HubLimit { .. }) => count(reporter, &mut record.at_hubs, 1, |total| {
                    format!(
                        "scored {} so far only as single edges: {}",
                        counted(total, "update"),
                        self.spec.explain(refusal).message()
                    )
                }),
                other => other?,
            }
            count(reporter, &mut record.dropped, self.scorer.cap(most) as u64, |total| {
                format!("dropped the stalest {} so far, to stay within {limit}", counted(total, "snippet"))
            });
        }
        Ok(())
    }

    /// Writes the persistence table to `path`. Rows that are held back only because of their format count too, so that
    /// the table is as of the latest row unless the user has asked for a lateness.
    pub fn write_snapshot(&self, path: &Path, options: &WatchOptions) -> Result<()> {
        let through = self.reorder.reached().filter(|_| options.lateness.is_none()).unwrap_or(Tick::MIN);
        let ahead = self.updates(&self.reorder.waiting(through)?)?;
        snapshot::write(path, &self.spec, (&self.scorer, &ahead), options.settings.exponents)
    }
}
