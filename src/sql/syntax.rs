//! Rewrites of the syntax tree, for what DataFusion's planner cannot take.
//!
//! It finds a query's tables before planning, and would miss one that is an argument; so
//! `snippets(t)` becomes `snippets((SELECT * FROM t))`. And it lets only trailing arguments of an
//! aggregate be left out; so `persistence(ts, gamma => 2)` becomes `persistence(ts, 1, 1, 2)`.
//! And it wants a computed struct's field in quotes; so `f(x).w` becomes `f(x).'w'`.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, internal_err, plan_err};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::Query;
use datafusion::sql::sqlparser::ast::Select;
use datafusion::sql::sqlparser::ast::TableAlias;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, SetExpr, TableFactor,
    TableFunctionArgs, Value, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use perennial_udfs::persistence::PARAMETERS;

use super::arguments::bind;
use super::bare_keys::{self, KnownKeys};
use super::order_by_all;
use super::parameters::TAKE_EDGES;
use super::unsupported;
use super::using_joins;

/// Rewrites `statement` into a form that DataFusion can plan: tables as arguments become subqueries, the gaps in a
/// The alias that marks a subquery whose rows must be the same wherever they are read.
pub const COMPUTED_ONCE: &str = "#computed_once";

/// persistence aggregate's arguments are filled, and the fields of computed structs are quoted.
pub fn rewrite(statement: &mut Statement, keys: &KnownKeys) -> Result<()> {
    let outcome = match statement {
        Statement::Statement(statement) => statement.visit(&mut Rewriter(keys)),
        Statement::Explain(explain) => return rewrite(&mut explain.statement, keys),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut Rewriter(keys)),
            CopyToSource::Relation(_) => return Ok(()),
        },
        _ => return Ok(()),
    };
    outcome.break_value().map_or(Ok(()), Err)
}

/// The name of a function, if it is a single word.
pub fn function_name(name: &ObjectName) -> Option<String> {
    if let [only] = &name.0[..] { Some(only.as_ident()?.value.to_lowercase()) } else { None }
}

struct Rewriter<'a>(&'a KnownKeys);

