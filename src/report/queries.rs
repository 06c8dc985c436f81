//! The SQL behind a report.

use perennial_core::chance::kinds::FindingKind;
use perennial_core::measure::persistence::Exponents;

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

impl ReportSpec {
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
