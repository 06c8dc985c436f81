//! The command line and the shell.

mod arguments;
mod cells;
mod editor;
mod engine;
mod failure;
mod help;
mod machine;
mod measure;
mod print;
mod report;
#[cfg(feature = "cluster")]
mod run_servers;
mod script;
mod servers;
mod shell;
mod signals;
mod statements;
mod table;
mod table_flag;
mod watch;

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use perennial_io::format::parquet::panic_is_expected;

use crate::ingest::{Mode, describe, ingest};
use crate::runtime::memory::default_memory_limit;
use arguments::{Arguments, Command, Script};
use engine::{Engine, workers};
use failure::Failure;
use machine::Machine;
use perennial_io::message::counted;
use perennial_io::options::{ReadMode, ReadOptions};
use print::Format;
use script::Interpreter;

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    main_with(std::env::args_os().collect()).into()
}

/// Runs the program with `arguments`, of which the first is its name, and returns its exit code.
pub fn main_with(arguments: Vec<OsString>) -> u8 {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic_is_expected() {
            report_panic(panic);
        }
    }));
    let matches = Arguments::command().get_matches_from(arguments);
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let sources = arguments.sources(&matches);
    run(arguments, sources).map_or_else(|failure| failure.report(), |()| 0)
}

fn run(arguments: Arguments, mut sources: Vec<Script>) -> Result<(), Failure> {
    if let Some(command) = arguments.command {
        if !sources.is_empty() {
            return Err(Failure::Error("-c and -f do not go with a command; run them apart".into()));
        }
        if arguments.read != ReadOptions::default() {
            return Err(Failure::Error("the flags for reading go after the command's name".into()));
        }
        return run_command(command, arguments.machine, arguments.format, arguments.tables);
    }
    let engine = Engine::new(&arguments.machine)?;
    let flagged = flagged_table(&arguments.tables, &arguments.read)?;
    for (name, path) in &arguments.tables {
        let mut options = engine.session.options_for(name, path);
        if flagged == Some(name) {
            let ReadOptions { paths, threads, .. } = options;
            options = ReadOptions { paths, threads, mode: ReadMode::EdgesAsGiven, ..arguments.read.clone() };
        }
        engine.session.register_for_sql(name, options)?;
    }
    let mut interpreter = Interpreter::new(engine, arguments.format);
    if sources.is_empty() {
        if std::io::stdin().is_terminal() {
            return shell::run(interpreter);
        }
        sources.push(Script::File("-".into()));
    }
    for source in sources {
        match source {
            Script::Sql(sql) => interpreter.run_script(&sql, None)?,
            Script::File(path) => interpreter.run_file(&path)?,
        }
    }
    Ok(())
}

/// The name of the table that the flags for reading apply to, if there are any: `edges`, or else the only table.
fn flagged_table<'a>(tables: &'a [(String, String)], flags: &ReadOptions) -> Result<Option<&'a String>, Failure> {
    if *flags == ReadOptions::default() {
        return Ok(None);
    }
    match tables.iter().find(|(name, _)| tables.len() == 1 || name.eq_ignore_ascii_case("edges")) {
        Some((name, _)) => Ok(Some(name)),
        None => Err(Failure::Error(
            "the flags for reading apply to the table given as -t edges=PATH; give one and query edges, or pass \
             them as arguments of read_edges"
                .into(),
        )),
    }
}

fn run_command(
    command: Command,
    machine: Machine,
    format: Format,
    tables: Vec<(String, String)>,
) -> Result<(), Failure> {
    let summary = match command {
        Command::Ingest(_) | Command::Watch(_) if machine.cluster.is_some() => {
            return Err(Failure::Error("ingest and watch run on one machine; leave out --cluster".into()));
        }
        Command::Ingest(mut given) => {
            given.read.paths = std::mem::take(&mut given.files);
            let mode = match (given.append, given.overwrite) {
                (true, _) => Mode::Append,
                (_, true) => Mode::Overwrite,
                _ => Mode::Create,
            };
            let engine = Engine::new(&machine)?;

            let store = given.output.clone();
            let (query, done) = engine.run(|session| async move {
                let query = session.query();
                let done = ingest(&query, given.read, &given.output, mode).await?;
                Ok((query, done))
            })?;
            // The store has changed, so nothing from here on may make a script think that it has not.
            let brief = format!("Added {} to {}.", counted(done.added.unwrap_or(0), "update"), store.display());
            let summary = engine.run(|_| async move { Ok(describe(&query, &store, done).await?) });
            writeln!(std::io::stdout(), "{}", summary.unwrap_or(brief)).ok();
            return Ok(());
        }
        Command::Report(report) => {
            let engine = Engine::new(&machine)?;
            engine.run(|session| report.run(session, tables))?
        }
        Command::Watch(watch) => {
            return workers(1)?.block_on(watch.run(format, machine.memory_limit.unwrap_or_else(default_memory_limit)));
        }
        #[cfg(feature = "cluster")]
        Command::Scheduler(scheduler) => return Ok(workers(machine.threads())?.block_on(scheduler.run())?),
        #[cfg(feature = "cluster")]
        Command::Executor(executor) => return Ok(workers(machine.threads())?.block_on(executor.run(machine))?),
        #[cfg(not(feature = "cluster"))]
        Command::Scheduler(_) | Command::Executor(_) => return Err(engine::no_cluster()),
    };
    Ok(writeln!(std::io::stdout(), "{summary}")?)
}
