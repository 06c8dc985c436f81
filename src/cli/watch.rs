//! The `watch` command: its flags, its signals and its output.

use std::path::Path;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Float64Type};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use datafusion::common::ScalarValue;
use perennial_core::anomaly::detector::{DEFAULT_EXPONENTS, Method};
use perennial_core::anomaly::scorer::ScorerSettings;
use perennial_io::format::rejects::check_replaceable;
use perennial_io::live::directory::DirectorySource;
use perennial_io::live::source::LiveSource;
use perennial_io::live::stdin::StdinSource;
use perennial_io::options::ReadOptions;
use perennial_io::storage::atomic::AtomicFile;
use perennial_io::storage::atomic::folder_of;
use perennial_io::storage::protect::is_same_file;
use perennial_io::storage::protect::resolved;

use super::engine::stderr_monitor;
use super::failure::Failure;
use super::measure::{Measure, duration, period};
use super::print::{Format, Lines, write_out};
use crate::runtime::handler::write_to_stderr;
use crate::watch::run::{PeriodicFile, WatchRun};
use crate::watch::snapshot;
use crate::watch::watcher::WatchOptions;

// The flags of `perennial watch`.
#[derive(Debug, Args)]
pub struct Watch {
    /// A folder in which files appear, or - for CSV, JSON Lines or a Zeek log on stdin
    #[arg(value_name = "-|DIR")]
    input: PathBuf,
    /// How to score; ds needs the end of the stream, and works only in SQL
    #[arg(long, default_value = Method::default().name(), value_parser = method(), ignore_case = true)]
    method: Method,
    /// Seeds the methods that draw random numbers
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print rows of at least this level; 0 prints all
    #[arg(long, value_name = "0-3", default_value_t = 2, value_parser = clap::value_parser!(u8).range(0..=3))]
    min_level: u8,
    /// Wait this long, in the stream's time, for rows that are out of order
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = duration)]
    lateness: ScalarValue,
    /// Keep at most this many snippets, dropping those unseen for longest
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_snippets: Option<u32>,
    /// Keep the state in this file, and go on from it after a restart
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// How often to write the checkpoint
    #[arg(long, value_name = "PERIOD", default_value = "30s", value_parser = period, requires = "checkpoint")]
    checkpoint_every: Duration,
    /// Keep the current persistence table in this Parquet file
    #[arg(long, value_name = "FILE")]
    snapshot: Option<PathBuf>,
    /// How often to write the snapshot
    #[arg(long, value_name = "PERIOD", default_value = "5s", value_parser = period, requires = "snapshot")]
    snapshot_every: Duration,
    #[command(flatten)]
    measure: Measure,
    #[command(flatten)]
    read: ReadOptions,
}

fn method() -> impl TypedValueParser<Value = Method> {
    PossibleValuesParser::new(Method::ALL.map(Method::name)).map(|name| Method::named(&name).unwrap_or_default())
}

impl Watch {
    fn options(&self) -> Result<WatchOptions, Failure> {
        let (snippets, method) = (self.measure.snippets()?, self.method);
        let refuse = |why: String| Err(Failure::Error(why));
        if method == Method::Ds {
            return refuse(
                "--method ds needs the end of the stream, which a live one lacks; use it in anomalies(…)".into(),
            );
        }
        if method.takes_single_edges_only() && snippets.max_size > 1 {
            return refuse(format!("--method {} scores single edges only; leave --max-size at 1", method.name()));
        }
        if self.input != *"-" && !self.input.is_dir() {
            return refuse(format!(
                "{0} is no folder; to watch a file, pipe it in: perennial watch - < {0}",
                self.input.display()
            ));
        }
        if self.input != *"-" && self.read.rejects.is_some() {
            return refuse(
                "--rejects is for stdin; the bad rows of each file in a folder get a file of their own".into(),
            );
        }
        let place = |path: &Option<PathBuf>| path.as_deref().and_then(|path| resolved(path).ok());
        if self.checkpoint.is_some() && place(&self.checkpoint) == place(&self.snapshot) {
            return refuse("--checkpoint and --snapshot name the same file; give each its own".into());
        }
        if let Some(path) = &self.read.rejects {
            check_replaceable(path.as_ref())?;
        }
        // Find an unwritable path now, before any work can be lost.
        for path in self.checkpoint.iter().chain(&self.snapshot) {
            AtomicFile::new(path)
                .map_err(|error| Failure::Error(format!("cannot write {}: {error}", path.display())))?;
        }
        if let Some(path) = self.snapshot.as_ref().filter(|path| self.is_input(path)) {
            return refuse(format!("{} is an input of the watch; give --snapshot another file", path.display()));
        }
        Ok(WatchOptions {
            snippets,
            settings: ScorerSettings { method, exponents: self.measure.exponents(DEFAULT_EXPONENTS), seed: self.seed },
            lateness: self.lateness.clone(),
            max_snippets: self.max_snippets.map(|most| most as usize),
            min_level: self.min_level,
        })
    }

    /// Whether `path` holds rows that the watch would read.
    fn is_input(&self, path: &Path) -> bool {
        if self.input == *"-" {
            return is_same_file(path, "/dev/stdin".as_ref());
        }
        path.canonicalize().is_ok_and(|path| is_same_file(folder_of(&path), &self.input))
            && !snapshot::is_snapshot(path)
    }

    fn source(&self) -> Arc<dyn LiveSource> {
        if self.input == *"-" {
            return Arc::new(StdinSource::new(self.read.clone()));
        }
        let own_files = self.checkpoint.iter().chain(&self.snapshot).cloned().collect();
        Arc::new(DirectorySource { path: self.input.clone(), options: self.read.clone(), own_files })
    }

    /// Prints alerts in `format` until the input ends or a signal stops the watch, and then a summary on stderr.
    pub async fn run(self, format: Format) -> Result<(), Failure> {
        let stop = stop_signal()?;
        let watch = WatchRun {
            options: self.options()?,
            source: self.source(),
            checkpoint: PeriodicFile::new(self.checkpoint, self.checkpoint_every),
            snapshot: PeriodicFile::new(self.snapshot, self.snapshot_every),
            monitor: stderr_monitor(),
        };
        // A JSON array would only be valid at the end, so each alert gets a line of its own.
        let (format, mut lines) = (if format == Format::Json { Format::Ndjson } else { format }, None);
        let print = |alerts: RecordBatch| {
            let alerts = with_plain_times(alerts)?;
            write_out(&lines.get_or_insert_with(|| Lines::new(format, alerts.schema())).rows(&alerts)?)
        };
        write_to_stderr(&watch.run(stop, print).await?);
        Ok(())
    }
}

/// Plain numbers are read as floats, in case a fraction comes. Whole ones are shown as they were written.
fn with_plain_times(alerts: RecordBatch) -> Result<RecordBatch, Failure> {
    let times = alerts.column(1).as_primitive_opt::<Float64Type>();
    if !times.is_some_and(|times| times.values().iter().all(|time| time.fract() == 0.0 && time.abs() < 1e18)) {
        return Ok(alerts);
    }
    let (schema, mut columns, _) = alerts.into_parts();
    columns[1] = arrow::compute::cast(&columns[1], &DataType::Int64)?;
    Ok(RecordBatch::try_from_iter(schema.fields().iter().map(|field| field.name()).zip(columns))?)
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
