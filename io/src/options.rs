//! What a user can tell the reader. Each option is an argument of `read_edges` and a flag of `ingest`.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::message::listed;
use crate::schema::Role;

/// A file format that the user can name in `file_format`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FormatName {
    /// Delimited text, with any delimiter
    #[value(alias = "tsv")]
    Csv,
    /// Fields apart by spaces or tabs, as SNAP publishes them
    #[value(alias = "snap")]
    Whitespace,
    /// JSON Lines, or an array of objects

    #[value(alias = "ndjson", alias = "jsonl")]
    Json,
    /// Lines of key=value pairs
    #[value(alias = "logfmt")]
    Keyvalue,
    /// A Zeek log in TSV
    Zeek,
    /// op,src,dst,weight,src_label,dst_label,rel,…,ts without a header
    Penminer,
    Parquet,
}

/// The unit of numeric times, as the user names it in `time_unit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    #[value(alias = "seconds")]
    S,
    #[value(alias = "milliseconds")]
    Ms,
    #[value(alias = "µs", alias = "microseconds")]
    Us,
    #[value(alias = "nanoseconds")]
    Ns,
    /// Plain numbers, which are no dates
    Number,
    /// Days since 1900, as spreadsheets count them
    Serial,
}

/// Whether a date such as 01/02/2024 has the day or the month first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// Day first
    Dmy,
    /// Month first
    Mdy,
}

/// The kind of table that files are opened as.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReadMode {
    /// An edge table with `seq` and the files' other columns.
    #[default]
    Edges,
    /// As `Edges`, but a Parquet edge table stays as it is, without a `seq` that it lacks.
    EdgesAsGiven,
    /// As `EdgesAsGiven`, without the other columns.
    Mining,
    /// Any table, with its own column names. Text without a header, or with `ts`, `src` and `dst`, is read as edges if
    /// it can be.
    Table,
}

#[derive(Debug, Clone, Default, PartialEq, Args, Serialize, Deserialize)]
#[command(next_help_heading = "Reading (all found from the file unless given)")]
pub struct ReadOptions {
    #[arg(skip)]
    pub paths: Vec<String>,
    #[arg(skip)]
    pub mode: ReadMode,
    /// The letters and digits, in lower case, of the queries that will read the table, if they name every column that they
    /// use. The other columns of a long text file then stay text, which spares a pass over it.
    #[arg(skip)]
    pub query_text: Option<String>,
    /// The threads that a pass over a file may use. By default there is one for each core.
    #[arg(skip)]
    #[serde(skip)]
    pub threads: Option<usize>,
    /// The time column, by name or by number from 1; or DATE,TIME for two
    #[arg(long, value_name = "COL")]
    pub ts: Option<String>,
    /// The source column
    #[arg(long, value_name = "COL")]
    pub src: Option<String>,
    /// The destination column
    #[arg(long, value_name = "COL")]
    pub dst: Option<String>,
    /// The edge type column ('' for none)
    #[arg(long, value_name = "COL")]
    pub rel: Option<String>,
    /// The column of 1 (insertion) and -1 (deletion)
    #[arg(long, value_name = "COL")]
    pub op: Option<String>,
    /// The source's label column
    #[arg(long, value_name = "COL")]
    pub src_label: Option<String>,
    /// The destination's label column
    #[arg(long, value_name = "COL")]
    pub dst_label: Option<String>,
    /// The column that orders rows of equal time
    #[arg(long, value_name = "COL")]
    pub seq: Option<String>,
    /// The end time column; each row becomes an insertion and a deletion
    #[arg(long, value_name = "COL", alias = "end")]
    pub end_ts: Option<String>,
    /// The kind of file
    #[arg(long, value_name = "KIND", ignore_case = true, hide_possible_values = true)]
    pub file_format: Option<FormatName>,
    /// The character between fields
    #[arg(long, value_name = "CHAR")]
    pub delimiter: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_name = "BOOL")]
    pub header: Option<bool>,
    /// Lines to ignore at the top of each file
    #[arg(long, value_name = "N")]
    pub skip_lines: Option<u64>,
    /// The text encoding, such as windows-1252
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Whether 1,5 means one and a half
    #[arg(long, value_name = "BOOL")]
    pub decimal_comma: Option<bool>,
    /// The unit of numeric times: s, ms, us or ns since 1970, serial (spreadsheet days), or number
    #[arg(long, value_name = "UNIT", ignore_case = true, hide_possible_values = true)]
    pub time_unit: Option<Unit>,
    /// A strftime pattern, such as '%d.%m.%y %H:%M'
    #[arg(long, value_name = "PATTERN")]
    pub time_format: Option<String>,
    /// The zone of times that have no offset, such as America/New_York
    #[arg(long, value_name = "ZONE")]
    pub time_zone: Option<String>,
    /// Whether 01/02/2024 has the day first (dmy) or the month (mdy)
    #[arg(long, value_name = "ORDER", ignore_case = true, hide_possible_values = true)]
    pub date_order: Option<DateOrder>,
    /// Count bad rows and keep them in a rejects file, instead of stopping
    #[arg(long)]
    pub skip_bad_rows: bool,
    /// Where to keep the bad rows; implies --skip-bad-rows
    #[arg(long, value_name = "FILE")]
    pub rejects: Option<String>,
    /// The words that mark a missing value, in place of those found ('' for none)
    #[arg(long, value_name = "WORDS", value_delimiter = ',', allow_hyphen_values = true)]
    pub nulls: Option<Vec<String>>,
    /// The kind of Zeek log or Suricata event to read, such as dns
    #[arg(long, value_name = "KIND")]
    pub log: Option<String>,
}

