//! Clauses that the parser takes and DataFusion's planner would leave out without a word.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{
    Function, FunctionArguments, GroupByExpr, JoinConstraint, JoinOperator, Query, Select, TableFactor, TableWithJoins,
};

fn refuse(clauses: &[(bool, &str, &str)]) -> Result<()> {
    match clauses.iter().find(|(is_there, ..)| *is_there) {
        Some((_, clause, remedy)) => plan_err!("{clause} is not supported; {remedy}"),
        None => Ok(()),
    }
}

/// Refuses such clauses at the end of a query.
pub fn check_query(query: &Query) -> Result<()> {
    refuse(&[
        (query.for_clause.is_some(), "FOR JSON or FOR XML", "choose the output with --format"),
        (query.format_clause.is_some(), "FORMAT", "choose the output with --format"),
        (query.settings.is_some(), "SETTINGS", "use SET"),
    ])
}

/// Refuses such clauses in a `SELECT`.
pub fn check_select(select: &Select) -> Result<()> {
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
    refuse(&[
        (select.prewhere.is_some(), "PREWHERE", "use WHERE"),
        (!select.connect_by.is_empty(), "CONNECT BY", "use WITH RECURSIVE"),
        (select.exclude.is_some(), "EXCLUDE after a list of columns", "write * EXCLUDE (…)"),
        (!modifiers.is_empty(), "a modifier after GROUP BY", "write GROUP BY ROLLUP (…) or CUBE (…)"),
        (select.from.iter().any(has_positional_join), "POSITIONAL JOIN", "join on row_number()"),
    ])
}

/// The parser takes the word for a table's alias, and what follows for a cross join.
fn has_positional_join(from: &TableWithJoins) -> bool {
    let before = std::iter::once(&from.relation).chain(from.joins.iter().map(|join| &join.relation));
    before.zip(&from.joins).any(|(relation, join)| {
        let (TableFactor::Table { alias, .. } | TableFactor::Derived { alias, .. }) = relation else { return false };
        alias.as_ref().is_some_and(|alias| !alias.explicit && alias.name.value.eq_ignore_ascii_case("positional"))
            && join.join_operator == JoinOperator::Join(JoinConstraint::None)
    })
}

/// Refuses such clauses after a table's name.
pub fn check_table(table: &TableFactor) -> Result<()> {
    let TableFactor::Table { version, with_ordinality, partitions, .. } = table else { return Ok(()) };
    refuse(&[
        (version.is_some(), "reading a table as of some time", "filter on its time column"),
        (*with_ordinality, "WITH ORDINALITY", "use row_number()"),
        (!partitions.is_empty(), "PARTITION after a table", "use WHERE"),
    ])
}

/// Refuses such parts of a call.
pub fn check_call(call: &Function) -> Result<()> {
    refuse(&[(call.parameters != FunctionArguments::None, "a second list of arguments", "put them all in one")])
}
