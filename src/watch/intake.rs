//! Fitting what arrives to the stream's columns, and passing over what was taken before a restart.

use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow::util::display::array_value_to_string;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use perennial_core::hash::hash;
use perennial_core::time::arrays::strict_cast;
use perennial_core::time::clock::Tick;
use perennial_io::message::counted;
use perennial_io::reporter::Reporter;
use perennial_io::schema::{Role, is_text};

/// The stream's schema: that of its first rows, with types wide enough for whatever follows them.
pub fn stream_schema(first: &Schema) -> SchemaRef {
    let widened = |field: &Arc<Field>| {
        let data_type = match (Role::named(field.name()), field.data_type()) {
            (Some(Role::Ts), DataType::Timestamp(_, zone)) => DataType::Timestamp(TimeUnit::Nanosecond, zone.clone()),
            (Some(Role::Ts), date) if date.is_temporal() => DataType::Timestamp(TimeUnit::Nanosecond, None),
            (Some(Role::Ts | Role::Seq | Role::Op), other) => other.clone(),
            (Some(_), _) => DataType::Utf8,
            (None, other) => {
                if is_text(other) {
                    DataType::Utf8
                } else {
                    other.clone()
                }
            }
        };
        field.as_ref().clone().with_data_type(data_type).with_nullable(true)
    };
    Schema::new(first.fields().iter().map(widened).collect::<Vec<_>>()).into()
}

/// Casts `batch` to the columns of `schema`. Times that do not fit are an error, and so are `rel` or `op` values that
/// the stream has no column for. Any other column that does not fit is NULL.
pub fn fitted(batch: &RecordBatch, schema: &SchemaRef, source: &str) -> Result<RecordBatch> {
    let differs = |what: String| {
        exec_datafusion_err!("{source} {what}, unlike the stream so far; give it a watch and a checkpoint of its own")
    };
    for role in [Role::Rel, Role::Op] {
        let has_values = batch.column_by_name(role.name()).is_some_and(|column| column.null_count() < column.len());
        if has_values && schema.index_of(role.name()).is_err() {
            return Err(differs(format!("has a column {}", role.name())));
        }
    }
    let column = |field: &Arc<Field>| {
        let (to, nulls) = (field.data_type(), || new_null_array(field.data_type(), batch.num_rows()));
        let Some(column) = batch.column_by_name(field.name()) else { return Ok(nulls()) };
        if Role::named(field.name()) != Some(Role::Ts) {
            return Ok(cast(column, to).unwrap_or_else(|_| nulls()));
        }
        let from = column.data_type();
        // A time without a zone is in UTC here, as everywhere, which a cast to a zone would change.
        let instants = if from.is_temporal() {
            strict_cast(column, &DataType::Timestamp(TimeUnit::Nanosecond, None))
        } else {
            Ok(Arc::clone(column))
        };
        let times = instants.and_then(|times| {
            if from.is_temporal() {
                strict_cast(&strict_cast(&times, &DataType::Int64)?, to)
            } else {
                strict_cast(&times, to)
            }
        });
        let is_exact =
            |times: &_| from.is_temporal() || strict_cast(times, from).is_ok_and(|back| back == Arc::clone(column));
        times
            .ok()
            .filter(|times| from.is_temporal() == to.is_temporal() && is_exact(times))
            .ok_or_else(|| differs(format!("has its times as {from}")))
    };
    Ok(RecordBatch::try_new(Arc::clone(schema), schema.fields().iter().map(column).collect::<Result<_>>()?)?)
}

/// What has been read from stdin in all runs, by which input that starts over is recognised.
#[derive(Debug, Clone, Default)]
pub struct StdinProgress {
    pub first_row: Vec<String>,
    pub rows: u64,
    pub times_digest: u64,
    /// While the input repeats that of earlier runs: how many rows it has repeated, and the digest of their times.
    replay: Option<(u64, u64)>,
    has_begun: bool,
}

fn digest(before: u64, ticks: &[Tick]) -> u64 {
    ticks.iter().fold(before, |digest, &tick| hash(&[digest, tick as u64]))
}

impl StdinProgress {
    /// What earlier runs have read, at the start of a new one.
    pub fn resumed(first_row: Vec<String>, rows: u64, times_digest: u64) -> Self {
        Self { first_row, rows, times_digest, ..Self::default() }
    }

    /// Whether the input is still repeating rows that an earlier run has read.
    pub fn is_replaying(&self) -> bool {
        self.replay.is_some_and(|(rows, _)| rows < self.rows)
    }

    /// Records a batch, which must not be empty. Returns how many rows at its start an earlier run has read.
    pub fn repeats(&mut self, batch: &RecordBatch, ticks: &[Tick], reporter: &dyn Reporter) -> Result<usize> {
        if !self.has_begun {
            self.has_begun = true;
            let first_row =
                batch.columns().iter().map(|column| array_value_to_string(column, 0)).collect::<Result<_, _>>()?;
            if self.rows == 0 {
                self.first_row = first_row;
            } else if first_row == self.first_row {
                reporter.note(&format!(
                    "the input starts over, so the {} in the checkpoint are passed over",
                    counted(self.rows, "row")
                ));
                self.replay = Some((0, 0));
            }
        }
        let mut repeats = 0;
        if let Some((rows, so_far)) = &mut self.replay {
            repeats = (self.rows - *rows).min(ticks.len() as u64) as usize;
            *rows += repeats as u64;
            *so_far = digest(*so_far, &ticks[..repeats]);
            if *rows == self.rows && self.replay.take().is_some_and(|(_, all)| all != self.times_digest) {
                return exec_err!(
                    "the input starts as the checkpoint's did, but then differs; give it a checkpoint of its own"
                );
            }
        }
        self.rows += (ticks.len() - repeats) as u64;
        self.times_digest = digest(self.times_digest, &ticks[repeats..]);
        Ok(repeats)
    }
}
