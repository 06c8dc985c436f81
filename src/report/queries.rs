//! The SQL behind a report.

use perennial_core::measure::persistence::Exponents;
use perennial_core::measure::regions::Region;

/// How many snippets each region's table lists: a round value that keeps the table easy to read.
pub const TABLE_ROWS: usize = 25;

/// What a report is about: its title, its snippets and the exponents of their persistence.
pub struct ReportSpec {
    pub title: String,
    /// The arguments of `snippets(…)` as SQL, the edges first.
    pub arguments: Vec<String>,
    pub exponents: Exponents,
}

/// Quotes text as a SQL string literal.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl ReportSpec {
    fn call(&self, separator: &str) -> String {
        let Exponents { alpha, beta, gamma } = self.exponents;
        format!(
            "persistence_table({},{separator}alpha => {alpha}, beta => {beta}, gamma => {gamma})",
            self.arguments.join(", ")
        )
    }

    /// The query that gives the report's persistence table.
    pub fn table(&self) -> String {
        format!("SELECT snippet, size, frequency, first_ts, last_ts, w, s, p FROM {}", self.call(" "))
    }

    /// The query that gives a region's table.
    pub fn region(&self, region: Region) -> String {
        let order = match region {
            Region::Subtle => "score DESC, p DESC",
            Region::Bursty => "score, p DESC",
            Region::Persistent | Region::Ordinary => "p DESC",
        };
        format!(
            "WITH judged AS (
  SELECT *, pvf_score(frequency, p) OVER () AS score, pvf_region(frequency, p) OVER () AS region
  FROM {table}
), listed AS (
  SELECT * FROM judged WHERE region = '{region}' ORDER BY {order}, snippet LIMIT {TABLE_ROWS}
), gaps AS (
  SELECT snippet, elapsed(lag(ts) OVER (PARTITION BY snippet ORDER BY ts), ts) AS gap
  FROM (SELECT DISTINCT snippet, ts FROM snippets({arguments})
        WHERE snippet IN (SELECT snippet FROM listed))
)
SELECT snippet, frequency, p, score, w, f, s, typical_gap
FROM listed JOIN (SELECT snippet, median(gap) AS typical_gap FROM gaps GROUP BY snippet) USING (snippet)
ORDER BY {order}, snippet;",
            table = self.call("\n                         "),
            region = region.name(),
            arguments = self.arguments.join(", "),
        )
    }
}
