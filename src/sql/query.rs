//! Parsing, planning and starting statements, on behalf of one query.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::MemTable;
use datafusion::catalog::TableProvider;
use datafusion::common::plan_err;
use datafusion::common::{ParamValues, Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::CreateMemoryTable;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::optimizer::Analyzer;
use datafusion::physical_plan::collect_partitioned;
use datafusion::prelude::{DataFrame, SessionContext};

use perennial_udfs::default_interval::DefaultInterval;

use super::bare_keys::{self, KnownKeys};
use super::corrections::corrected;
use super::fuse::Fuse;
use super::{parse, syntax, used_columns};
use crate::operators::snippets::ends::own_interval;
use crate::runtime::context::ExecContext;
use crate::runtime::monitor::QueryMonitor;
use crate::scan::table::scan;

/// The stack size of the planner's thread, and of the program's worker threads. Planning recurses deeply on long
/// expressions, so it is a generous round value.
pub const STACK_BYTES: usize = 16 << 20;

/// One query, or one command with all its statements. They share one count of progress and repeat no warning.
pub struct Query {
    /// The session's own context, which holds the tables and settings.
    pub context: SessionContext,
    pub monitor: Arc<QueryMonitor>,
}

impl Query {
    /// The session's state as it is now, with this query's monitor.
    pub fn state(&self) -> SessionState {
        self.monitored(self.context.state())
    }

    fn monitored(&self, mut state: SessionState) -> SessionState {
        self.monitor.attach(state.config_mut().options_mut());
        state
    }

    /// An execution context like an operator's, for work that is done outside a plan.
    pub fn exec(&self) -> ExecContext {
        ExecContext::new(self.state().task_ctx(), Default::default(), 0)
    }

    /// All the rows of a table that has no name.
    pub fn read_table(&self, table: Arc<dyn TableProvider>) -> Result<DataFrame> {
        SessionContext::new_with_state(self.state()).read_table(table)
    }

    /// Parses, plans and starts one statement, whose progress counts from nothing.
    pub async fn sql(&self, sql: &str) -> Result<DataFrame> {
        self.sql_with(sql, None).await
    }

    /// As `sql`, with any `values` bound to the statement's placeholders.
    pub async fn sql_with(&self, sql: &str, values: Option<ParamValues>) -> Result<DataFrame> {
        self.monitor.take_back(u64::MAX, u64::MAX);
        let state = self.state();
        let (plan, state) = self.plan(sql.to_owned(), values, state).await?;
        self.execute(plan, state).await
    }

    /// Runs one statement, and returns its whole result as one batch.
    pub async fn fetch(&self, sql: &str) -> Result<RecordBatch> {
        let batches = self.sql(sql).await?.execute_stream().await?;
        let schema = batches.schema();
        Ok(arrow::compute::concat_batches(&schema, &datafusion::physical_plan::common::collect(batches).await?)?)
    }

    /// Planning opens files and may read them through, so it has a thread of its own and blocks no other query.
    async fn plan(
        &self,
        sql: String,
        values: Option<ParamValues>,
        state: SessionState,
    ) -> Result<(LogicalPlan, SessionState)> {
        let (sender, receiver) = tokio::sync::oneshot::channel();
        let runtime = tokio::runtime::Handle::try_current().ok();
        let guard = self.monitor.cancel_on_drop();
        std::thread::Builder::new().name("perennial-planner".into()).stack_size(STACK_BYTES).spawn(move || {
            let _entered = runtime.as_ref().map(tokio::runtime::Handle::enter);
            let plan = logical_plan(&sql, values.as_ref(), &state);
            // If nobody listens, the query has been cancelled.
            let _ = sender.send(plan.map(|plan| (plan, state)));
        })?;
        let planned = receiver.await.map_err(|_| internal_datafusion_err!("the planner has panicked"))?;
        guard.defuse();
        planned
    }

    async fn execute(&self, plan: LogicalPlan, state: SessionState) -> Result<DataFrame> {
        match plan {
            LogicalPlan::Copy(copy) => crate::sql::copy::copy(state, copy).await,
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => create_table(state, table).await,
            // These may change the session's own state.
            LogicalPlan::Ddl(_) | LogicalPlan::Statement(_) => {
                let plan = analyze_if_prepared(plan, &state);
                let (state, plan) = self.context.execute_logical_plan(plan).await?.into_parts();
                Ok(DataFrame::new(self.monitored(state), plan))
            }
            LogicalPlan::Dml(ref insert) => {
                crate::sql::copy::check_insert(insert).map(|()| DataFrame::new(state, plan.clone()))
            }
            _ => Ok(DataFrame::new(state, plan)),
        }
    }
}

/// Parses and plans a statement. It blocks while files are opened.
fn logical_plan(sql: &str, values: Option<&ParamValues>, state: &SessionState) -> Result<LogicalPlan> {
    let (found, mut known) = (bare_keys::found_in(state.config_options()), KnownKeys::new());
    found.lock().clear();
    loop {
        let mut statement = parse::statement(sql, values, &state.config_options().sql_parser)?;
        used_columns::note(sql, &statement, state.config_options());
        syntax::rewrite(&mut statement, &known)?;
        futures::executor::block_on(used_columns::open_tables(&statement, state))?;
        let planned = futures::executor::block_on(state.statement_to_plan(statement));
        let now_known = found.lock().clone();
        if now_known.len() == known.len()
            || planned.as_ref().is_ok_and(|plan| !bare_keys::may_be_misread(plan, &now_known))
        {
            return corrected(planned?);
        }
        known = now_known;
    }
}

/// Runs the query first, since DataFusion would analyse it again after optimising it.
async fn create_table(state: SessionState, mut table: CreateMemoryTable) -> Result<DataFrame> {
    // The catalog is shared, so the table outlives this context.
    let context = SessionContext::new_with_state(state.clone());
    if table.or_replace || !context.table_exist(table.name.clone())? {
        let plan = state.create_physical_plan(&table.input).await?;
        let names: Vec<_> = plan.schema().fields().iter().map(|field| field.name().clone()).collect();
        if let Some(name) = names.iter().find(|name| names.iter().filter(|other| other == name).count() > 1) {
            return plan_err!("the table would have two columns named {name}; rename one with AS");
        }
        let rows = MemTable::try_new(plan.schema(), collect_partitioned(plan, state.task_ctx()).await?)?;
        table.input = scan("rows", rows)?.into();
    }
    context.execute_logical_plan(LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table))).await
}

/// DataFusion optimises a prepared query at once and analyses it when it runs, which is too late for our rules.
fn analyze_if_prepared(mut plan: LogicalPlan, state: &SessionState) -> LogicalPlan {
    if let LogicalPlan::Statement(datafusion::logical_expr::Statement::Prepare(prepare)) = &mut plan {
        let rules = Analyzer::with_rules(vec![Arc::new(Fuse), Arc::new(DefaultInterval(own_interval))]);
        // With a placeholder for one of their constants, the rules must wait for its value.
        if let Ok(analyzed) = rules.execute_and_check(prepare.input.as_ref().clone(), state.config_options(), |_, _| {})
        {
            prepare.input = analyzed.into();
        }
    }
    plan
}
