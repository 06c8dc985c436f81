//! Findings as the rows of `findings(…)`.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use perennial_core::chance::kinds::Observation;
use perennial_core::error::CoreError;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::Tick;

use super::testing::Candidate;
use super::wording::why;
use crate::operators::options::Spec;
use crate::operators::output::OutputPlan;

// The positions of the columns in `schema`, after the snippet's text.
const KIND: usize = 1;
const RANK: usize = 2;
const WHY: usize = 3;
const PERIOD: usize = 4;
const CHANCE: usize = 5;
const FREQUENCY: usize = 6;
const FIRST_TS: usize = 7;
const LAST_TS: usize = 8;
/// The position of the column `p` in the table.
pub const P: usize = 9;

/// The schema of `findings(…)`, for times of type `ts_type`.
pub fn schema(ts_type: &DataType) -> Schema {
    Schema::new(vec![
        Field::new("snippet", DataType::Utf8View, false),
        Field::new("kind", DataType::Utf8View, false),
        Field::new("rank", DataType::Int64, false),
        Field::new("why", DataType::Utf8View, false),
        Field::new("period", DataType::Float64, true),
        Field::new("chance", DataType::Float64, false),
        Field::new("frequency", DataType::Int64, false),
        Field::new("first_ts", ts_type.clone(), false),
        Field::new("last_ts", ts_type.clone(), false),
        Field::new("p", DataType::Float64, false),
    ])
}

/// A test that has passed the correction.
pub struct Finding {
    pub test: Candidate,
    pub chance: f64,
    pub rank: i64,
}

/// Turns findings into batches.
pub struct FindingRows {
    pub output: OutputPlan,
    pub spec: Spec,
    pub exponents: Exponents,
    /// The times of the stream's first and last update.
    pub extent: (Tick, Tick),
    pub dictionary: Arc<Dictionary>,
}

impl FindingRows {
    /// The rows of those of `findings` that the output wants.
    pub fn batch(&self, findings: &[Finding]) -> Result<RecordBatch> {
        let (spec, tests) = (&self.spec, || findings.iter().map(|finding| &finding.test));
        if let Some(test) = tests().find(|test| test.state.frequency > i64::MAX as u64) {
            return Err(CoreError::CountOverflow { snippet: self.dictionary.text(&test.key) }.into());
        }
        let length = spec.interval.length(spec.clock, self.extent.0, self.extent.1);
        let period = |test: &Candidate| match test.observation {
            Observation::Periodic(beat) => Some(spec.clock.in_units(beat.period)),
            _ => None,
        };
        let column = |at: usize| -> Result<ArrayRef> {
            Ok(match at {
                KIND => Arc::new(StringViewArray::from_iter_values(tests().map(|test| test.observation.kind().name()))),
                RANK => Arc::new(Int64Array::from_iter_values(findings.iter().map(|finding| finding.rank))),
                WHY => Arc::new(StringViewArray::from_iter_values(
                    tests().map(|test| why(test.observation, &test.state, self.extent, spec)),
                )),
                PERIOD => Arc::new(tests().map(period).collect::<Float64Array>()),
                CHANCE => Arc::new(Float64Array::from_iter_values(findings.iter().map(|finding| finding.chance))),
                FREQUENCY => Arc::new(Int64Array::from_iter_values(tests().map(|test| test.state.frequency as i64))),
                FIRST_TS => spec.clock.times(tests().map(|test| test.state.first).collect(), &spec.ts_type)?,
                LAST_TS => spec.clock.times(tests().map(|test| test.state.last).collect(), &spec.ts_type)?,
                _ => Arc::new(Float64Array::from_iter_values(
                    tests().map(|test| test.state.components(spec.clock, length).persistence(self.exponents)),
                )),
            })
        };
        self.output.batch(findings.len(), column, |row| &findings[row].test.key, &self.dictionary)
    }
}
