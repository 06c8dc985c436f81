//! The window functions `pvf_score` and `pvf_region`. They hold a whole partition in memory.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, StringViewArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, Volatility, WindowUDFImpl};
use perennial_core::measure::regions::classify;

/// The window function `pvf_score` or `pvf_region`, which places rows on the plot of persistence against frequency.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Pvf {
    gives_region: bool,
    signature: Signature,
}

impl Pvf {
    /// Makes `pvf_region` if `gives_region` is set, and otherwise `pvf_score`.
    pub(crate) fn new(gives_region: bool) -> Self {
        let mut signature = Signature::user_defined(Volatility::Immutable);
        signature.parameter_names = Some(vec!["frequency".into(), "p".into()]);
        Self { gives_region, signature }
    }
}

impl WindowUDFImpl for Pvf {
    fn name(&self) -> &str {
        if self.gives_region { "pvf_region" } else { "pvf_score" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if types.len() != 2 || !types.iter().all(|given| given.is_numeric() || given.is_null()) {
            return plan_err!("{0} takes two numbers, as in {0}(frequency, p) OVER ()", self.name());
        }
        Ok(vec![DataType::Float64; 2])
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        let data_type = if self.gives_region { DataType::Utf8View } else { DataType::Float64 };
        Ok(Field::new(arguments.name(), data_type, true).into())
    }

    fn partition_evaluator(&self, _: PartitionEvaluatorArgs) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(self.clone()))
    }
}

impl PartitionEvaluator for Pvf {
    fn evaluate_all(&mut self, values: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let [frequency, p] = [0, 1].map(|at| values[at].as_primitive::<Float64Type>());
        if let Some(bad) = frequency.iter().flatten().find(|frequency| !(0.0..f64::INFINITY).contains(frequency)) {
            return exec_err!("{}: frequency must be a count, not {bad}", self.name());
        }
        if let Some(bad) = p.iter().flatten().find(|p| p.is_nan() || *p < 0.0) {
            return exec_err!("{}: p must be a persistence, which is at least 0, not {bad}", self.name());
        }
        let known = NullBuffer::union(frequency.nulls(), p.nulls());
        let is_known = |row| known.as_ref().is_none_or(|known| known.is_valid(row));
        let pair = |row| if is_known(row) { (frequency.value(row), p.value(row)) } else { (0.0, 0.0) };
        let verdicts = classify((0..rows).map(pair)).into_iter().enumerate();
        let verdicts = verdicts.map(|(row, verdict)| is_known(row).then_some(verdict));
        if self.gives_region {
            Ok(Arc::new(verdicts.map(|verdict| Some(verdict?.1.name())).collect::<StringViewArray>()))
        } else {
            Ok(Arc::new(verdicts.map(|verdict| Some(verdict?.0)).collect::<Float64Array>()))
        }
    }
}
