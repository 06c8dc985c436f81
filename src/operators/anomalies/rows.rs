//! Scores as the rows of `anomalies(…)`.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray, UInt32Array};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use perennial_core::anomaly::evidence::AnomalyKind;
use perennial_core::anomaly::levels::Levels;
use perennial_core::anomaly::scorer::Scored;
use perennial_core::graph::dictionary::{Dictionary, EdgeKey};
use perennial_core::measure::persistence::{Components, Exponents, PersistenceState};
use perennial_core::time::clock::Tick;

use crate::operators::options::Spec;
use crate::operators::output::{OutputPlan, followed_by};

// The positions of the columns in `schema`.
const SNIPPET: usize = 0;
const TS: usize = 1;
const FREQUENCY: usize = 2;
const W: usize = 3;
const F: usize = 4;
const S: usize = 5;
const P: usize = 6;
const SCORE: usize = 7;
/// The position of the column `level` in the table.
pub const LEVEL: usize = 8;
const KIND: usize = 9;
/// The position in the table of the first of the update's own columns.
pub const FIRST_OTHER: usize = 10;

/// The schema of `anomalies(…)`, which ends with the update's own columns, `others`.
pub fn schema(ts_type: &DataType, others: &Schema) -> Schema {
    let mut fields = vec![
        Field::new("snippet", DataType::Utf8View, false),
        Field::new("ts", ts_type.clone(), false),
        Field::new("frequency", DataType::Int64, false),
    ];
    fields.extend(["w", "f", "s", "p", "score"].map(|name| Field::new(name, DataType::Float64, false)));
    fields.extend([Field::new("level", DataType::Int64, false), Field::new("kind", DataType::Utf8View, true)]);
    followed_by(fields, others)
}

/// Scored occurrences on their way into a batch. Keys and states are kept only if the output needs them.
#[derive(Default)]
pub struct Rows {
    keeps_keys: bool,
    keeps_states: bool,
    frequencies: Vec<i64>,
    /// For each occurrence, the row of its update in the batch of other columns.
    rows: Vec<u32>,
    scores: Vec<f64>,
    verdicts: Vec<(u8, AnomalyKind)>,
    ticks: Vec<Tick>,
    states: Vec<(PersistenceState, f64)>,
    keys: Vec<EdgeKey>,
    key_ends: Vec<usize>,
}

impl Rows {
    /// Creates an empty buffer that keeps what `output` needs.
    pub fn new(output: &OutputPlan) -> Self {
        let keeps_states = output.early.iter().any(|column| (W..=P).contains(column));
        Self { keeps_keys: output.projection.contains(&SNIPPET), keeps_states, ..Self::default() }
    }

    /// How many occurrences have been added.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Adds a scored occurrence, whose update is at `row` in the batch of other columns.
    #[inline]
    pub fn push(&mut self, row: usize, scored: &Scored) {
        self.rows.push(row as u32);
        self.scores.push(scored.score);
        self.verdicts.push((scored.level, scored.kind));
        self.ticks.push(scored.state.last);
        self.frequencies.push(scored.state.frequency as i64);
        if self.keeps_states {
            self.states.push((*scored.state, scored.elapsed));
        }
        if self.keeps_keys {
            self.keys.extend(scored.key.iter().copied());
            self.key_ends.push(self.keys.len());
        }
    }

    /// Sets the level of each score. Call it on the rows of a stream in their order.
    pub fn set_levels(&mut self, levels: &mut Levels) {
        for ((level, _), &score) in self.verdicts.iter_mut().zip(&self.scores) {
            *level = levels.level(score);
        }
    }

    /// Builds the output batch. `others` holds those of the updates' own columns that `output` needs.
    pub fn batch(
        &self,
        output: &OutputPlan,
        others: &RecordBatch,
        (spec, exponents): (&Spec, Exponents),
        dictionary: &Dictionary,
    ) -> Result<RecordBatch> {
        let components = std::cell::LazyCell::new(|| {
            self.states.iter().map(|(state, elapsed)| state.components(spec.clock, *elapsed)).collect::<Vec<_>>()
        });
        let measure =
            |of: &dyn Fn(&Components) -> f64| Arc::new(Float64Array::from_iter_values(components.iter().map(of)));
        let column = |at: usize| -> Result<ArrayRef> {
            Ok(match at {
                TS => spec.clock.times(self.ticks.clone().into(), &spec.ts_type)?,
                FREQUENCY => Arc::new(Int64Array::from(self.frequencies.clone())),
                W => measure(&|parts| parts.w),
                F => measure(&|parts| parts.f),
                S => measure(&|parts| parts.s),
                P => measure(&|parts| parts.persistence(exponents)),
                SCORE => Arc::new(Float64Array::from(self.scores.clone())),
                LEVEL => Arc::new(Int64Array::from_iter_values(self.verdicts.iter().map(|&(level, _)| level.into()))),
                KIND => Arc::new(self.verdicts.iter().map(|(_, kind)| kind.name()).collect::<StringViewArray>()),
                _ => {
                    let other = output.early.iter().filter(|&&column| (FIRST_OTHER..at).contains(&column)).count();
                    arrow::compute::take(others.column(other), &UInt32Array::from(self.rows.clone()), None)?
                }
            })
        };
        let key =
            |row: usize| &self.keys[row.checked_sub(1).map_or(0, |before| self.key_ends[before])..self.key_ends[row]];
        output.batch(self.len(), column, key, dictionary)
    }
}
