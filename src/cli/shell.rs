//! The interactive loop.

use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};

use super::editor::SqlHelper;
use super::failure::Failure;
use super::script::Interpreter;
use crate::runtime::handler::write_to_stderr;

/// How many entries the history keeps: a round value that bounds its file.
const HISTORY_ENTRIES: usize = 10_000;

fn history_path() -> Option<PathBuf> {
    let folder = dirs::data_dir()?.join("perennial");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

/// Reads and runs entries from the terminal until the user leaves. A failed statement does not end the shell.
pub fn run(mut interpreter: Interpreter) -> Result<(), Failure> {
    let failed = |error: ReadlineError| Failure::Error(format!("cannot use the terminal: {error}"));
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .max_history_size(HISTORY_ENTRIES)
        .map_err(failed)?
        .build();
    let mut editor: Editor<SqlHelper, FileHistory> = Editor::with_config(config).map_err(failed)?;
    editor.set_helper(Some(SqlHelper::new(interpreter.engine.session.clone())));
    let mut history = history_path();
    if let Some(path) = &history {
        // There is no history file on the first run.
        editor.load_history(path).ok();
    }
    interpreter.shows_time = true;
    write_to_stderr(concat!(
        "Perennial ",
        env!("CARGO_PKG_VERSION"),
        ". Type .help for commands and functions, .quit to leave."
    ));
    loop {
        let entry = match editor.readline("perennial> ") {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(failed(error)),
        };
        editor.add_history_entry(entry.trim()).map_err(failed)?;
        if let Some(Err(error)) = history.as_ref().map(|path| editor.append_history(path)) {
            write_to_stderr(&format!("warning: the history is not saved: {error}"));
            history = None;
        }
        let word = entry.trim().trim_end_matches(';').to_lowercase();
        let script = if SqlHelper::BARE_COMMANDS.contains(&word.as_str()) { format!(".{word}") } else { entry };
        match interpreter.run_script(&script, None) {
            Err(Failure::Quit) => return Ok(()),
            Err(failure) => drop(failure.report()),
            Ok(()) => {}
        }
    }
}
