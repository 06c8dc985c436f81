//! A DataFusion session with everything registered.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{ParamValues, Result, ScalarValue, TableReference, plan_err};
use datafusion::execution::DiskManager;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use perennial_io::format::memory::MemoryTable;
use perennial_io::options::{ReadMode, ReadOptions};
use perennial_io::schema::{EdgeColumns, Role};
use perennial_io::table::files::Files;
use perennial_udfs::default_interval::DefaultInterval;

use crate::operators::snippets::ends::own_interval;
use crate::runtime::handler::{QueryHandler, StderrHandler};
use crate::runtime::memory::{ExplainingPool, default_memory_limit};
use crate::runtime::monitor::QueryMonitor;
use crate::runtime::operator::Placer;
use crate::runtime::spill_space::SpillSpace;
use crate::runtime::subplan::Unseal;
use crate::scan::table::SourceTable;
use crate::sql::fuse::Fuse;
use crate::sql::fuse_groups::FuseGroups;
use crate::sql::guards::GuardOperands;
use crate::sql::interval_warning::IntervalWarning;
use crate::sql::outer_types::RetypeOuterColumns;
use crate::sql::physical::RetryingPlanner;
use crate::sql::physical_joins::physical_rules;
use crate::sql::query::Query;
use crate::sql::read_arguments::set_option;
use crate::sql::relations::TableFunctions;
use crate::sql::snippet_warning::SnippetWarning;
use crate::sql::top_k::PushDownTopK;

/// How a [`Session`] uses the machine. Start from [`Default::default`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SessionOptions {
    /// How many tasks a query runs at once. By default, one for each core.
    pub threads: Option<usize>,
    /// The bytes past which queries spill to disk. By default, 60% of the machine's memory.
    pub memory_limit: Option<usize>,
    /// The most bytes that queries may spill to disk at once. By default, all the free space.
    pub spill_limit: Option<u64>,
}

/// The rows of a table for [`Session::register`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum TableInput {
    /// Files, folders or globs.
    Paths(Vec<String>),
    /// Rows in memory.
    Batches {
        /// What messages call them.
        label: String,
        /// Their columns.
        schema: SchemaRef,
        /// The rows.
        batches: Vec<RecordBatch>,
    },
}

/// Runs Perennial's SQL. Clones share their tables.
#[derive(Clone)]
pub struct Session {
    context: SessionContext,
    handler: Arc<dyn QueryHandler>,
}

impl std::fmt::Debug for Session {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}

impl Session {
    /// A session with the default options.
    ///
    /// # Errors
    /// If DataFusion cannot set up its runtime.
    pub fn new() -> Result<Self> {
        Self::with_options(SessionOptions::default())
    }

    /// As [`Session::new`], with the given options.
    pub fn with_options(options: SessionOptions) -> Result<Self> {
        Self::configured_by(options, SessionStateBuilder::with_config)
    }

