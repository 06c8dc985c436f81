//! The table functions, and quoted paths in FROM.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::logical_expr::planner::{PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, TableFactor};
use perennial_core::anomaly::detector::{DEFAULT_EXPONENTS, Method};
use perennial_core::anomaly::scorer::ScorerSettings;
use perennial_core::measure::persistence::Exponents;
use perennial_core::mining::params::MAX_SIZE;
use perennial_io::message::listed;
use perennial_io::options::{ReadMode, ReadOptions};
use perennial_io::schema::{EdgeColumns, Role};
use perennial_io::source::{Source, SourceDescriptor, SyntheticOptions};
use perennial_io::table::files::Files;
use perennial_io::table::synthetic::Synthetic;
use perennial_udfs::argument::{as_number, as_text, constant, described, exponent, whole_number};
use perennial_udfs::lineage::{is_correlated, source_of};

use super::arguments::bind;
use super::corrections::corrected;
use super::file_functions;
use super::parameters::parameters;
use super::read_arguments::{set_option, texts};
use super::sampling;
use super::syntax::COMPUTED_ONCE;
use super::syntax::function_name;
use super::used_columns;
use super::using_joins;
use crate::operators::alerts::provider::AlertsProvider;
use crate::operators::anomalies::provider::AnomaliesProvider;
use crate::operators::findings::provider::{DEFAULT_FDR, FindingsProvider};
use crate::operators::ignore::IgnoreList;
use crate::operators::inject_routes::InjectedRoutes;
use crate::operators::options::SnippetOptions;
use crate::operators::persistence::provider::PersistenceProvider;
use crate::operators::snippet_rows::provider::{SnippetRowsProvider, implied_options};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::operators::windows::provider::WindowsProvider;
use crate::runtime::monitor::QueryMonitor;
use crate::scan::materialized::repeatable;
use crate::scan::table::scan_source;
use crate::scan::table::{SourceTable, provider_of, scan, whole_scan};

/// The relation planner for Perennial's table functions, and for quoted paths in FROM.
#[derive(Debug)]
pub struct TableFunctions;

impl RelationPlanner for TableFunctions {
    fn plan_relation(
        &self,
        mut relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let Some(sample) = sampling::take_sample(&mut relation) {
            let plan = sampling::sampled(context.plan(relation)?, *sample, context)?;
            return Ok(RelationPlanning::Planned(PlannedRelation::new(plan, None).into()));
        }
        if let TableFactor::Derived { alias, .. } = &mut relation
            && alias.take_if(|alias| alias.name.value == COMPUTED_ONCE).is_some()
        {
            return Ok(RelationPlanning::Planned(
                PlannedRelation::new(repeatable(corrected(context.plan(relation)?)?)?, None).into(),
            ));
        }
        if let TableFactor::NestedJoin { table_with_joins, alias } = &relation
            && let Some(plan) = using_joins::plan(table_with_joins, context)?
        {
            return Ok(RelationPlanning::Planned(PlannedRelation::new(plan, alias.clone()).into()));
        }
        let TableFactor::Table { name, alias, args, .. } = &relation else {
            return Ok(RelationPlanning::Original(relation.into()));
        };
        let plan =
            match (args, function_name(name).and_then(|name| parameters(&name).map(|parameters| (name, parameters)))) {
                (Some(arguments), Some((function, parameters))) => {
                    Some(Call::new(&function, parameters, &arguments.args, context)?.plan()?)
                }
                (Some(arguments), None) => other_function(name, &arguments.args, context)?,
                (None, _) => quoted_path(name, context).map(|path| file_table(&path, context)).transpose()?,
            };
        Ok(match plan {
            Some(plan) => RelationPlanning::Planned(PlannedRelation::new(plan, alias.clone()).into()),
            None => RelationPlanning::Original(relation.into()),
        })
    }
}

/// A call of a function that the session knows, or else of `read_csv` or the like.
fn other_function(
    name: &ast::ObjectName,
    arguments: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
) -> Result<Option<LogicalPlan>> {
    let (registered, function) =
        (registered_function(name, arguments, context), function_name(name).unwrap_or_default());
    match (registered, file_functions::format_of(&function)) {
        (Ok(None) | Err(_), Some(format)) => {
            let options = file_functions::read_options(&function, format, arguments, context)?;
            files(&function, options, context).map(Some)
        }
        (registered, _) => registered,
    }
}

