//! What the formats share whose columns have types of their own.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema};
use arrow::util::display::array_value_to_string;

use super::companion::joined;
use super::file_format::FIRST_ROWS;
use super::raw::RawBatch;
use super::rejects::RowLocation;
use super::roles::Roles;
use super::time_inference::{InferredTimes, TimeInference};
use super::times::TimeStyle;
use crate::error::Result;
use crate::options::ReadOptions;
use crate::schema::{Role, is_text};

/// Infers how the file `name` writes the times in `field`, whose values come in `columns` if they are asked for.
pub fn infer_times(
    name: &str,
    field: &Field,
    columns: impl Iterator<Item = Result<ArrayRef>>,
    has_time_of_day: bool,
    options: &ReadOptions,
) -> Result<InferredTimes> {
    let settled = |style| Ok(InferredTimes { style, ..InferredTimes::default() });
    // Dates are joined to their times of day as text.
    let data_type = if has_time_of_day { &DataType::Utf8View } else { field.data_type() };
    if data_type.is_temporal() {
        return settled(Some(TimeStyle::Typed));
    }
    // Numbers in a column called ts count in their own unit, as in any edge table.
    let is_as_it_stands =
        field.name().eq_ignore_ascii_case("ts") && options.time_unit.is_none() && options.time_format.is_none();
    if data_type.is_numeric() && is_as_it_stands {
        return settled(Some(TimeStyle::Number { whole: data_type.is_integer() }));
    }
    if !data_type.is_numeric() && !is_text(data_type) && !data_type.is_binary() {
        return settled(None);
    }
    let mut inference = TimeInference::new(field.name());
    for column in columns {
        let texts = cast(&column?, &DataType::Utf8View)?;
        for text in texts.as_string_view().iter().flatten() {
            inference.see(&if has_time_of_day { joined(text.trim(), "00:00").into() } else { Cow::from(text.trim()) });
        }
        if (data_type.is_numeric() && texts.null_count() < texts.len()) || inference.is_settled(options) {
            break;
        }
    }
    inference.finish(name, options)
}

/// `times` with a warning, if the time of the file `name` is a period of pandas, which is stored as a plain count.
pub fn warn_of_periods(times: InferredTimes, name: &str, schema: &Schema, roles: &Roles) -> InferredTimes {
    // A table that is read as it stands has no roles, but its ts is mined all the same.
    let named_ts = || schema.fields().iter().position(|field| field.name().eq_ignore_ascii_case("ts"));
    let ts = roles.get(Role::Ts).or_else(named_ts).map(|ts| schema.field(ts));
    let warning = ts.filter(|ts| ts.extension_type_name() == Some("pandas.period")).map(|ts| {
        format!(
            "{name}: {} holds periods of pandas, which are read as counts of that period; to have times, convert it with dt.to_timestamp()",
            ts.name()
        )
    });
    InferredTimes { warning: warning.or(times.warning), ..times }
}

/// Wraps a batch that holds the columns at `positions` of a file with `width` columns. The file has `first_row` rows
/// before the batch.
pub fn raw(batch: RecordBatch, positions: &[usize], width: usize, first_row: u64) -> RawBatch {
    let mut columns = vec![None; width];
    for (&at, column) in positions.iter().zip(batch.columns()) {
        columns[at] = Some(Arc::clone(column));
    }
    let rows = batch.num_rows();
    let locate = move |row: usize| {
        let named = batch.schema_ref().fields().iter().zip(batch.columns());
        let values: Vec<String> = named
            .map(|(field, column)| {
                format!("{}={}", field.name(), array_value_to_string(column, row).unwrap_or_default())
            })
            .collect();
        RowLocation { counting: "row", number: first_row + row as u64 + 1, text: format!("({})", values.join(", ")) }
    };
    RawBatch { rows, columns, bad: Vec::new(), left_out: Vec::new(), locate: Box::new(locate) }
}

/// The first of `values` that are not NULL, as text.
pub fn first_texts(values: &ArrayRef) -> Vec<String> {
    let texts = cast(&values.slice(0, values.len().min(FIRST_ROWS)), &DataType::Utf8View);
    texts.iter().flat_map(|texts| texts.as_string_view().iter().flatten()).map(String::from).collect()
}
