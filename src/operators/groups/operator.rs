//! The operator behind a fused GROUP BY of plain columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewBuilder};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use futures::{StreamExt, TryStreamExt, stream};
use perennial_core::aggregate::merge::MergedStates;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::names::{NULL, NameId, NameInterner, STEP};
use perennial_core::time::arrays::strict_cast;
use perennial_io::batch::batch_of;

use crate::operators::mining::MiningPlan;
use crate::operators::output::OutputPlan;
use crate::operators::persistence::rows::{StateColumn, StateColumns, merge_progress, merged_batches};
use crate::operators::persistence::single_edges::NullTime;
use crate::operators::persistence::strategy::aggregate;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::ResultStream;

/// The operator that reads its rows once, and keeps a persistence state for each group.
///
/// It starts again on the general plan if a time is NULL, or if the names do not fit in memory.
#[derive(Debug)]
pub struct FusedGroups {
    pub mining: MiningPlan,
    /// The keys, and then a column for each of `values`.
    pub table: SchemaRef,
    pub values: Vec<StateColumn>,
    pub output: OutputPlan,
    pub general: Box<(SessionState, LogicalPlan)>,
}

impl Operator for FusedGroups {
    fn name(&self) -> &'static str {
        "FusedGroupsExec"
    }

    fn details(&self) -> Vec<String> {
        self.mining.input.details().into_iter().chain(self.output.details()).collect()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let rows = async move {
            let partial = match aggregate(&self.mining, input, &exec).await {
                Err(error) if needs_general_plan(&error) => return self.run_general(&exec).await,
                outcome => outcome?,
            };
            let (length, clock, dictionary) =
                (partial.length(&self.mining.spec), self.mining.spec.clock, partial.dictionary);
            let batch = move |merged: &MergedStates, start| self.batch(merged, start, length, &dictionary);
            Ok(merged_batches(partial.by_size, clock, merge_progress(&exec), &exec, batch))
        };
        Ok(stream::once(rows).try_flatten().boxed())
    }
}

fn needs_general_plan(error: &DataFusionError) -> bool {
    match error {
        DataFusionError::External(cause) => cause.is::<NullTime>(),
        other => matches!(other, DataFusionError::ResourcesExhausted(_)),
    }
}

impl FusedGroups {
    async fn run_general(&self, exec: &ExecContext) -> Result<ResultStream<RecordBatch>> {
        exec.monitor.take_back(u64::MAX, u64::MAX);
        let ((state, plan), schema) = (self.general.as_ref(), self.schema());
        let batches = execute_stream(state.create_physical_plan(plan).await?, Arc::clone(&exec.context))?;
        let relabelled = move |batch: RecordBatch| Ok(batch_of(&schema, batch.columns().to_vec(), batch.num_rows())?);
        Ok(batches.map(move |batch| relabelled(batch?)).boxed())
    }

    fn batch(&self, merged: &MergedStates, start: usize, length: f64, dictionary: &Dictionary) -> Result<RecordBatch> {
        let columns = StateColumns::new(merged, start, &self.mining.spec, length);
        let (rows, keys) = (columns.states.len(), self.table.fields().len() - self.values.len());
        let key_column = |at: usize, kept: Option<&[usize]>| {
            let reader = dictionary.reader();
            let name = |row: usize| {
                let [src, dst, edge_type] = reader.edge(merged.keys[start + row]);
                [src, dst, reader.rel(edge_type)][at]
            };
            let ids: Vec<NameId> = match kept {
                Some(kept) => kept.iter().copied().map(name).collect(),
                None => (0..rows).map(name).collect(),
            };
            named(&ids, &reader.names, self.table.field(at).data_type())
        };
        let column = |at: usize| if at < keys { key_column(at, None) } else { columns.column(self.values[at - keys]) };
        self.output.batch_with_late_columns(rows, column, key_column)
    }
}

/// The values that `ids` stand for.
fn named(ids: &[NameId], names: &NameInterner, data_type: &DataType) -> Result<ArrayRef> {
    let values: ArrayRef = if data_type.is_integer() && ids.iter().all(|id| id & 1 == 0) {
        Arc::new(ids.iter().map(|&id| (id != NULL).then_some(i64::from(id >> 1))).collect::<Int64Array>())
    } else {
        let mut texts = StringViewBuilder::with_capacity(ids.len());
        for step in ids.chunks(STEP) {
            names.prefetch_texts(step.iter().copied());
            for &id in step {
                if id == NULL { texts.append_null() } else { names.with_text(id, |text| texts.append_value(text)) }
            }
        }
        Arc::new(texts.finish())
    };
    let plain = if let DataType::Dictionary(_, plain) = data_type { plain } else { data_type };
    Ok(strict_cast(&strict_cast(&values, plain)?, data_type)?)
}
