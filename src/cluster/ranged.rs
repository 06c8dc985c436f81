//! Operators whose tasks each do a share of the work, which they learn from their input's tokens.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err, internal_err};
use futures::{StreamExt, TryStreamExt, future, stream};
use perennial_core::time::clock::Tick;

use super::states;
use super::tokens::tokens_in;
use crate::operators::mining::MiningPlan;
use crate::operators::output::OutputPlan;
use crate::operators::snippets::operator::SnippetListing;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{InputDistribution, Operator, required};
use crate::runtime::tasks::ResultStream;
use crate::scan::table::Scan;

/// What a task does with the occurrences in its range of time.
#[derive(Debug)]
pub enum Work {
    /// Lists them as rows.
    List(OutputPlan),
    /// Aggregates them into persistence states, for the partitions that have these tokens.
    Aggregate(Vec<u64>),
}

/// The operator that extracts snippets by range of time. Its input has the tokens of the ranges, and the edges too
/// unless each task reads its own.
#[derive(Debug)]
pub struct Ranged {
    pub mining: MiningPlan,
    pub ranges: Vec<RangeInclusive<Tick>>,
    /// The token of each range, in the order of `ranges`.
    pub tokens: Vec<u64>,
    pub work: Work,
}

impl Operator for Ranged {
    fn name(&self) -> &'static str {
        if matches!(self.work, Work::List(_)) { "SnippetsExec" } else { "RangeStatesExec" }
    }

    fn details(&self) -> Vec<String> {
        let output = if let Work::List(output) = &self.work { output.details() } else { Vec::new() };
        [vec![format!("time_ranges={}", self.ranges.len())], self.mining.details(), output].concat()
    }

    fn schema(&self) -> SchemaRef {
        if let Work::List(output) = &self.work { Arc::clone(&output.schema) } else { states::schema() }
    }

    fn distribution(&self) -> InputDistribution {
        if self.mining.input.direct.is_some() {
            InputDistribution::EachPartition
        } else {
            InputDistribution::ByLastColumn
        }
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let input = required(input)?;
        if self.mining.input.direct.is_some() {
            return Ok(each_token(input)
                .map(move |token| self.range(token?, None, exec.clone()))
                .try_flatten()
                .boxed());
        }
        let mut batches = input.try_filter(|batch| future::ready(batch.num_rows() > 0));
        let started = async move {
            let Some(first) = batches.try_next().await? else { return Ok(stream::empty().boxed()) };
            let token = tokens_in(&first)[0];
            let edges = stream::iter([Ok(first)]).chain(batches).map(move |batch| {
                let mut batch = batch?;
                if tokens_in(&batch).iter().any(|&other| other != token) {
                    return internal_err!("the shuffle has mixed two ranges of time");
                }
                batch.remove_column(batch.num_columns() - 1);
                Ok(batch)
            });
            self.range(token, Some(edges.boxed()), exec)
        };
        Ok(stream::once(started).try_flatten().boxed())
    }
}

impl Ranged {
    fn range(
        &self,
        token: u64,
        edges: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let range = self.tokens.iter().position(|&known| known == token);
        let range = range.ok_or_else(|| internal_datafusion_err!("no range has the token {token}"))?;
        let mining = MiningPlan { ticks: self.ranges[range].clone(), ..self.mining.clone() };
        match &self.work {
            Work::List(output) => Arc::new(SnippetListing { mining, output: output.clone() }).run(edges, exec),
            Work::Aggregate(destinations) => {
                Ok(states::of_range(mining, range as u32, destinations.clone(), edges, exec))
            }
        }
    }
}

fn each_token(input: ResultStream<RecordBatch>) -> ResultStream<u64> {
    let tokens = |batch: RecordBatch| stream::iter(tokens_in(&batch).to_vec()).map(Ok::<_, DataFusionError>);
    input.map_ok(tokens).try_flatten().boxed()
}

/// A scan whose splits are shared out between `count` tasks.
#[derive(Debug)]
pub struct Shares {
    pub scan: Scan,
    pub count: usize,
}

impl Operator for Shares {
    fn name(&self) -> &'static str {
        self.scan.name()
    }

    fn details(&self) -> Vec<String> {
        [vec![format!("shares={}", self.count)], self.scan.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        self.scan.schema()
    }

    fn rows(&self) -> Option<u64> {
        self.scan.rows()
    }

    fn distribution(&self) -> InputDistribution {
        InputDistribution::EachPartition
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let share = move |number: Result<u64>| self.scan.read_share(number? as usize, self.count, exec.clone());
        Ok(each_token(required(input)?).map(share).try_flatten().boxed())
    }
}
