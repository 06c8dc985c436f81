//! A plan node that hides what is known of its input from the optimizer.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;

use crate::runtime::context::ExecContext;
use crate::runtime::operator::{Operator, OperatorExec, required};
use crate::runtime::tasks::ResultStream;

/// The rows of `input`, with no sort let through to it and no constant column known of it.
pub fn fenced(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    OperatorExec::plan(Arc::new(Fence(input.schema())), Some(input))
}

#[derive(Debug)]
struct Fence(SchemaRef);

impl Operator for Fence {
    fn name(&self) -> &'static str {
        "FenceExec"
    }

    fn details(&self) -> Vec<String> {
        Vec::new()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        _: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        required(input)
    }
}
