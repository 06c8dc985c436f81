//! `edge_snippet`: the text of one update, by which a row of edges joins to its snippet.

use std::sync::Arc;

use arrow::array::{Array, AsArray, StringViewBuilder};
use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};
use perennial_core::graph::text::{UpdateForm, write_name, write_update};

/// The scalar function `edge_snippet`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct EdgeSnippet(Signature);

impl EdgeSnippet {
    /// Makes the function.
    pub(crate) fn new() -> Self {
        Self(Signature::user_defined(Volatility::Immutable))
    }
}

fn is_name(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_name(values),
        other => other.is_string() || other.is_integer() || other.is_null(),
    }
}

impl ScalarUDFImpl for EdgeSnippet {
    fn name(&self) -> &str {
        "edge_snippet"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if !(2..=3).contains(&types.len()) || !types.iter().all(is_name) {
            return plan_err!(
                "edge_snippet takes (src, dst) or (src, dst, rel), each text or an integer; CAST any other"
            );
        }
        Ok(vec![DataType::Utf8View; types.len()])
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8View)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = ColumnarValue::values_to_arrays(&args.args)?;
        let name = |column: usize, row: usize| {
            columns.get(column).filter(|names| names.is_valid(row)).map(|names| names.as_string_view().value(row))
        };
        let (mut texts, mut text) = (StringViewBuilder::with_capacity(columns[0].len()), String::new());
        for row in 0..columns[0].len() {
            let (Some(src), Some(dst)) = (name(0, row), name(1, row)) else {
                texts.append_null();
                continue;
            };
            let rel = name(2, row).filter(|rel| !rel.is_empty());
            text.clear();
            write_update(&mut text, UpdateForm { deleted: false, directed: true }, (src, rel, dst), write_name);
            texts.append_value(&text);
        }
        Ok(ColumnarValue::Array(Arc::new(texts.finish())))
    }
}
