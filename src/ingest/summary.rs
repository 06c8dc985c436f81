//! A stream in a few figures.

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use indicatif::HumanCount;
use perennial_core::time::clock::Clock;
use perennial_io::message::{length_in_words, rounded};

use crate::sql::query::Query;

/// A stream's counts of updates, nodes and distinct edges, and its first and last time.
pub struct Summary {
    pub updates: u64,
    nodes: u64,
    edges: u64,
    /// The first and last time, NULL if there are no updates.
    pub ends: ArrayRef,
}

/// The first row's value in `column` as a count, with NULL as 0.
pub fn count_in(batch: &RecordBatch, column: usize) -> Result<u64> {
    let count = ScalarValue::try_from_array(batch.column(column), 0)?.cast_to(&DataType::UInt64)?;
    Ok(if let ScalarValue::UInt64(Some(count)) = count { count } else { 0 })
}

impl Summary {
    /// Summarises the edges in `table`. `cut` has any further arguments of `persistence_table`, each after a comma.
    pub async fn of(query: &Query, table: &str, cut: &str) -> Result<Self> {
        let sql = format!(
            "SELECT sum(frequency) / 2, count(DISTINCT node), count(*) / 2, min(first_ts), max(last_ts)
             FROM (SELECT frequency, first_ts, last_ts, unnest([ends[1], ends[-1]]) AS node
                   FROM (SELECT *, snippet_nodes(snippet) AS ends
                         FROM persistence_table((SELECT ts, src, dst FROM {table}){cut})))"
        );
        let row = query.fetch(&sql).await?;
        let ends = arrow::compute::concat(&[row.column(3), row.column(4)])?;
        Ok(Self { updates: count_in(&row, 0)?, nodes: count_in(&row, 1)?, edges: count_in(&row, 2)?, ends })
    }

    /// The clock for the type of the stream's times.
    pub fn clock(&self) -> Result<Clock> {
        Clock::of(self.ends.data_type()).ok_or_else(|| internal_datafusion_err!("ts is no time"))
    }

    /// The figures as pairs of a name and a value, formatted for people to read.
    pub fn lines(&self) -> Vec<(&'static str, String)> {
        let counts = [("updates", self.updates), ("nodes", self.nodes), ("edges", self.edges)];
        let mut lines: Vec<_> = counts.map(|(name, count)| (name, HumanCount(count).to_string())).into();
        let length = self
            .clock()
            .and_then(|clock| Ok(clock.ticks(&self.ends).map(|ticks| clock.units_between(ticks[0], ticks[1]))?));
        let (Ok(length), 0) = (length, self.ends.null_count()) else { return lines };
        let time = |row| array_value_to_string(&self.ends, row).unwrap_or_default().replace('T', " ");
        let is_clock_time = self.ends.data_type().is_temporal();
        lines.push(("span", format!("{} to {} ({})", time(0), time(1), length_in_words(length, is_clock_time))));
        if length > 0.0 {
            let (unit, per) = if is_clock_time { (3600.0, "an hour") } else { (1.0, "a unit of time") };
            lines.push(("rate", format!("{} updates {per}", rounded(self.updates as f64 * unit / length))));
        }
        lines
    }
}
