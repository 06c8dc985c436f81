//! Which columns of its files a statement can use. Only those need a pass over a long text file to find their types.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, JoinConstraint, JoinOperator, Query, Select,
    SelectItem, SetExpr, TableFactor, TableWithJoins, Visit, Visitor,
};
use parking_lot::Mutex;
use perennial_io::format::names::simplified;

use super::syntax::function_name;
use crate::runtime::monitor::QueryMonitor;
use crate::scan::table::SourceTable;

/// The table functions that show none of their edges' other columns.
const SHOW_ONLY_SNIPPETS: [&str; 4] = ["snippets", "persistence_table", "persistence_windows", "findings"];

/// The `query_text` of `ReadOptions` for the statement that is being planned.
pub fn query_text(options: &ConfigOptions) -> Arc<Mutex<Option<String>>> {
    static KEY: u8 = 0;
    QueryMonitor::of(options).shared(std::ptr::from_ref(&KEY).addr())
}

/// Notes what a statement can use. Call it before the statement is rewritten.
pub fn note(sql: &str, statement: &Statement, options: &ConfigOptions) {
    *query_text(options).lock() = names_its_columns(statement).then(|| simplified(sql));
}

/// Opens the tables of a rewritten statement anew, where they were opened for statements that use less of them.
pub async fn open_tables(statement: &Statement, state: &SessionState) -> Result<()> {
    let (options, mut tables) = (state.config_options(), state.resolve_table_references(statement)?);
    let (mut text, monitor) = (query_text(options).lock().clone(), QueryMonitor::of(options));
    if tables.iter().any(|table| (table.schema(), table.table()) == (Some("information_schema"), "columns")) {
        text = None;
        tables
            .extend(state.schema_for_ref("")?.table_names().into_iter().map(datafusion::common::TableReference::bare));
    }
    for table in tables.iter().filter(|table| table.schema() != Some("information_schema")) {
        let Ok(schema) = state.schema_for_ref(table.clone()) else { continue };
        let provider: Option<Arc<dyn TableProvider>> = schema.table(table.table()).await?;
        let source = provider.as_deref().and_then(|provider| (provider as &dyn std::any::Any).downcast_ref());
        if let Some(SourceTable(source)) = source
            && let Some(source) = source.opened_for(text.as_deref(), monitor.as_ref())?
        {
            schema.deregister_table(table.table())?;
            schema.register_table(table.table().into(), Arc::new(SourceTable(source)))?;
        }
    }
    Ok(())
}

fn names_its_columns(statement: &Statement) -> bool {
    match statement {
        Statement::Statement(statement) => {
            let is_query = matches!(**statement, ast::Statement::Query(_) | ast::Statement::CreateView { .. })
                || matches!(&**statement, ast::Statement::CreateTable(table) if table.query.is_some());
            is_query && statement.visit(&mut FindUnnamed).is_continue()
        }
        Statement::Explain(explain) => names_its_columns(&explain.statement),
        Statement::CopyTo(copy) => {
            matches!(&copy.source, CopyToSource::Query(query) if query.visit(&mut FindUnnamed).is_continue())
        }
        _ => false,
    }
}

/// A search for anything that can use a column of a file without naming it.
struct FindUnnamed;

fn found_if(is_found: bool) -> ControlFlow<()> {
    if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Whether a relation may have the columns of a file that no part of it names.
fn may_be_file(relation: &TableFactor) -> bool {
    match relation {
        TableFactor::Table { name, args: Some(_), .. } => {
            !function_name(name).is_some_and(|name| SHOW_ONLY_SNIPPETS.contains(&name.as_str()))
        }
        TableFactor::Derived { .. } => false,
        _ => true,
    }
}

fn has_natural_join(from: &TableWithJoins) -> bool {
    use JoinOperator::*;
    from.joins.iter().any(|join| match &join.join_operator {
        Join(by) | Inner(by) | Left(by) | LeftOuter(by) | Right(by) | RightOuter(by) | FullOuter(by)
        | CrossJoin(by) => *by == JoinConstraint::Natural,
        _ => true,
    })
}

fn has_only_selects(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => has_only_selects(left) && has_only_selects(right),
        other => matches!(other, SetExpr::Select(_) | SetExpr::Query(_) | SetExpr::Values(_)),
    }
}

impl Visitor for FindUnnamed {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        found_if(!query.pipe_operators.is_empty() || !has_only_selects(&query.body))
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<()> {
        let is_named =
            |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. });
        let joined = select.from.iter().flat_map(|from| &from.joins).map(|join| &join.relation);
        let has_file = select.from.iter().map(|from| &from.relation).chain(joined).any(may_be_file);
        found_if(has_file && (!select.projection.iter().all(is_named) || select.from.iter().any(has_natural_join)))
    }

    fn pre_visit_table_factor(&mut self, relation: &TableFactor) -> ControlFlow<()> {
        found_if(match relation {
            TableFactor::Table { alias, .. } => {
                alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()) && may_be_file(relation)
            }
            other => !matches!(other, TableFactor::Derived { .. } | TableFactor::UNNEST { .. }),
        })
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        let Expr::Function(function) = expr else {
            return found_if(matches!(expr, Expr::Wildcard(_) | Expr::QualifiedWildcard(..)));
        };
        let FunctionArguments::List(list) = &function.args else { return ControlFlow::Continue(()) };
        let is_count = function_name(&function.name).is_some_and(|name| name == "count");
        found_if(!is_count && list.args.iter().any(|argument| matches!(argument, FunctionArg::Unnamed(inner) if !matches!(inner, FunctionArgExpr::Expr(_)))))
    }
}
