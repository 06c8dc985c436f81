//! What Ballista needs to carry our plans.
//!
//! A finished plan goes as the scan of a table that holds it, because Ballista only tells a job's id,
//! which cancelling and metrics need, for a logical plan.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, TableReference, exec_err, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use serde::{Deserialize, Serialize};

use super::wire::{Proto, Wire};
use crate::runtime::context::ExecContext;
use crate::runtime::operator::{InputDistribution, Operator, OperatorExec};
use crate::runtime::tasks::ResultStream;

/// The prefix that tells Perennial's operators from Ballista's, as no protocol buffer starts with a zero.
const MARK: &[u8] = b"\0perennial";
/// The version that all processes must share. Raise the protocol with any change to `wire.rs` or to the states.
const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), " (protocol 2)");

/// An encoded operator with its release. This layout is the same in every release, so that any of them can report a
/// mismatch.
#[derive(Serialize, Deserialize)]
struct Envelope {
    release: String,
    schema: Proto,
    distribution: InputDistribution,
    operator: Vec<u8>,
}

fn external(error: postcard::Error) -> DataFusionError {
    DataFusionError::External(error.into())
}

fn check_release(theirs: &str, role: &str) -> Result<()> {
    if theirs == RELEASE {
        return Ok(());
    }
    exec_err!("version mismatch: {role} runs perennial {RELEASE}, and the client {theirs}; run one release everywhere")
}

/// Encodes and decodes Perennial's plans and operators, and leaves other nodes to Ballista's codec.
#[derive(Debug, Default)]
pub struct Codec(BallistaPhysicalExtensionCodec);

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(bytes) = bytes.strip_prefix(MARK) else { return self.0.try_decode(bytes, inputs, context, converter) };
        let Envelope { release, schema, distribution, operator } = postcard::from_bytes(bytes).map_err(external)?;
        let operator: Arc<dyn Operator> = if release == RELEASE {
            postcard::from_bytes::<Wire>(&operator).map_err(external)?.operator(context)?
        } else {
            // The scheduler takes a task that cannot be decoded for a broken executor, and says nothing of why.
            Arc::new(Foreign { release, schema: schema.schema()?, distribution })
        };
        Ok(OperatorExec::plan(operator, inputs.first().cloned()))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(OperatorExec { operator, .. }) = node.downcast_ref() else {
            return self.0.try_encode(node, bytes, converter);
        };
        let envelope = Envelope {
            release: RELEASE.into(),
            schema: Proto::of_schema(&operator.schema())?,
            distribution: operator.distribution(),
            operator: postcard::to_stdvec(&Wire::of(operator.as_ref())?).map_err(external)?,
        };
        bytes.extend([MARK, &postcard::to_stdvec(&envelope).map_err(external)?].concat());
        Ok(())
    }
}

/// An operator of another release, which fails when it is run.
#[derive(Debug)]
struct Foreign {
    release: String,
    schema: SchemaRef,
    distribution: InputDistribution,
}

impl Operator for Foreign {
    fn name(&self) -> &'static str {
        "ForeignExec"
    }

    fn details(&self) -> Vec<String> {
        vec![format!("release={}", self.release)]
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn distribution(&self) -> InputDistribution {
        self.distribution
    }

    fn run(self: Arc<Self>, _: Option<ResultStream<RecordBatch>>, _: ExecContext) -> Result<ResultStream<RecordBatch>> {
        check_release(&self.release, "an executor").and_then(|()| not_impl_err!("the operator is not foreign"))
    }
}

/// The bytes in which `plan` is sent to the scheduler.
pub fn encoded(plan: &Arc<dyn ExecutionPlan>) -> Result<bytes::Bytes> {
    physical_plan_to_bytes_with_extension_codec(Arc::clone(plan), &Codec::default())
}

/// A finished plan as a table.
#[derive(Debug)]
pub struct Planned(pub Arc<dyn ExecutionPlan>);

#[async_trait]
impl TableProvider for Planned {
    /// A plan's columns may share a name, and a table's may not.
    fn schema(&self) -> SchemaRef {
        let renamed = |(at, field): (usize, &Arc<Field>)| field.as_ref().clone().with_name(format!("c{at}"));
        Schema::new(self.0.schema().fields().iter().enumerate().map(renamed).collect::<Vec<_>>()).into()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::clone(&self.0))
    }
}

impl LogicalExtensionCodec for Codec {
    fn try_decode(&self, _: &[u8], _: &[LogicalPlan], _: &TaskContext) -> Result<Extension> {
        not_impl_err!("perennial has no logical nodes")
    }

    fn try_encode(&self, _: &Extension, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("perennial has no logical nodes")
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        _: &TableReference,
        _: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        let (release, plan): (&str, &[u8]) = postcard::from_bytes(bytes).map_err(external)?;
        check_release(release, "the scheduler")?;
        Ok(Arc::new(Planned(physical_plan_from_bytes_with_extension_codec(plan, context, self)?)))
    }

    fn try_encode_table_provider(
        &self,
        _: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(Planned(plan)) = table.downcast_ref() else { return not_impl_err!("only a finished plan travels") };
        bytes.extend(postcard::to_stdvec(&(RELEASE, &encoded(plan)?[..])).map_err(external)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `bytes` as a later release would have written them.
    fn of_another_release(mut bytes: Vec<u8>) -> Vec<u8> {
        for at in memchr::memmem::find_iter(&bytes, b"(protocol ").collect::<Vec<_>>() {
            bytes[at + "(protocol ".len()] = b'9';
        }
        bytes
    }

    #[tokio::test]
    async fn a_version_mismatch_names_both_releases() {
        let session = crate::session::Session::new().unwrap();
        let plan = session.sql("FROM synthetic_edges()").await.unwrap().create_physical_plan().await.unwrap();
        let (context, name, codec) = (session.context().task_ctx(), TableReference::bare("plan"), Codec::default());

        let mut bytes = Vec::new();
        codec.try_encode_table_provider(&name, Arc::new(Planned(Arc::clone(&plan))), &mut bytes).unwrap();
        let error =
            codec.try_decode_table_provider(&of_another_release(bytes), &name, plan.schema(), &context).unwrap_err();
        assert!(
            error.to_string().contains(&format!("the scheduler runs perennial {RELEASE}, and the client")),
            "{error}"
        );

        let task = of_another_release(encoded(&plan).unwrap().into());
        let task = physical_plan_from_bytes_with_extension_codec(&task, &context, &codec).unwrap();
        let error = datafusion::physical_plan::collect(task, context).await.unwrap_err().to_string();
        assert!(error.contains("version mismatch: an executor runs") && error.contains("(protocol 9)"), "{error}");
    }
}