/// A call of one of DataFusion's table functions, such as `range`, or of one that the user has registered.
fn registered_function(
    name: &ast::ObjectName,
    arguments: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
) -> Result<Option<LogicalPlan>> {
    let mut values = Vec::new();
    for argument in arguments {
        // DataFusion says what is wrong with any other form.
        let FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value)) = argument else { return Ok(None) };
        values.push(context.sql_expr_to_logical_expr(value.clone(), &DFSchema::empty())?);
    }
    let Some(name) = name.0.first().map(ToString::to_string) else { return Ok(None) };
    let source = context.context_provider().get_table_function_source(&name, values)?;
    scan_source(&format!("{name}()"), source).map(Some)
}

/// A name in single quotes, or one in double quotes that is a file and no table.
fn quoted_path(name: &ast::ObjectName, context: &dyn RelationPlannerContext) -> Option<String> {
    let [only] = &name.0[..] else { return None };
    let word = only.as_ident()?;
    let is_table = || {
        context
            .object_name_to_table_reference(name.clone())
            .is_ok_and(|table| context.context_provider().get_table_source(table).is_ok())
    };
    let is_file = || word.value.contains(['.', '/']) && std::path::Path::new(&word.value).exists();
    (word.quote_style.is_some_and(|quote| quote == '\'' || is_file()) && !is_table()).then(|| word.value.clone())
}

fn file_table(path: &str, context: &dyn RelationPlannerContext) -> Result<LogicalPlan> {
    // As in DuckDB, `FROM 'data/stations.csv'` can be referred to as `stations`.
    let name = path
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .and_then(|name| name.split('.').next())
        .filter(|name| !name.is_empty());
    files(name.unwrap_or("file"), ReadOptions::new(path, ReadMode::Table), context)
}

fn files(name: &str, options: ReadOptions, context: &dyn RelationPlannerContext) -> Result<LogicalPlan> {
    let settings = context.context_provider().options();
    let (query_text, threads) =
        (used_columns::query_text(settings).lock().clone(), Some(settings.execution.target_partitions));
    let files = Files::open(ReadOptions { query_text, threads, ..options }, QueryMonitor::of(settings).as_ref())?;
    scan(name, SourceTable(Arc::new(files)))
}

struct Call<'a> {
    function: &'a str,
    parameters: Vec<&'static str>,
    arguments: Vec<Option<ast::Expr>>,
    context: &'a mut dyn RelationPlannerContext,
}

impl<'a> Call<'a> {
    fn new(
        function: &'a str,
        parameters: Vec<&'static str>,
        arguments: &[FunctionArg],
        context: &'a mut dyn RelationPlannerContext,
    ) -> Result<Self> {
        Ok(Self { function, arguments: bind(function, &parameters, arguments)?, parameters, context })
    }

    fn plan(mut self) -> Result<LogicalPlan> {
        let function = self.function;
        match function {
            "snippets" => scan(function, self.snippets(ReadMode::Mining)?),
            "persistence_table" => {
                let exponents = vec![self.exponents(Exponents::ONES)?];
                scan(
                    function,
                    PersistenceProvider { snippets: self.snippets(ReadMode::Mining)?.into(), exponents, top: None },
                )
            }
            "persistence_windows" => {
                let (exponents, width, step) =
                    (self.exponents(Exponents::ONES)?, self.value("width")?, self.value("step")?);
                scan(function, WindowsProvider::new(self.snippets(ReadMode::Mining)?, exponents, width, step)?)
            }
            "findings" => {
                let (exponents, fdr, ignored) = (self.exponents(Exponents::ONES)?, self.fdr()?, self.ignored()?);
                scan(function, FindingsProvider { snippets: self.snippets(ReadMode::Mining)?, exponents, fdr, ignored })
            }
            "snippet_rows" => {
                let no_text =
                    || plan_datafusion_err!("snippet_rows needs a snippet's text, as in snippet_rows(edges, 'a->b')");
                let snippet = self.text("snippet")?.ok_or_else(no_text)?;
                let options = self.snippet_options(implied_options(&snippet)?)?;
                let snippets = SnippetsProvider::for_function(function, self.edges(ReadMode::EdgesAsGiven)?, options)?;
                scan(function, SnippetRowsProvider::new(snippets, snippet)?)
            }
            "alerts" => {
                let ignored = self.ignored()?.unwrap_or_default();
                scan(function, AlertsProvider::new(self.snippets(ReadMode::EdgesAsGiven)?, ignored)?)
            }
            "anomalies" => {
                let settings = self.settings()?;
                scan(function, AnomaliesProvider::new(self.snippets(ReadMode::EdgesAsGiven)?, settings)?)
            }
            "inject_routes" => {
                let (routes, seed) = (self.whole_number("routes", 50, 0, 100_000)?, self.seed()?);
                scan(function, InjectedRoutes::new(self.snippets(ReadMode::EdgesAsGiven)?, routes as usize, seed)?)
            }
            "read_edges" => files(function, self.read_options()?, self.context),
            _ => scan(function, SourceTable(Arc::new(Synthetic::new(self.synthetic_options()?)))),
        }
    }

