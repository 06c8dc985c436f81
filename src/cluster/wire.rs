//! Our operators as plain data. Only processes of one release exchange it.

use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result, ScalarValue, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion_proto::physical_plan::DefaultPhysicalExtensionCodec;
use datafusion_proto::physical_plan::from_proto::parse_physical_expr;
use datafusion_proto::physical_plan::to_proto::serialize_physical_expr;
use datafusion_proto::protobuf;
use perennial_core::anomaly::scorer::ScorerSettings;
use perennial_core::measure::persistence::Exponents;
use perennial_core::time::clock::Tick;
use perennial_io::source::{Source, SourceDescriptor};
use prost::Message;
use serde::{Deserialize, Serialize};

use super::buckets::{Bucket, SampleTimes};
use super::ranged::{Ranged, Shares, Work};
use super::remote_source::{RemoteSource, portable};
use super::states::MergeStates;
use crate::operators::anomalies::operator::Anomalies;
use crate::operators::mining::MiningPlan;
use crate::operators::options::{SnippetOptions, Spec, View};
use crate::operators::output::{OutputPlan, Top};
use crate::operators::persistence::rows::Scoring;
use crate::operators::timelines::Timelines;
use crate::runtime::operator::Operator;
use crate::scan::input::EdgeInput;
use crate::scan::table::Scan;

type Ticks = RangeInclusive<Tick>;

/// A schema, type, value or expression, encoded as one of DataFusion's protocol buffers.
#[derive(Serialize, Deserialize)]
pub struct Proto(Vec<u8>);

impl Proto {
    fn message<M: Message + Default>(&self) -> Result<M> {
        M::decode(&self.0[..]).map_err(|error| DataFusionError::External(error.into()))
    }

    /// Encodes a schema.
    pub fn of_schema(schema: &Schema) -> Result<Self> {
        Ok(Self(protobuf::Schema::try_from(schema)?.encode_to_vec()))
    }

    /// Decodes a schema that `of_schema` encoded.
    pub fn schema(&self) -> Result<SchemaRef> {
        Ok(Schema::try_from(&self.message::<protobuf::Schema>()?)?.into())
    }

    fn of_value(value: &ScalarValue) -> Result<Self> {
        Ok(Self(protobuf::ScalarValue::try_from(value)?.encode_to_vec()))
    }

    fn value(&self) -> Result<ScalarValue> {
        Ok(ScalarValue::try_from(&self.message::<protobuf::ScalarValue>()?)?)
    }

    fn of_type(data_type: &DataType) -> Result<Self> {
        Ok(Self(protobuf::ArrowType::try_from(data_type)?.encode_to_vec()))
    }

    fn data_type(&self) -> Result<DataType> {
        Ok(DataType::try_from(&self.message::<protobuf::ArrowType>()?)?)
    }
}

/// The serialisable form of a `Source`: how to open it, and what the client found there.
#[derive(Serialize, Deserialize)]
pub struct WireSource {
    descriptor: SourceDescriptor,
    schema: Proto,
    label: String,
    is_edges: bool,
    rows: Option<u64>,
    bytes: u64,
}

impl WireSource {
    fn of(source: &Arc<dyn Source>) -> Result<Self> {
        let (descriptor, schema) = (portable(source.descriptor())?, Proto::of_schema(&source.schema())?);
        Ok(Self {
            descriptor,
            schema,
            label: source.label(),
            is_edges: source.is_edges(),
            rows: source.rows(),
            bytes: source.bytes(),
        })
    }

    fn source(self) -> Result<Arc<dyn Source>> {
        let Self { descriptor, schema, label, is_edges, rows, bytes } = self;
        Ok(Arc::new(RemoteSource { descriptor, schema: schema.schema()?, label, is_edges, rows, bytes }))
    }
}

/// The serialisable form of a `Scan`: its source, its columns and its range of time.
#[derive(Serialize, Deserialize)]
pub struct WireScan(WireSource, Vec<usize>, Ticks);

impl WireScan {
    fn of(scan: &Scan) -> Result<Self> {
        Ok(Self(WireSource::of(&scan.source)?, scan.request.columns.clone(), scan.request.ticks.clone()))
    }

