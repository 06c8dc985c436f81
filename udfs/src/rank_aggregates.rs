//! The aggregates `roc_auc`, `f1_at` and `kendall_tau`. Each keeps 16 bytes a row.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature, Volatility};
use perennial_core::measure::ranks::{self, Pair};

use crate::argument::{planned_constant, whole_number};

/// Which rank statistic an aggregate computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Statistic {
    RocAuc,
    F1At,
    KendallTau,
}

impl Statistic {
    /// Every statistic.
    pub(crate) const ALL: [Self; 3] = [Self::RocAuc, Self::F1At, Self::KendallTau];

    fn name(self) -> &'static str {
        match self {
            Self::RocAuc => "roc_auc",
            Self::F1At => "f1_at",
            Self::KendallTau => "kendall_tau",
        }
    }

    fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::RocAuc => &["score", "label"],
            Self::F1At => &["score", "label", "k"],
            Self::KendallTau => &["x", "y"],
        }
    }
}

/// The aggregate function `roc_auc`, `f1_at` or `kendall_tau`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct RankAggregate(Statistic, Signature);

impl RankAggregate {
    /// The function that computes `statistic`.
    pub(crate) fn new(statistic: Statistic) -> Self {
        let mut signature = Signature::user_defined(Volatility::Immutable);
        signature.parameter_names = Some(statistic.parameters().iter().map(|&name| name.into()).collect());
        Self(statistic, signature)
    }
}

impl AggregateUDFImpl for RankAggregate {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let (name, parameters) = (self.name(), self.0.parameters());
        if types.len() != parameters.len() {
            return plan_err!("{name} takes ({})", parameters.join(", "));
        }
        let coerced = |(given, &parameter): (&DataType, &&str)| match parameter {
            "k" => Ok(given.clone()),
            _ if given.is_numeric() || given.is_null() || *given == DataType::Boolean => Ok(DataType::Float64),
            "label" => {
                plan_err!("{name}: label must be true or false, not {given}; compare it, as in kind <> 'normal'")
            }
            _ => plan_err!("{name}: {parameter} must be a number, not {given}; CAST it"),
        };
        types.iter().zip(parameters).map(coerced).collect()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let numbers = DataType::new_large_list(DataType::Float64, true);
        Ok(vec![Field::new(format_state_name(args.name, "pairs"), numbers, true).into()])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let name = self.name();
        let k = args.exprs.get(2).map(|k| whole_number(name, "k", &planned_constant(name, "k", k)?, 1, u64::MAX));
        let k = k.transpose()?.unwrap_or(0);
        Ok(Box::new(RankAccumulator { statistic: self.0, k, distinct: args.is_distinct, pairs: Vec::new() }))
    }
}

#[derive(Debug)]
struct RankAccumulator {
    statistic: Statistic,
    k: u64,
    distinct: bool,
    pairs: Vec<Pair>,
}

impl Accumulator for RankAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let [x, y] = [0, 1].map(|at| values[at].as_primitive::<Float64Type>());
        for (x, y) in x.iter().zip(y).filter_map(|(x, y)| x.zip(y)) {
            let (name, parameters) = (self.statistic.name(), self.statistic.parameters());
            if x.is_nan() || y.is_nan() {
                let parameter = parameters[usize::from(y.is_nan())];
                return exec_err!("{name}: {parameter} holds NaN, which has no rank; filter with NOT isnan(…)");
            }
            if self.statistic != Statistic::KendallTau && y != 0.0 && y != 1.0 {
                return exec_err!(
                    "{name}: label must be true or false, or 1 or 0, not {y}; compare it, as in label > 0"
                );
            }
            // Adding zero turns -0.0 into 0.0.
            self.pairs.push((x + 0.0, y + 0.0));
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for numbers in states[0].as_list::<i64>().iter().flatten() {
            let pairs = numbers.as_primitive::<Float64Type>().values().as_chunks().0;
            self.pairs.extend(pairs.iter().map(|&[x, y]| (x, y)));
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let numbers = Float64Array::from_iter_values(self.pairs.iter().flat_map(|&(x, y)| [x, y]));
        Ok(vec![SingleRowListArrayBuilder::new(Arc::new(numbers)).build_large_list_scalar()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        if self.distinct {
            self.pairs.dedup();
        }
        Ok(ScalarValue::Float64(match self.statistic {
            Statistic::RocAuc => ranks::roc_auc(&self.pairs),
            Statistic::F1At => ranks::f1_at(&self.pairs, self.k),
            Statistic::KendallTau => ranks::kendall_tau(&self.pairs),
        }))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.pairs.capacity() * size_of::<Pair>()
    }
}
