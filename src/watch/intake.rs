//! Fitting what arrives to the stream's columns.

use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use datafusion::common::{Result, exec_datafusion_err};
use perennial_core::time::arrays::strict_cast;
use perennial_io::schema::{Role, is_text};

/// The stream's schema: that of its first rows, with types wide enough for whatever follows them.
pub fn stream_schema(first: &Schema) -> SchemaRef {
    let widened = |field: &Arc<Field>| {
        let data_type = match (Role::named(field.name()), field.data_type()) {
            (Some(Role::Ts), DataType::Timestamp(_, zone)) => DataType::Timestamp(TimeUnit::Nanosecond, zone.clone()),
            (Some(Role::Ts), date) if date.is_temporal() => DataType::Timestamp(TimeUnit::Nanosecond, None),
            (Some(Role::Ts | Role::Seq | Role::Op), other) => other.clone(),
            // The readers of text give views, and copying those would slow the thread that scores.
            (_, DataType::Utf8View) => DataType::Utf8View,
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
/// the stream has no column for. Any other column must fit, or it is NULL.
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
            // Some types can become text, but not views of it.
            let by_text = |error| if is_text(to) { cast(&cast(column, &DataType::Utf8)?, to) } else { Err(error) };
            return Ok(cast(column, to).or_else(by_text).unwrap_or_else(|_| nulls()));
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

/// `schema` with each column that has no role wide enough for that of the same name in `later`, if any must change.
pub fn widened(schema: &Schema, later: &Schema) -> Option<SchemaRef> {
    let wider = |field: &Arc<Field>| {
        let other = later.field_with_name(field.name()).ok().filter(|_| Role::named(field.name()).is_none());
        let data_type = match (field.data_type(), other.map_or(&DataType::Null, Field::data_type)) {
            (own, DataType::Null) => own.clone(),
            (own, _) if is_text(own) => own.clone(),
            (own, other) if own == other || own.is_nested() || other.is_nested() => own.clone(),
            (DataType::Null, other) if !is_text(other) => other.clone(),
            (own, other) if own.is_signed_integer() && other.is_signed_integer() => DataType::Int64,
            (own, other) if own.is_numeric() && other.is_numeric() => DataType::Float64,
            _ => DataType::Utf8,
        };
        field.as_ref().clone().with_data_type(data_type)
    };
    Some(Schema::new(schema.fields().iter().map(wider).collect::<Vec<_>>())).filter(|wide| wide != schema).map(Arc::new)
}