    fn scan(self) -> Result<Scan> {
        Scan::new(self.0.source()?, self.1, self.2)
    }
}

/// The serialisable form of a `Spec`.
#[derive(Serialize, Deserialize)]
pub struct WireSpec {
    ts_type: Proto,
    max_size: usize,
    view: View,
    hub_limit: u64,
    directed: bool,
    max_duration: Proto,
    since: Proto,
    until: Proto,
}

impl WireSpec {
    fn of(Spec { options, ts_type, .. }: &Spec) -> Result<Self> {
        let &SnippetOptions { max_size, view, hub_limit, directed, .. } = options;
        let [max_duration, since, until] = [&options.max_duration, &options.since, &options.until].map(Proto::of_value);
        Ok(Self {
            ts_type: Proto::of_type(ts_type)?,
            max_size,
            view,
            hub_limit,
            directed,
            max_duration: max_duration?,
            since: since?,
            until: until?,
        })
    }

    fn spec(self) -> Result<Spec> {
        let Self { ts_type, max_size, view, hub_limit, directed, max_duration, since, until } = self;
        let (max_duration, since, until) = (max_duration.value()?, since.value()?, until.value()?);
        Spec::on_clock(
            "snippets",
            &ts_type.data_type()?,
            SnippetOptions { max_size, max_duration, view, since, until, hub_limit, directed },
        )
    }
}

/// The serialisable form of a `MiningPlan`.
#[derive(Serialize, Deserialize)]
pub struct WireMining {
    spec: WireSpec,
    schema: Proto,
    direct: Option<(WireSource, Vec<usize>)>,
    ticks: Ticks,
}

impl WireMining {
    fn of(MiningPlan { spec, input, ticks }: &MiningPlan) -> Result<Self> {
        let direct = input
            .direct
            .as_ref()
            .map(|(source, columns)| WireSource::of(source).map(|source| (source, columns.clone())));
        Ok(Self {
            spec: WireSpec::of(spec)?,
            schema: Proto::of_schema(&input.schema)?,
            direct: direct.transpose()?,
            ticks: ticks.clone(),
        })
    }

    fn mining(self) -> Result<MiningPlan> {
        let direct =
            self.direct.map(|(source, columns)| source.source().map(|source| (source, columns))).transpose()?;
        Ok(MiningPlan {
            spec: self.spec.spec()?,
            input: EdgeInput { schema: self.schema.schema()?, direct },
            ticks: self.ticks,
        })
    }
}

/// The serialisable form of an `OutputPlan`.
#[derive(Serialize, Deserialize)]
pub struct WireOutput {
    projection: Vec<usize>,
    schema: Proto,
    early: Vec<usize>,
    early_schema: Proto,
    filter: Option<Proto>,
    top: Option<Top>,
}

impl WireOutput {
    fn of(output: &OutputPlan) -> Result<Self> {
        let OutputPlan { projection, schema, early, early_schema, filter, top } = output.clone();
        let filter =
            filter.map(|filter| serialize_physical_expr(&filter, &DefaultPhysicalExtensionCodec {})).transpose()?;
        let (schema, early_schema) = (Proto::of_schema(&schema)?, Proto::of_schema(&early_schema)?);
        Ok(Self {
            projection,
            schema,
            early,
            early_schema,
            filter: filter.map(|filter| Proto(filter.encode_to_vec())),
            top,
        })
    }

    fn output(self, context: &TaskContext) -> Result<OutputPlan> {
        let (Self { projection, early, top, .. }, schema, early_schema) =
            (&self, self.schema.schema()?, self.early_schema.schema()?);
        let parse = |filter: &Proto| {
            parse_physical_expr(&filter.message()?, context, &early_schema, &DefaultPhysicalExtensionCodec {})
        };
        let filter = self.filter.as_ref().map(parse).transpose()?;
        Ok(OutputPlan { projection: projection.clone(), schema, early: early.clone(), early_schema, filter, top: *top })
    }
}

