//! The table behind `persistence_windows(…)`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::ALL_TIME;
use perennial_core::time::interval::Duration;
use perennial_udfs::argument::described;
use perennial_udfs::time_argument;

use super::operator::{BOUNDS, WindowedPersistence};
use crate::operators::mining::MiningPlan;
use crate::operators::options::Spec;
use crate::operators::output::{OutputPlan, followed_by};
use crate::operators::persistence::rows::{self, Scoring};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::OperatorExec;

const FUNCTION: &str = "persistence_windows";
/// An update is mined once for each window that holds it. More windows than this round value are taken for a mistake.
const MAX_OVERLAP: f64 = 10_000.0;
const SECONDS_A_DAY: f64 = 86_400.0;

/// A table with a row for each window of time and each snippet that occurs within it.
#[derive(Debug)]
pub struct WindowsProvider {
    snippets: SnippetsProvider,
    exponents: Exponents,
    width: Duration,
    step: Duration,
}

fn is_part_of_a_date(seconds: f64, spec: &Spec) -> bool {
    matches!(spec.ts_type, DataType::Date32 | DataType::Date64) && seconds % SECONDS_A_DAY != 0.0
}

/// The argument `name` as a duration that is above 0, and that leads from one value of `ts` to another.
fn length(name: &str, value: &ScalarValue, spec: &Spec) -> Result<Duration> {
    let duration = time_argument::duration(FUNCTION, name, &spec.ts_type, value)?;
    let (finest, per_unit) = if spec.ts_type.is_temporal() {
        (DataType::Timestamp(TimeUnit::Nanosecond, None), 1e9)
    } else {
        (DataType::Float64, 1.0)
    };
    let exact = time_argument::duration(FUNCTION, name, &finest, value)?.ticks() / per_unit;
    let units = spec.clock.in_units(duration.ticks());
    if exact == 0.0 {
        return plan_err!("{FUNCTION}: {name} must be above 0");
    }

    if units < exact * (1.0 - 1e-12) || is_part_of_a_date(units, spec) {
        return plan_err!(
            "{FUNCTION}: {name} is {}, which is finer than ts, a {}, can show; round it, or CAST ts",
            described(value),
            spec.ts_type
        );
    }
    Ok(duration)
}

impl WindowsProvider {
    /// The windows of `snippets`. `step` is `width` unless it is given.
    pub fn new(
        snippets: SnippetsProvider,
        exponents: Exponents,
        width: Option<ScalarValue>,
        step: Option<ScalarValue>,
    ) -> Result<Self> {
        let Some(width) = width else {
            return plan_err!(
                "{FUNCTION} needs a width, such as width => INTERVAL '7 days', or a number in the unit of ts"
            );
        };
        let (spec, since) = (&snippets.spec, *snippets.spec.interval.ticks().start());
        if !spec.options.since.is_null() && is_part_of_a_date(spec.clock.in_units(since as f64), spec) {
            return plan_err!("{FUNCTION}: since is finer than ts, a date, can show; give a date, or CAST ts");
        }
        let width = length("width", &width, &snippets.spec)?;
        let step = step.map_or(Ok(width), |step| length("step", &step, &snippets.spec))?;
        if width.ticks() > MAX_OVERLAP * step.ticks() {
            return plan_err!("{FUNCTION}: each update would be in more than {MAX_OVERLAP} windows; raise step");
        }
        Ok(Self { snippets, exponents, width, step })
    }

    fn table(&self) -> Schema {
        rows::schema(&self.snippets.spec.ts_type, 1)
    }
}

#[async_trait]
impl TableProvider for WindowsProvider {
    fn schema(&self) -> SchemaRef {
        let bounds = BOUNDS.map(|name| Field::new(name, self.snippets.spec.ts_type.clone(), false));
        followed_by(bounds.into(), &self.table()).into()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Self { snippets, exponents, width, step }, whole) = (self, self.schema());
        let projection = projection.cloned().unwrap_or_else(|| (0..whole.fields().len()).collect());
        let scored = projection.iter().filter_map(|at| at.checked_sub(BOUNDS.len())).collect();
        let output = OutputPlan::new(session, &self.table(), Some(&scored), &[], None)?;
        let (scoring, schema) = (Scoring { exponents: vec![*exponents], output }, whole.project(&projection)?.into());
        let (mining, child) = MiningPlan::plan(session, &snippets.edges, snippets.spec.clone(), ALL_TIME).await?;
        let operator = WindowedPersistence { mining, width: *width, step: *step, scoring, projection, schema };
        Ok(OperatorExec::plan(Arc::new(operator), child))
    }
}
