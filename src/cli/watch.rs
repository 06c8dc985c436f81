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
use perennial_io::live::files::FilesSource;
use perennial_io::live::source::LiveSource;
use perennial_io::live::stdin::StdinSource;
use perennial_io::message::printable;
use perennial_io::options::ReadOptions;
use perennial_io::storage::atomic::AtomicFile;
use perennial_io::storage::listing::Listing;
use perennial_io::storage::protect::is_same_file;
use perennial_io::storage::protect::resolved;

use super::cells::for_rows;
use super::engine::stderr_monitor;
use super::failure::Failure;
use super::measure::{Measure, duration, period};
use super::print::{Format, Lines, write_out};
use crate::runtime::handler::write_to_stderr;
use crate::watch::ignore_file::IgnoreFile;
use crate::watch::options::{WatchOptions, WatchOutput};
use crate::watch::run::{PeriodicFile, WatchRun};
use crate::watch::snapshot;

/// The rows that are sorted together take one in this many parts of the memory limit. Four such lots may be on their way.
const SORTED_SHARES: usize = 16;

// The flags of `perennial watch`.
#[derive(Debug, Args)]
pub struct Watch {
    /// A file, folder or glob to follow, or - for CSV, JSON Lines or a Zeek log on stdin
    #[arg(value_name = "-|PATH")]
    input: String,
    /// Print each episode once, with its reason, and not the score of each row
    #[arg(long, conflicts_with_all = ["method", "seed", "min_level"])]
    alerts: bool,
    /// Leave out the alerts of the nodes, subnets and snippets in this file, which may change
    #[arg(long, value_name = "FILE", requires = "alerts")]
    ignore: Option<PathBuf>,
    /// How to score; ds needs the end of the stream, and works only in SQL
    #[arg(long, default_value = Method::default().name(), value_parser = method(), ignore_case = true)]
    method: Method,
    /// Seeds the methods that draw random numbers
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print rows of at least this level; 0 prints all
    #[arg(long, value_name = "0-3", default_value_t = 2, value_parser = clap::value_parser!(u8).range(0..=3))]
    min_level: u8,
    /// Wait this long, in the stream's time, for rows that are out of order [default: 10m for Zeek, 20m for Suricata, else 0]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    lateness: Option<ScalarValue>,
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
    fn options(&self, memory_limit: usize) -> Result<WatchOptions, Failure> {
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
        let is_pattern = self.input.contains(['*', '?', '[']);
        if self.input != "-"
            && !is_pattern
            && !Path::new(&self.input).metadata().is_ok_and(|found| found.is_dir() || found.is_file())
        {
            return refuse(format!(
                "{0} is no local file or folder; check its name, or pipe it in: perennial watch - < {0}",
                self.input
            ));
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
            read: self.read.clone(),
            lateness: self.lateness.clone(),
            max_snippets: self.max_snippets.map(|most| most as usize),
            memory_limit,
            output: if self.alerts {
                WatchOutput::Alerts(IgnoreFile::open(self.ignore.clone())?)
            } else {
                WatchOutput::Scores { min_level: self.min_level }
            },
        })
    }

    /// Whether `path` holds rows that the watch would read.
    fn is_input(&self, path: &Path) -> bool {
        if self.input == "-" {
            return is_same_file(path, "/dev/stdin".as_ref());
        }
        let is_listed =
            |listing: Listing| listing.entries.iter().any(|entry| is_same_file(entry.name().as_ref(), path));
        path.exists() && !snapshot::is_snapshot(path) && Listing::of(&self.input).is_ok_and(is_listed)
    }

    fn source(&self, memory_limit: usize) -> Arc<dyn LiveSource> {
        if self.input == "-" {
            return Arc::new(StdinSource::new(self.read.clone()));
        }
        let rejects = self.read.rejects.as_ref().map(PathBuf::from);
        let own_files =
            self.checkpoint.iter().chain(&self.snapshot).chain(&self.ignore).cloned().chain(rejects).collect();
        let sorted_bytes = memory_limit / SORTED_SHARES;
        Arc::new(FilesSource { path: self.input.clone(), options: self.read.clone(), own_files, sorted_bytes })
    }

    /// Prints alerts in `format` until the input ends or a signal stops the watch, and then a summary on stderr.
    pub async fn run(self, format: Format, memory_limit: usize) -> Result<(), Failure> {
        let stop = stop_signal()?;
        let watch = WatchRun {
            options: self.options(memory_limit)?,
            source: self.source(memory_limit),
            checkpoint: PeriodicFile::new(self.checkpoint, self.checkpoint_every),
            snapshot: PeriodicFile::new(self.snapshot, self.snapshot_every),
            monitor: stderr_monitor(),
        };
        // A JSON array would only be valid at the end, so each alert gets a line of its own.
        let (format, mut lines) = (if format == Format::Json { Format::Ndjson } else { format }, None);
        let print = move |alerts: RecordBatch| {
            let alerts = with_plain_times(alerts)?;
            if self.alerts && format == Format::Table {
                return write_out(sentences(&alerts)?.as_bytes());
            }
            write_out(&lines.get_or_insert_with(|| Lines::new(format, alerts.schema())).rows(&alerts)?)
        };
        write_to_stderr(&watch.run(stop, print).await?);
        Ok(())
    }
}

/// A line for each row of `alerts`, with its time, kind, subject and reason.
fn sentences(alerts: &RecordBatch) -> Result<String, Failure> {
    let shown = ["ts", "kind", "subject", "why"].iter().map(|name| alerts.schema_ref().index_of(name));
    let mut lines = String::new();
    for_rows(&alerts.project(&shown.collect::<Result<Vec<_>, _>>()?)?, "", |cells| {
        lines += &printable(&format!("{}  {:<9}  {}: {}", cells[0], cells[1], cells[2], cells[3]), false);
        lines.push('\n');
        Ok(())
    })?;
    Ok(lines)
}

/// Plain numbers are read as floats, in case a fraction comes. Whole ones are shown as they were written.
fn with_plain_times(alerts: RecordBatch) -> Result<RecordBatch, Failure> {
    let at = alerts.schema_ref().index_of("ts")?;
    let times = alerts.column(at).as_primitive_opt::<Float64Type>();
    if !times.is_some_and(|times| times.values().iter().all(|time| time.fract() == 0.0 && time.abs() < 1e18)) {
        return Ok(alerts);
    }
    let (schema, mut columns, _) = alerts.into_parts();
    columns[at] = arrow::compute::cast(&columns[at], &DataType::Int64)?;
    Ok(RecordBatch::try_from_iter(schema.fields().iter().map(|field| field.name()).zip(columns))?)
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hang_up = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
        _ = hang_up.recv() => {}
                   _ = interrupt.recv() => {}
                   _ = terminate.recv() => {}
               }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
