//! Sending a row to a chosen partition, through a shuffle that only knows how to hash.
//!
//! A *token* is a number that hashes to its partition. Every row carries one in its last column.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, UInt64Type};
use datafusion::common::{Result, internal_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::repartition::{BatchPartitioner, RepartitionExec};
use datafusion::physical_plan::{ExecutionPlan, Partitioning};

const NAME: &str = "__token";

/// The field of the column that holds each row's token.
pub fn field() -> Field {
    Field::new(NAME, DataType::UInt64, false)
}

fn batch(tokens: impl IntoIterator<Item = u64>) -> Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter([(NAME, Arc::new(UInt64Array::from_iter_values(tokens)) as ArrayRef)])?)
}

/// The tokens of a batch's rows, from its last column.
pub fn tokens_in(batch: &RecordBatch) -> &[u64] {
    batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>().values()
}

/// Finds a token for each partition, in order. It tries 64 numbers for each: a round value at which a partition is all
/// but sure to get one.
pub fn for_partitions(partitions: usize) -> Result<Vec<u64>> {
    let key = Arc::new(Column::new(NAME, 0));
    let mut partitioner = BatchPartitioner::new_hash_partitioner(vec![key], partitions, Default::default())?;
    let mut tokens = vec![None; partitions];
    partitioner.partition(batch(0..64 * partitions as u64)?, |partition, rows| {
        tokens[partition] = tokens[partition].or(tokens_in(&rows).first().copied());
        Ok(())
    })?;
    tokens.into_iter().collect::<Option<_>>().map_or_else(|| internal_err!("a partition has no token"), Ok)
}

/// Repartitions `rows` so that each goes to the partition of the token in its last column.
pub fn shuffled(rows: Arc<dyn ExecutionPlan>, partitions: usize) -> Result<Arc<dyn ExecutionPlan>> {
    let key = Arc::new(Column::new(NAME, rows.schema().fields().len() - 1));
    Ok(Arc::new(RepartitionExec::try_new(rows, Partitioning::Hash(vec![key], partitions))?))
}

/// A partition for each number below `count`, holding just that number. Ballista shares out a table in
/// memory between tasks, which it would not do for a leaf of ours, and a task learns its share from this.
pub fn numbers(count: usize) -> Result<Arc<dyn ExecutionPlan>> {
    let partitions = (0..count as u64).map(|number| Ok(vec![batch([number])?])).collect::<Result<Vec<_>>>()?;
    Ok(MemorySourceConfig::try_new_exec(&partitions, batch([])?.schema(), None)?)
}
