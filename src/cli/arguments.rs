//! The flags and subcommands.

use std::path::PathBuf;

use clap::{ArgMatches, Args, Parser, Subcommand};
use perennial_io::options::ReadOptions;

use super::machine::Machine;
use super::print::Format;
use super::report::Report;
use super::servers::{Executor, Scheduler};
use super::table_flag::table;
use super::watch::Watch;

/// Finds what persists in a stream of timestamped edges, in SQL.
///
/// Without -c, -f or a command, it reads SQL from stdin, or opens the shell on a terminal.
#[derive(Debug, Parser)]
#[command(name = "perennial", version, after_help = EXAMPLE)]
pub struct Arguments {
    /// Run this SQL (may be repeated)
    #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,
    /// Run the SQL in this file (may be repeated)
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Make a file, folder or glob a table (may be repeated)
    #[arg(short = 't', long = "table", value_name = "NAME=PATH", value_parser = table)]
    pub tables: Vec<(String, String)>,
    /// How to print results
    #[arg(long, global = true, value_enum, default_value_t, ignore_case = true)]
    pub format: Format,
    #[command(flatten)]
    pub machine: Machine,
    #[command(flatten)]
    pub read: ReadOptions,
    #[command(subcommand)]
    pub command: Option<Command>,
}

const EXAMPLE: &str = "Example:
  perennial -c \"SELECT snippet, persistence(ts) AS p FROM snippets('edges.parquet')
                GROUP BY snippet ORDER BY p DESC LIMIT 10\"";

// The program's subcommands.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// Read files as they were published into a sorted Parquet store
    Ingest(Box<Ingest>),
    /// Write an HTML page of a stream's subtle, bursty and persistent snippets
    Report(Box<Report>),
    /// Score a live stream, and print alerts as they happen
    Watch(Box<Watch>),
    /// Run a cluster's scheduler
    Scheduler(Scheduler),
    /// Run one of a cluster's executors
    Executor(Executor),
}

// The flags of `perennial ingest`.
#[derive(Debug, Args)]
pub struct Ingest {
    /// Files, folders or globs
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<String>,
    /// The store's folder
    #[arg(short, long, value_name = "DIR")]
    pub output: PathBuf,
    /// Add to the store, skipping files that it has already taken
    #[arg(long)]
    pub append: bool,
    /// Replace the store
    #[arg(long, conflicts_with = "append")]
    pub overwrite: bool,
    #[command(flatten)]
    pub read: ReadOptions,
}

/// SQL to run: text given with `-c`, or a file given with `-f`.
pub enum Script {
    Sql(String),
    File(PathBuf),
}

impl Arguments {
    /// The `-c` and `-f` arguments in the order that they were written.
    pub fn sources(&self, matches: &ArgMatches) -> Vec<Script> {
        let positions = |id| matches.indices_of(id).into_iter().flatten();
        let commands = positions("commands").zip(self.commands.iter().cloned().map(Script::Sql));
        let mut sources: Vec<_> =
            commands.chain(positions("files").zip(self.files.iter().cloned().map(Script::File))).collect();
        sources.sort_by_key(|(position, _)| *position);
        sources.into_iter().map(|(_, source)| source).collect()
    }
}