/// Words for a message how to pass an option, both in SQL and on the command line.
pub fn option(name: &str, value: &str) -> String {
    several_options(&[(name, value)])
}

/// Words for a message how to pass some options together. Both forms can be pasted as they are.
pub fn several_options(options: &[(&str, &str)]) -> String {
    let (mut arguments, mut flags) = (Vec::new(), Vec::new());
    for &(name, value) in options {
        let is_flag = matches!(name, "header" | "decimal_comma");
        arguments.push(format!("{name} => {}", if is_flag { value.into() } else { sql_text(value) }));
        let is_word =
            !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./,".contains(&byte));
        let word = if is_word { value.into() } else { format!("'{}'", value.replace('\'', r"'\''")) };
        flags.push(format!("--{}{}{word}", name.replace('_', "-"), if value.starts_with('-') { '=' } else { ' ' }));
    }
    format!("{} to read_edges ({})", arguments.join(", "), flags.join(" "))
}

fn sql_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl ReadOptions {
    /// The names of the arguments of `read_edges`, with the path first.
    pub const NAMES: [&str; 24] = [
        "path",
        "ts",
        "src",
        "dst",
        "rel",
        "op",
        "src_label",
        "dst_label",
        "seq",
        "end_ts",
        "file_format",
        "delimiter",
        "header",
        "skip_lines",
        "encoding",
        "decimal_comma",
        "time_unit",
        "time_format",
        "time_zone",
        "date_order",
        "skip_bad_rows",
        "rejects",
        "nulls",
        "log",
    ];

    /// Makes the options to read one path, leaving all else to be inferred.
    pub fn new(path: &str, mode: ReadMode) -> Self {
        Self { paths: vec![path.to_owned()], mode, ..Self::default() }
    }

    /// The column that the user chose for `role`, by name or number. The empty name chooses none.
    pub fn column(&self, role: Role) -> Option<&str> {
        let column = match role {
            Role::Ts => &self.ts,
            Role::Seq => &self.seq,
            Role::Src => &self.src,
            Role::Dst => &self.dst,
            Role::Rel => &self.rel,
            Role::Op => &self.op,
            Role::SrcLabel => &self.src_label,
            Role::DstLabel => &self.dst_label,
        };
        column.as_deref()
    }

    /// The threads that a pass over a file may use.
    pub fn threads(&self) -> usize {
        self.threads.or_else(|| Some(std::thread::available_parallelism().ok()?.get())).unwrap_or(1).max(1)
    }

    /// Whether no query reads the table yet, so that the start of each file is enough to describe it.
    pub fn reads_only_the_start(&self) -> bool {
        self.query_text.as_deref() == Some("")
    }

    /// Whether bad rows are skipped, which naming a rejects file implies.
    pub fn skips_bad_rows(&self) -> bool {
        self.skip_bad_rows || self.rejects.is_some()
    }

    /// The `edges` argument that reads `path` with these options.
    pub fn as_sql(&self, path: &str) -> String {
        let values = serde_json::json!(self);
        let given = Self::NAMES[1..].iter().filter_map(|name| match &values[name] {
            Value::Null => None,
            Value::Bool(false) if *name == "skip_bad_rows" => None,
            Value::String(text) => Some(format!(", {name} => {}", sql_text(text))),
            Value::Array(words) => {
                let words: Vec<String> = words.iter().filter_map(Value::as_str).map(sql_text).collect();
                Some(format!(", {name} => [{}]", words.join(", ")))
            }
            other => Some(format!(", {name} => {other}")),
        });
        match given.collect::<String>() {
            none if none.is_empty() => sql_text(path),
            given => format!("read_edges({}{given})", sql_text(path)),
        }
    }
}

/// Parses the name of a variant, in any letter case. The error lists the valid names.
pub fn choice<T: ValueEnum>(name: &str) -> Result<T, String> {
    T::from_str(name, true).map_err(|_| {
        let names = T::value_variants().iter().filter_map(T::to_possible_value);
        format!("one of {}", listed(names.map(|name| format!("'{}'", name.get_name()))))
    })
}