fn flow(result: Result<()>) -> ControlFlow<DataFusionError> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl VisitorMut for Rewriter<'_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<DataFusionError> {
        order_by_all::mark(query);
        flow(unsupported::check_query(query))
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<DataFusionError> {
        for table in query.with.iter_mut().filter(|with| !with.recursive).flat_map(|with| &mut with.cte_tables) {
            if table.query.visit(&mut FindRandom).is_break() {
                flow(compute_once(&mut table.query))?;
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<DataFusionError> {
        flow(unsupported::check_table(table))?;
        let TableFactor::Table { name, args: Some(arguments), .. } = table else { return ControlFlow::Continue(()) };
        if !function_name(name).is_some_and(|name| TAKE_EDGES.contains(&name.as_str())) {
            return ControlFlow::Continue(());
        }
        let edges = arguments.args.iter_mut().enumerate().find_map(|(position, argument)| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(edges)) if position == 0 => Some(edges),
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(edges), .. }
                if name.value.eq_ignore_ascii_case("edges") =>
            {
                Some(edges)
            }
            _ => None,
        });
        flow(edges.map_or(Ok(()), into_subquery))
    }

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<DataFusionError> {
        flow(unsupported::check_select(select))?;
        bare_keys::qualify(select, self.0);
        for from in &mut select.from {
            using_joins::parenthesize(from);
        }
        using_joins::move_condition(select);
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<DataFusionError> {
        if let TableFactor::NestedJoin { table_with_joins, .. } = table {
            using_joins::parenthesize(table_with_joins);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        if let Expr::CompoundFieldAccess { root, access_chain } = expr {
            quote_fields(root, access_chain);
        }
        let Expr::Function(function) = expr else { return ControlFlow::Continue(()) };
        flow(unsupported::check_call(function))?;
        match (function_name(&function.name).as_deref(), &mut function.args) {
            (Some(name @ ("pvf_region" | "pvf_score")), _) if function.over.is_none() => flow(plan_err!(
                "{name} judges a snippet against the others, so it needs OVER: {name}(frequency, p) OVER ()"
            )),
            (Some(name @ ("persistence" | "persistence_stats")), FunctionArguments::List(list)) => {
                flow(fill_gaps(name, &mut list.args))
            }
            _ => ControlFlow::Continue(()),
        }
    }
}

fn quote_fields(root: &Expr, chain: &mut [AccessExpr]) {
    // The first dots after a name may be part of a column's name.
    let is_name = matches!(root, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
    for access in chain.iter_mut().skip_while(|access| is_name && matches!(access, AccessExpr::Dot(_))) {
        if let AccessExpr::Dot(Expr::Identifier(field)) = access {
            let name = if field.quote_style.is_some() { field.value.clone() } else { field.value.to_lowercase() };
            *access = AccessExpr::Dot(Expr::value(Value::SingleQuotedString(name)));
        }
    }
}

/// `SELECT * FROM t`, with its relation changed by `change`.
fn select_all(change: impl FnOnce(&mut TableFactor)) -> Result<Box<Query>> {
    let mut query = Parser::new(&GenericDialect).try_with_sql("SELECT * FROM t")?.parse_query()?;
    let SetExpr::Select(select) = query.body.as_mut() else { return internal_err!("the template is no SELECT") };
    change(&mut select.from[0].relation);
    Ok(query)
}

/// Stops at anything that draws random numbers.
struct FindRandom;

impl VisitorMut for FindRandom {
    type Break = ();

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<()> {
        match table {
            TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
                ControlFlow::Break(())
            }
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        let Expr::Function(call) = expr else { return ControlFlow::Continue(()) };
        match function_name(&call.name).as_deref() {
            Some("random" | "rand" | "uuid") => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }
}

/// DataFusion copies a CTE into each place that names it, where a random one would be drawn anew.
fn compute_once(query: &mut Box<Query>) -> Result<()> {
    let alias = TableAlias { explicit: true, name: Ident::new(COMPUTED_ONCE), columns: Vec::new(), at: None };
    let marked = TableFactor::Derived { lateral: false, subquery: query.clone(), alias: Some(alias), sample: None };
    *query = select_all(|relation| *relation = marked)?;
    Ok(())
}

fn into_subquery(edges: &mut Expr) -> Result<()> {
    let (table, arguments): (Vec<Ident>, _) = match edges.clone() {
        Expr::Nested(inner) => {
            *edges = *inner;
            return into_subquery(edges);
        }
        Expr::Identifier(name) => (vec![name], None),
        Expr::CompoundIdentifier(name) => (name, None),
        Expr::Function(function) => {
            let FunctionArguments::List(list) = function.args else { return Ok(()) };
            let name = function.name.0.iter().filter_map(|part| part.as_ident().cloned()).collect();
            (name, Some(TableFunctionArgs { args: list.args, settings: None }))
        }
        _ => return Ok(()),
    };
    *edges = Expr::Subquery(select_all(|relation| {
        if let TableFactor::Table { name, args, .. } = relation {
            (*name, *args) = (table.into(), arguments);
        }
    })?);
    Ok(())
}

fn fill_gaps(function: &str, arguments: &mut Vec<FunctionArg>) -> Result<()> {
    let mut bound = bind(function, &PARAMETERS, arguments)?;
    if bound[0].is_none() {
        return plan_err!("{function} needs a time column, as in {function}(ts)");
    }
    while bound.pop_if(|last| last.is_none()).is_some() {}
    let default = |at: usize| Expr::value(if at <= 3 { Value::Number("1".into(), false) } else { Value::Null });
    let filled = bound.into_iter().enumerate().map(|(at, given)| given.unwrap_or_else(|| default(at)));
    *arguments = filled.map(|value| FunctionArg::Unnamed(FunctionArgExpr::Expr(value))).collect();
    Ok(())
}