    fn take(&mut self, name: &str) -> Option<ast::Expr> {
        self.arguments[self.parameters.iter().position(|known| *known == name)?].take()
    }

    fn value(&mut self, name: &str) -> Result<Option<ScalarValue>> {
        let Some(argument) = self.take(name) else { return Ok(None) };
        if let ast::Expr::Identifier(word) = &argument {
            return plan_err!(
                "{}: {name} must be a constant; for text, use single quotes: {name} => '{}'",
                self.function,
                word.value
            );
        }
        let expr = self.context.sql_to_expr(argument, &DFSchema::empty());
        let expr = expr.map_err(|error| {
            plan_datafusion_err!("{}: cannot read {name}: {}", self.function, error.find_root().message())
        })?;
        constant(self.function, name, &expr).map(Some)
    }

    fn text(&mut self, name: &str) -> Result<Option<String>> {
        let function = self.function;
        let wrong = |value| plan_datafusion_err!("{function}: {name} must be text in quotes, not {}", described(value));
        let value = self.value(name)?;
        value.as_ref().map(|value| as_text(value).map(String::from).ok_or_else(|| wrong(value))).transpose()
    }

    fn whole_number(&mut self, name: &str, default: u64, least: u64, most: u64) -> Result<u64> {
        self.value(name)?.map_or(Ok(default), |value| whole_number(self.function, name, &value, least, most))
    }

    fn exponents(&mut self, default: Exponents) -> Result<Exponents> {
        let mut exponents = [default.alpha, default.beta, default.gamma];
        for (name, power) in Exponents::NAMES.into_iter().zip(&mut exponents) {
            *power = self.value(name)?.map_or(Ok(*power), |value| exponent(self.function, name, &value))?;
        }
        Ok(Exponents::new(exponents))
    }

    fn fdr(&mut self) -> Result<f64> {
        let Some(value) = self.value("fdr")? else { return Ok(DEFAULT_FDR) };
        as_number(&value).filter(|share| *share > 0.0 && *share < 1.0).ok_or_else(|| {
            plan_datafusion_err!(
                "{}: fdr is the share of findings that may be false, above 0 and below 1, such as 0.05; got {}",
                self.function,
                described(&value)
            )
        })
    }

    fn ignored(&mut self) -> Result<Option<IgnoreList>> {
        self.text("ignore")?.map(|path| IgnoreList::read(path.as_ref())).transpose()
    }

    fn seed(&mut self) -> Result<u64> {
        self.whole_number("seed", 0, 0, u64::MAX)
    }

    fn settings(&mut self) -> Result<ScorerSettings> {
        let known = |name: String| {
            Method::named(&name).ok_or_else(|| {
                let all = listed(Method::ALL.map(|method| format!("'{}'", method.name())));
                plan_datafusion_err!("anomalies: unknown method '{name}'; use one of {all}")
            })
        };
        let method = self.text("method")?.map(known).transpose()?.unwrap_or_default();
        Ok(ScorerSettings { method, exponents: self.exponents(DEFAULT_EXPONENTS)?, seed: self.seed()? })
    }

    fn flag(&mut self, name: &str) -> Result<Option<bool>> {
        match self.value(name)? {
            None => Ok(None),
            Some(ScalarValue::Boolean(Some(flag))) => Ok(Some(flag)),
            Some(other) => plan_err!("{}: {name} must be true or false, not {}", self.function, described(&other)),
        }
    }

    fn snippets(&mut self, mode: ReadMode) -> Result<SnippetsProvider> {
        let options = self.snippet_options(SnippetOptions::default())?;
        SnippetsProvider::for_function(self.function, self.edges(mode)?, options)
    }

    fn snippet_options(&mut self, default: SnippetOptions) -> Result<SnippetOptions> {
        let view = self.text("view")?.map_or(Ok(default.view), |name| name.parse());
        Ok(SnippetOptions {
            max_size: self.whole_number("max_size", default.max_size as u64, 1, MAX_SIZE as u64)? as usize,
            max_duration: self.value("max_duration")?.unwrap_or(default.max_duration),
            view: view.map_err(|error| plan_datafusion_err!("{}: {}", self.function, error.message()))?,
            since: self.value("since")?.unwrap_or(default.since),
            until: self.value("until")?.unwrap_or(default.until),
            hub_limit: self.whole_number("hub_limit", default.hub_limit, 1, u64::MAX)?,
            directed: self.flag("directed")?.unwrap_or(default.directed),
        })
    }

