//! Single values between Python and Arrow.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use perennial::datafusion::common::ScalarValue;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyList, PyTuple};

/// A value as `_values.py` gives it: `None`, a bool, a number, text, bytes, a list of one type, or a pair of a value and the
/// Arrow type to cast it to.
pub fn scalar(value: &Bound<'_, PyAny>) -> PyResult<ScalarValue> {
    let invalid =
        |error: &dyn std::fmt::Display| PyValueError::new_err(format!("cannot pass {value} to a query: {error}"));
    Ok(if value.is_none() {
        ScalarValue::Null
    } else if value.is_instance_of::<PyBool>() {
        value.extract::<bool>()?.into()
    } else if value.is_instance_of::<PyInt>() {
        value.extract::<i64>().map(ScalarValue::from).or_else(|_| value.extract::<u64>().map(ScalarValue::from))?
    } else if value.is_instance_of::<PyFloat>() {
        value.extract::<f64>()?.into()
    } else if value.is_instance_of::<PyBytes>() {
        ScalarValue::Binary(Some(value.extract()?))
    } else if let Ok(list) = value.cast::<PyList>() {
        let items = list.iter().map(|item| scalar(&item)).collect::<PyResult<Vec<_>>>()?;
        let data_type = items.iter().find(|item| !item.is_null()).map_or(DataType::Utf8, ScalarValue::data_type);
        if items.iter().any(|item| !item.is_null() && item.data_type() != data_type) {
            return Err(invalid(&"the items of a list must have one type"));
        }
        let items = items.iter().map(|item| item.cast_to(&data_type)).collect::<Result<Vec<_>, _>>();
        ScalarValue::List(ScalarValue::new_list_nullable(&items.map_err(|error| invalid(&error))?, &data_type))
    } else if let Ok(pair) = value.cast::<PyTuple>() {
        let data_type = pair.get_item(1)?.extract::<String>()?.parse::<DataType>().map_err(|error| invalid(&error))?;
        scalar(&pair.get_item(0)?)?.cast_to(&data_type).map_err(|error| invalid(&error))?
    } else {
        value.extract::<String>()?.into()
    })
}

/// Each value as the command line prints it.
pub fn texts(column: &ArrayRef) -> Result<Vec<Option<String>>, ArrowError> {
    let (formatter, nulls) = (ArrayFormatter::try_new(column, &FormatOptions::new())?, column.logical_nulls());
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    (0..column.len()).map(|row| is_valid(row).then(|| formatter.value(row).try_to_string()).transpose()).collect()
}

/// The values of a column in a form that Python has without any package.
#[derive(IntoPyObject)]
pub enum PlainColumn {
    Flags(Vec<Option<bool>>),
    Integers(Vec<Option<i64>>),
    Floats(Vec<Option<f64>>),
    Texts(Vec<Option<String>>),
}

impl PlainColumn {
    /// Numbers and flags stay as they are, and all else becomes text.
    pub fn of(column: &ArrayRef) -> Result<Self, ArrowError> {
        Ok(match column.data_type() {
            DataType::Boolean => Self::Flags(column.as_boolean().iter().collect()),
            whole if whole.is_integer() && *whole != DataType::UInt64 => {
                Self::Integers(cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().iter().collect())
            }
            float if float.is_floating() => {
                Self::Floats(cast(column, &DataType::Float64)?.as_primitive::<Float64Type>().iter().collect())
            }
            _ => Self::Texts(texts(column)?),
        })
    }
}
