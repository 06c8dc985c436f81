//! Running SQL in a session, and the program in a folder of its own.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use arrow::util::display::{ArrayFormatter, FormatOptions};
use perennial::{Session, SessionOptions};
use proptest::test_runner::{Config, RngSeed};

pub type Table = Vec<Vec<String>>;

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2020),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    }
}

pub fn session(threads: usize) -> Session {
    let mut options = SessionOptions::default();
    options.threads = Some(threads);
    Session::with_options(options).unwrap()
}

pub async fn cells(session: &Session, sql: &str) -> datafusion::error::Result<Table> {
    let (mut table, options) = (Table::new(), FormatOptions::new().with_null("NULL"));
    for batch in session.sql(sql).await?.collect().await? {
        let columns: Vec<_> =
            batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options).unwrap()).collect();
        table.extend(
            (0..batch.num_rows()).map(|row| columns.iter().map(|column| column.value(row).to_string()).collect()),
        );
    }
    Ok(table)
}

pub fn try_rows(session: &Session, sql: &str) -> Result<Table, String> {
    RUNTIME.block_on(cells(session, sql)).map_err(|error| error.to_string())
}

#[track_caller]
pub fn rows(session: &Session, sql: &str) -> Table {
    try_rows(session, sql).unwrap_or_else(|error| panic!("{error}\nin {sql}"))
}

#[track_caller]
pub fn numbers(session: &Session, sql: &str) -> Vec<f64> {
    rows(session, sql).concat().iter().map(|cell| cell.parse().unwrap()).collect()
}

pub fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.abs().max(b.abs())
}

/// Numbers with a fraction may differ by a billionth.
#[track_caller]
pub fn assert_same(left: &Table, right: &Table, context: &str) {
    let same = |(a, b): (&String, &String)| {
        a == b
            || (a.contains(['.', 'e']) || b.contains(['.', 'e']))
                && matches!((a.parse(), b.parse()), (Ok(a), Ok(b)) if is_close(a, b))
    };
    for (a, b) in left.iter().zip(right) {
        assert!(a.len() == b.len() && a.iter().zip(b).all(same), "{a:?} is not {b:?} in {context}");
    }
    assert_eq!(left.len(), right.len(), "rows in {context}");
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no {word:?} in: {text}");
    }
}

pub fn parse_csv(text: &str) -> Table {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.records().map(|record| record.unwrap().iter().map(String::from).collect()).collect()
}

pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Ran {
    pub succeeded: bool,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.succeeded, "{}", self.err);
        self
    }

    #[track_caller]
    pub fn fails_with(self, words: &[&str]) {
        assert!(!self.succeeded && !self.err.contains("panicked"), "{}{}", self.out, self.err);
        assert_mentions(&self.err, words);
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// As a SQL literal.
    pub fn quoted(&self, name: &str) -> String {
        format!("'{}'", self.path(name).display())
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_perennial"));
        command.args(arguments).current_dir(self.0.path()).env("TMPDIR", self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn pipe(&self, arguments: &[&str], input: &str) -> Ran {
        let mut child = self.command(arguments).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_owned());
        std::thread::spawn(move || stdin.write_all(input.as_bytes()));
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Ran { succeeded: output.status.success(), out: text(output.stdout), err: text(output.stderr) }
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        self.pipe(arguments, "")
    }

    pub fn sql(&self, sql: &str) -> Ran {
        self.run(&["--format", "csv", "-c", sql])
    }

    /// Without the header.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Table {
        parse_csv(&self.sql(sql).ok().out).split_off(1)
    }
}

/// Waits for something that must happen. The limit only keeps a failure from hanging.
#[track_caller]
pub fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let started = std::time::Instant::now();
    while !has_happened() {
        assert!(started.elapsed().as_secs() < 180, "it never happened");
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}

/// Kills the watch if its test fails first.
pub struct Watching(pub std::process::Child);

impl Watching {
    /// Sends a signal, and waits for a clean end.
    #[track_caller]
    pub fn stop(&mut self, signal: &str) {
        Command::new("kill").args([signal, &self.0.id().to_string()]).status().unwrap();
        wait_until(|| self.0.try_wait().unwrap().is_some());
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}