    pub(crate) fn configured_by(
        options: SessionOptions,
        configure: impl FnOnce(SessionStateBuilder, SessionConfig) -> SessionStateBuilder,
    ) -> Result<Self> {
        let memory_limit = options.memory_limit.unwrap_or_else(default_memory_limit);
        let spill_space = Arc::new(SpillSpace::new(options.spill_limit));
        let mut config = SessionConfig::new().with_information_schema(true).with_extension(Arc::clone(&spill_space));
        if let Some(threads) = options.threads {
            config = config.with_target_partitions(threads);
        }
        let execution = &mut config.options_mut().execution;
        // The logical plan can prove a CASE never NULL where the physical one cannot, which is no fault.
        execution.skip_physical_aggregate_schema_check = true;
        execution.sort_spill_reservation_bytes =
            execution.sort_spill_reservation_bytes.min(memory_limit / 16 / execution.target_partitions);
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(ExplainingPool(FairSpillPool::new(memory_limit))))
            .with_disk_manager_builder(DiskManager::builder().with_temp_file_factory(spill_space))
            .build_arc()?;
        let builder = SessionStateBuilder::new_with_default_features()
            .with_physical_optimizer_rules(physical_rules())
            .with_physical_optimizer_rule(Arc::new(Unseal));
        let mut builder = configure(builder, config);
        let is_local = builder.config().as_ref().is_none_or(|config| config.get_extension::<Placer>().is_none());
        let mut builder = builder
            .with_runtime_env(runtime)
            .with_query_planner(Arc::new(RetryingPlanner))
            .with_relation_planners(vec![Arc::new(TableFunctions)])
            .with_analyzer_rule(Arc::new(RetypeOuterColumns))
            .with_analyzer_rule(Arc::new(SnippetWarning))
            .with_analyzer_rule(Arc::new(Fuse))
            .with_analyzer_rule(Arc::new(IntervalWarning));
        // A cluster shares out the general plan of such a GROUP BY.
        if is_local {
            builder = builder.with_analyzer_rule(Arc::new(FuseGroups));
        }
        let state = builder
            .with_analyzer_rule(Arc::new(DefaultInterval(own_interval)))
            .with_optimizer_rules(optimizer_rules())
            .build();
        let context = SessionContext::new_with_state(state);
        perennial_udfs::register_all(&context);
        perennial_udfs::register_duckdb_functions(&context);
        Ok(Self { context, handler: Arc::new(StderrHandler) })
    }

    /// A session with the same tables and settings, whose queries report to `handler`. It is cheap to make
    /// one for each query.
    #[must_use]
    pub fn with_handler(&self, handler: Arc<dyn QueryHandler>) -> Self {
        Self { context: self.context.clone(), handler }
    }

    /// Plans one SQL statement. A query runs when its rows are asked for; `CREATE`, `SET` and `COPY` run at once.
    ///
    /// Notes and warnings, such as a count of skipped rows, go to the session's handler, by default stderr.
    ///
    /// # Errors
    /// If the SQL is wrong, or a file that it names cannot be read.
    pub async fn sql(&self, sql: &str) -> Result<DataFrame> {
        self.query().sql(sql).await
    }

    /// As [`Session::sql`], with `values` bound to `$1`, `$name` or `?`, in the arguments of table functions too.
    ///
    /// # Errors
    /// As for [`Session::sql`], or if a placeholder has no value, or a value no placeholder.
    pub async fn sql_with(&self, sql: &str, values: ParamValues) -> Result<DataFrame> {
        self.query().sql_with(sql, Some(values)).await
    }

    /// Makes a file, folder or glob a table, as `-t NAME=PATH` does, in place of any table of that name.
    /// One named `edges` gets the columns `ts`, `src` and `dst`, whatever the file calls them.
    ///
    /// # Errors
    /// If the files cannot be found, or read as one table.
    pub fn register_path(&self, name: &str, path: &str) -> Result<()> {
        self.register_files(name.into(), Files::open(self.options_for(name, path), self.query().monitor.as_ref())?)
    }

    /// Makes files or batches a table, in place of any table of that name. The name is taken as it stands, as if quoted.
    ///
    /// With `reader`, which holds named arguments of `read_edges`, the table gets the columns `ts`, `src` and `dst`. So
    /// does one named `edges`. Batches are not copied.
    ///
    /// # Errors
    /// If the files cannot be read as one table, or the edge columns are wanted and cannot be found.
    pub fn register(&self, name: &str, input: TableInput, reader: Option<&[(String, ScalarValue)]>) -> Result<()> {
        let has_edge_columns =
            matches!(&input, TableInput::Batches { schema, .. } if EdgeColumns::find("", schema, &Role::ALL).is_ok());
        let is_edges = reader.is_some() || (name == "edges" && !has_edge_columns);
        let mut options = ReadOptions {
            mode: if is_edges { ReadMode::EdgesAsGiven } else { ReadMode::Table },
            ..self.options_for("", "")
        };
        for (option, value) in reader.unwrap_or_default() {
            set_option("read_edges", &mut options, option, value)?;
        }
        let monitor = self.query().monitor;
        let files = match input {
            TableInput::Paths(paths) if paths.is_empty() => return plan_err!("the table {name} needs a path"),
            TableInput::Paths(paths) => Files::open(ReadOptions { paths, ..options }, monitor.as_ref())?,
            TableInput::Batches { label, schema, batches } => {
                Files::in_memory(MemoryTable::new(&label, schema, batches)?, options, monitor.as_ref())?
            }
        };
        self.register_files(TableReference::bare(name), files)
    }

    /// How the table called `name` is read from `path`, unless the user says more.
    pub(crate) fn options_for(&self, name: &str, path: &str) -> ReadOptions {
        let is_edges = TableReference::parse_str(name).table() == "edges";
        let options = ReadOptions::new(path, if is_edges { ReadMode::EdgesAsGiven } else { ReadMode::Table });
        ReadOptions { threads: Some(self.context.copied_config().target_partitions()), ..options }
    }

    /// As `register_path`, for a table that only [`Session::sql`] will read. Long files are not read through until then.
    pub(crate) fn register_for_sql(&self, name: &str, options: ReadOptions) -> Result<()> {
        self.register_files(name.into(), Files::open_ahead(options, self.query().monitor.as_ref())?)
    }

    fn register_files(&self, name: TableReference, files: Files) -> Result<()> {
        self.context.deregister_table(name.clone())?;
        self.context.register_table(name, Arc::new(SourceTable(Arc::new(files)))).map(drop)
    }

    /// The DataFusion context underneath, for registering tables and functions. Run SQL with
    /// [`Session::sql`], which also takes table names as arguments, and named arguments in any subset.
    pub fn context(&self) -> &SessionContext {
        &self.context
    }

    /// Begins a query, with progress and warnings of its own.
    pub(crate) fn query(&self) -> Query {
        Query { context: self.context.clone(), monitor: QueryMonitor::new(Arc::clone(&self.handler)) }
    }
}

/// DataFusion's rules, with ours in their places.
fn optimizer_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    let mut rules = Optimizer::new().rules;
    let pushdown = rules.iter().position(|rule| rule.name() == PushDownFilter::new().name());
    rules.insert(pushdown.map_or(0, |at| at + 1), Arc::new(GuardOperands));
    rules.push(Arc::new(PushDownTopK));
    rules
}
