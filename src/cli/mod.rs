//! The command line and the shell.

mod arguments;
mod boxes;
mod editor;
mod engine;
mod failure;
mod help;
mod print;
mod script;
mod shell;
mod statements;

use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use crate::edges::read::panic_is_expected;
use crate::ingest::{Mode, ingest};
use arguments::{Arguments, Command, Source};
use engine::Engine;
use failure::Failure;
use script::Interpreter;

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic_is_expected() {
            report_panic(panic);
        }
    }));
    let matches = Arguments::command().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let sources = arguments.sources(&matches);
    run(arguments, sources).map_or_else(|failure| failure.report(), |()| ExitCode::SUCCESS)
}

fn run(arguments: Arguments, mut sources: Vec<Source>) -> Result<(), Failure> {
    let engine = Engine::new(&arguments.machine)?;
    for (name, path) in &arguments.tables {
        engine.session.register_path(name, path)?;
    }
    if let Some(command) = arguments.command {
        return run_command(&engine, command);
    }
    let mut interpreter = Interpreter::new(engine, arguments.format);
    if sources.is_empty() {
        if std::io::stdin().is_terminal() {
            return shell::run(interpreter);
        }
        sources.push(Source::File("-".into()));
    }
    sources.into_iter().try_for_each(|source| match source {
        Source::Sql(sql) => interpreter.run_script(&sql, None),
        Source::File(path) => interpreter.run_file(&path),
    })
}

fn run_command(engine: &Engine, command: Command) -> Result<(), Failure> {
    let session = engine.session.clone();
    match command {
        Command::Ingest(mut given) => {
            given.read.paths = std::mem::take(&mut given.files);
            let mode = if given.append {
                Mode::Append
            } else if given.overwrite {
                Mode::Overwrite
            } else {
                Mode::Create
            };
            let summary = engine.run(async move { Ok(ingest(&session, given.read, &given.output, mode).await?) })?;
            Ok(writeln!(std::io::stdout(), "{summary}")?)
        }
    }
}