/// The serialisable form of each operator that can be distributed.
#[derive(Serialize, Deserialize)]
pub enum Wire {
    Scan(WireScan),
    Shares(WireScan, usize),
    SampleTimes(Proto),
    Bucket {
        input: Proto,
        ts_type: Proto,
        reads: Vec<(Ticks, u64)>,
    },
    Ranged {
        mining: WireMining,
        ranges: Vec<Ticks>,
        tokens: Vec<u64>,
        listed: Option<WireOutput>,
        destinations: Vec<u64>,
    },
    MergeStates(WireSpec, Vec<Exponents>, WireOutput),
    Anomalies(WireMining, ScorerSettings, Vec<usize>, WireOutput),
    Timelines(WireMining, Vec<String>, (Tick, Tick)),
}

impl Wire {
    /// Converts an operator to plain data, or fails if it cannot be distributed.
    pub fn of(operator: &dyn Operator) -> Result<Self> {
        let any: &dyn Any = operator;
        Ok(if let Some(scan) = any.downcast_ref() {
            Self::Scan(WireScan::of(scan)?)
        } else if let Some(Shares { scan, count }) = any.downcast_ref() {
            Self::Shares(WireScan::of(scan)?, *count)
        } else if let Some(SampleTimes { ts_type }) = any.downcast_ref() {
            Self::SampleTimes(Proto::of_type(ts_type)?)
        } else if let Some(Bucket { input, ts_type, reads }) = any.downcast_ref() {
            Self::Bucket { input: Proto::of_schema(input)?, ts_type: Proto::of_type(ts_type)?, reads: reads.clone() }
        } else if let Some(Ranged { mining, ranges, tokens, work }) = any.downcast_ref() {
            let (listed, destinations) = match work {
                Work::List(output) => (Some(WireOutput::of(output)?), Vec::new()),
                Work::Aggregate(destinations) => (None, destinations.clone()),
            };
            Self::Ranged {
                mining: WireMining::of(mining)?,
                ranges: ranges.clone(),
                tokens: tokens.clone(),
                listed,
                destinations,
            }
        } else if let Some(MergeStates { spec, scoring }) = any.downcast_ref() {
            Self::MergeStates(WireSpec::of(spec)?, scoring.exponents.clone(), WireOutput::of(&scoring.output)?)
        } else if let Some(Anomalies { mining, settings, others, output }) = any.downcast_ref() {
            Self::Anomalies(WireMining::of(mining)?, *settings, others.clone(), WireOutput::of(output)?)
        } else if let Some(Timelines { mining, chosen, extent }) = any.downcast_ref() {
            Self::Timelines(WireMining::of(mining)?, chosen.clone(), *extent)
        } else {
            return not_impl_err!("{} does not travel", operator.name());
        })
    }

    /// Rebuilds the operator. `context` has the functions that its filter may call.
    pub fn operator(self, context: &TaskContext) -> Result<Arc<dyn Operator>> {
        Ok(match self {
            Self::Scan(scan) => Arc::new(scan.scan()?),
            Self::Shares(scan, count) => Arc::new(Shares { scan: scan.scan()?, count }),
            Self::SampleTimes(ts_type) => Arc::new(SampleTimes { ts_type: ts_type.data_type()? }),
            Self::Bucket { input, ts_type, reads } => {
                Arc::new(Bucket { input: input.schema()?, ts_type: ts_type.data_type()?, reads })
            }
            Self::Ranged { mining, ranges, tokens, listed, destinations } => {
                let work = listed
                    .map_or(Ok(Work::Aggregate(destinations)), |output| output.output(context).map(Work::List))?;
                Arc::new(Ranged { mining: mining.mining()?, ranges, tokens, work })
            }
            Self::MergeStates(spec, exponents, output) => Arc::new(MergeStates {
                spec: spec.spec()?,
                scoring: Scoring { exponents, output: output.output(context)? },
            }),
            Self::Anomalies(mining, settings, others, output) => {
                Arc::new(Anomalies { mining: mining.mining()?, settings, others, output: output.output(context)? })
            }
            Self::Timelines(mining, chosen, extent) => Arc::new(Timelines { mining: mining.mining()?, chosen, extent }),
        })
    }
}
