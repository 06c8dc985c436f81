//! The SQL behind a report.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use perennial_core::chance::kinds::FindingKind;
use perennial_core::measure::persistence::Exponents;
use perennial_io::source::SourceDescriptor;
use perennial_udfs::argument::{as_text, described};

use crate::operators::options::SnippetOptions;
use crate::operators::persistence::provider::PersistenceProvider;
use crate::scan::table::{SourceTable, provider_of, whole_scan};

/// How many of the most persistent snippets are listed: a round value that keeps the table easy to read.
pub const TABLE_ROWS: usize = 25;
/// How many findings of each kind are listed: a round value that keeps the page small.
pub const LISTED_FINDINGS: i64 = 100;

/// The columns of the persistence table that a report uses.
pub const TABLE_COLUMNS: [&str; 8] = ["snippet", "size", "frequency", "first_ts", "last_ts", "w", "s", "p"];

/// What a report is about: its title, its snippets and the exponents of their persistence.
pub struct ReportSpec {
    pub title: String,
    /// The arguments of `snippets(…)` as SQL, the edges first.
    pub arguments: Vec<String>,
    pub exponents: Exponents,
    /// The path of a table that gives the nodes names.
    pub names: Option<String>,
}

/// Quotes text as a SQL string literal.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// The named arguments of `snippets(…)` that differ from their defaults, as SQL.
pub fn arguments_for(options: &SnippetOptions) -> Vec<String> {
    let (default, mut arguments) = (SnippetOptions::default(), Vec::new());
    let constant = |value: &ScalarValue| match value {
        ScalarValue::DurationNanosecond(Some(time)) => format!("INTERVAL '{} seconds'", *time as f64 / 1e9),
        number if number.data_type().is_numeric() => number.to_string(),
        other => as_text(other).map_or_else(|| quoted(&described(other)), quoted),
    };
    if options.max_size > 1 {
        arguments.push(format!("max_size => {}", options.max_size));
        arguments.push(format!("max_duration => {}", constant(&options.max_duration)));
    }
    if options.view != default.view {
        arguments.push(format!("view => '{}'", options.view));
    }
    if !options.directed {
        arguments.push("directed => false".into());
    }
    if options.hub_limit != default.hub_limit {
        arguments.push(format!("hub_limit => {}", options.hub_limit));
    }
    let ends = [("since", &options.since), ("until", &options.until)].into_iter().filter(|(_, time)| !time.is_null());
    arguments.extend(ends.map(|(name, time)| format!("{name} => {}", constant(time))));
    arguments
}

impl ReportSpec {
    /// The report on `table`. Its queries name the edges by their path, or else as the table `edges`.
    pub fn of(table: &PersistenceProvider) -> Self {
        let source =
            whole_scan(&table.snippets.edges).and_then(provider_of::<SourceTable>).map(|table| Arc::clone(&table.0));
        let edges = match source.as_ref().filter(|source| source.bytes() > 0).map(|source| source.descriptor()) {
            Some(SourceDescriptor::Files(options)) if options.paths.len() == 1 => options.as_sql(&options.paths[0]),
            _ => "edges".into(),
        };
        Self {
            title: source.map_or("the edges".into(), |source| source.label()),
            arguments: [vec![edges], arguments_for(&table.snippets.spec.options)].concat(),
            exponents: table.exponents[0],
            names: None,
        }
    }

    fn call(&self, function: &str, separator: &str) -> String {
        let Exponents { alpha, beta, gamma } = self.exponents;
        format!(
            "{function}({},{separator}alpha => {alpha}, beta => {beta}, gamma => {gamma})",
            self.arguments.join(", ")
        )
    }

    /// The query that gives the report's persistence table.
    pub fn table(&self) -> String {
        format!("SELECT {} FROM {}", TABLE_COLUMNS.join(", "), self.call("persistence_table", " "))
    }

    /// The query that gives the table of one kind of finding.
    pub fn findings(&self, kind: FindingKind) -> String {
        format!(
            "SELECT snippet, why, chance, frequency, p\nFROM {}\nWHERE kind = '{}' AND rank <= {LISTED_FINDINGS}\nORDER BY rank;",
            self.call("findings", "\n              "),
            kind.name(),
        )
    }

    /// The query that gives the table of the most persistent snippets.
    pub fn persistent(&self) -> String {
        format!(
            "WITH judged AS (
  SELECT *, pvf_score(frequency, p) OVER () AS score, pvf_region(frequency, p) OVER () AS region
  FROM {table}
), listed AS (
  SELECT * FROM judged WHERE region = 'persistent' ORDER BY p DESC, snippet LIMIT {TABLE_ROWS}
), gaps AS (
  SELECT snippet, elapsed(lag(ts) OVER (PARTITION BY snippet ORDER BY ts), ts) AS gap
  FROM (SELECT DISTINCT snippet, ts FROM snippets({arguments})
        WHERE snippet IN (SELECT snippet FROM listed))
)
SELECT snippet, frequency, p, score, w, f, s, typical_gap
FROM listed JOIN (SELECT snippet, median(gap) AS typical_gap FROM gaps GROUP BY snippet) USING (snippet)
ORDER BY p DESC, snippet;",
            table = self.call("persistence_table", "\n                         "),
            arguments = self.arguments.join(", "),
        )
    }
}