    fn edges(&mut self, mode: ReadMode) -> Result<LogicalPlan> {
        let function = self.function;
        match self.take("edges") {
            Some(ast::Expr::Subquery(subquery)) => {
                let plan =
                    self.context.plan(TableFactor::Derived { lateral: false, subquery, alias: None, sample: None })?;
                // The provider hides this plan from the corrections of the whole query.
                let plan = corrected(plan)?;
                if is_correlated(&plan) {
                    return plan_err!(
                        "{function}: the edges cannot use a column of an outer query; join to the result instead"
                    );
                }
                if let Some((source, options)) = plain_files(&plan) {
                    let monitor = QueryMonitor::of(self.context.context_provider().options());
                    return match source.in_mode(mode, monitor.as_ref())? {
                        Some(source) => scan("edges", SourceTable(source)),
                        None => files("edges", ReadOptions { mode, ..options }, self.context),
                    };
                }
                // The edges may be read twice: once for their interval, and once to be mined.
                repeatable(if mode == ReadMode::Mining { edge_columns(plan)? } else { plan })
            }
            Some(ast::Expr::Value(value)) if value.value.clone().into_string().is_some() => {
                files("edges", ReadOptions::new(&value.into_string().unwrap_or_default(), mode), self.context)
            }
            Some(list @ ast::Expr::Array(_)) => {
                let list = constant(function, "edges", &self.context.sql_to_expr(list, &DFSchema::empty())?)?;
                let no_paths = || plan_datafusion_err!("{function}: a list of edges must hold paths in quotes");
                let paths = texts(&list).filter(|paths| !paths.is_empty()).ok_or_else(no_paths)?;
                files("edges", ReadOptions { paths, mode, ..ReadOptions::default() }, self.context)
            }
            _ => plan_err!(
                "{function} needs the edges as its first argument: a table's name, a subquery in parentheses, or a path \
                 in quotes, as in {function}('edges.parquet')"
            ),
        }
    }

    fn read_options(&mut self) -> Result<ReadOptions> {
        let no_path = || {
            plan_datafusion_err!("read_edges needs a path in quotes or a list of such, as in read_edges('trips.csv')")
        };
        let paths =
            self.value("path")?.as_ref().and_then(texts).filter(|paths| !paths.is_empty()).ok_or_else(no_path)?;
        let mut options = ReadOptions { paths, ..ReadOptions::default() };
        for name in &ReadOptions::NAMES[1..] {
            self.value(name)?.map_or(Ok(()), |value| set_option(self.function, &mut options, name, &value))?;
        }
        Ok(options)
    }

    fn synthetic_options(&mut self) -> Result<SyntheticOptions> {
        let default = SyntheticOptions::default();
        let options = SyntheticOptions {
            rows: self.whole_number("rows", default.rows, 0, 1 << 50)?,
            nodes: self.whole_number("nodes", default.nodes, 2, u32::MAX.into())?,
            per_day: self.whole_number("per_day", default.per_day, 1, 1 << 50)?,
            seed: self.seed()?,
        };
        if options.rows / options.per_day > 50_000_000 {
            return plan_err!("synthetic_edges: so many rows would outlast the calendar; raise per_day");
        }
        Ok(options)
    }
}

/// If `plan` is the whole of some files that were opened as a plain table and are no edge table as
/// they stand: their source and how they were opened, so that the reader can find their edges.
fn plain_files(plan: &LogicalPlan) -> Option<(Arc<dyn Source>, ReadOptions)> {
    let source = Arc::clone(&provider_of::<SourceTable>(whole_scan(plan)?)?.0);
    let (SourceDescriptor::Files(options), false) = (source.descriptor(), source.is_edges()) else { return None };
    let is_unchanged =
        |column: Column| source_of(plan, &Expr::Column(column.clone())).is_some_and(|(_, name)| name == column.name);
    let is_whole = plan.schema().fields().len() == source.schema().fields().len()
        && plan.schema().columns().into_iter().all(is_unchanged);
    (is_whole && EdgeColumns::find("", &source.schema(), &Role::REQUIRED).is_err()).then_some((source, *options))
}

/// `plan` without the columns that mining never reads. It is left whole if it lacks one, for the error to list.
fn edge_columns(plan: LogicalPlan) -> Result<LogicalPlan> {
    let is_read = |column: &Column| Role::named(&column.name).is_some();
    let columns: Vec<Column> = plan.schema().columns().into_iter().filter(is_read).collect();
    if whole_scan(&plan).is_some() || EdgeColumns::find("", plan.schema().as_arrow(), &Role::ALL).is_err() {
        return Ok(plan);
    }
    LogicalPlanBuilder::from(plan).project(columns.into_iter().map(Expr::Column))?.build()
}
