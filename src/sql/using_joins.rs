//! The key of an outer join with `USING` or `NATURAL`.
//!
//! It must be the left side's in a left join, the right side's in a right join, and whichever is present in a full
//! one. DataFusion keeps both sides' columns. A bare name means the first of them in the schema, and `*` the first
//! in the alphabet. So we add a column for the key that is first in both ways.
//!
//! DataFusion learns which columns are one key from the `USING` joins in the plan. A join with nothing, which
//! is taken out after planning, tells it of ours.

use std::sync::Arc;

use datafusion::common::{Column, JoinConstraint, JoinType, NullEquality, Result, TableReference, plan_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::lit;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::utils::expand_wildcard;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::{self, JoinOperator, TableFactor, TableWithJoins};
use perennial_io::message::listed;

use super::bare_keys;

/// The qualifier of an added key starts with this, which sorts before any letter or digit.
const KEY_MARK: char = '#';

/// The type of a join that matches columns by name, and its constraint.
fn by_name(join: &ast::Join) -> Option<(JoinType, &ast::JoinConstraint)> {
    let (join_type, constraint) = match &join.join_operator {
        JoinOperator::Join(constraint) | JoinOperator::Inner(constraint) => (JoinType::Inner, constraint),
        JoinOperator::Left(constraint) | JoinOperator::LeftOuter(constraint) => (JoinType::Left, constraint),
        JoinOperator::Right(constraint) | JoinOperator::RightOuter(constraint) => (JoinType::Right, constraint),
        JoinOperator::FullOuter(constraint) => (JoinType::Full, constraint),
        _ => return None,
    };
    let is_lateral = matches!(
        join.relation,
        TableFactor::Derived { lateral: true, .. } | TableFactor::Function { .. } | TableFactor::UNNEST { .. }
    );
    let has_names = matches!(constraint, ast::JoinConstraint::Using(_) | ast::JoinConstraint::Natural);
    (has_names && !is_lateral).then_some((join_type, constraint))
}

/// Puts each join by name in parentheses of its own, as a relation planner is shown only those.
pub fn parenthesize(from: &mut TableWithJoins) {
    // DataFusion is right about one inner join.
    let by_names: Vec<_> = from.joins.iter().filter_map(by_name).map(|(join_type, _)| join_type).collect();
    if matches!(by_names[..], [] | [JoinType::Inner]) {
        return;
    }
    for join in std::mem::take(&mut from.joins) {
        if by_name(&join).is_some() {
            from.relation = nested(TableWithJoins { relation: nested(from.clone()), joins: vec![join] });
            from.joins.clear();
        } else {
            from.joins.push(join);
        }
    }
}

/// Moves the condition of a `SELECT` that has a join by name into its `FROM`, as a kind of join that only `plan` takes.
/// In `WHERE`, DataFusion finds a bare key ambiguous. The alias tells which `SELECT` it is.
pub fn move_condition(select: &mut ast::Select) {
    if !select.from.iter().any(has_join_by_name) {
        return;
    }
    let condition = select.selection.take().unwrap_or_else(|| ast::Expr::value(ast::Value::Boolean(true)));
    let name = ast::Ident::with_span(select.select_token.0.span, "");
    let alias = Some(ast::TableAlias { explicit: true, name, columns: Vec::new(), at: None });
    let join = |relation, join_operator| ast::Join { relation, global: false, join_operator };
    let mut relations = std::mem::take(&mut select.from).into_iter().map(nested);
    let Some(first) = relations.next() else { return };
    let joins = relations.map(|relation| join(relation, JoinOperator::CrossJoin(ast::JoinConstraint::None))).collect();
    let rows = nested(TableWithJoins { relation: first, joins });
    let filter = join(TableFactor::TableFunction { expr: condition, alias }, JoinOperator::CrossApply);
    select.from = vec![TableWithJoins {
        relation: nested(TableWithJoins { relation: rows, joins: vec![filter] }),
        joins: Vec::new(),
    }];
}

fn has_join_by_name(from: &TableWithJoins) -> bool {
    let is_within = |relation: &TableFactor| matches!(relation, TableFactor::NestedJoin { table_with_joins, .. } if has_join_by_name(table_with_joins));
    is_within(&from.relation) || from.joins.iter().any(|join| by_name(join).is_some() || is_within(&join.relation))
}

/// Some joined relations as one.
fn nested(inner: TableWithJoins) -> TableFactor {
    if inner.joins.is_empty() {
        return inner.relation;
    }
    TableFactor::NestedJoin { table_with_joins: inner.into(), alias: None }
}

/// Plans two relations in parentheses, if they are joined by name, or a condition that was moved there.
pub fn plan(nested: &TableWithJoins, context: &mut dyn RelationPlannerContext) -> Result<Option<LogicalPlan>> {
    let [join] = &nested.joins[..] else { return Ok(None) };
    if let (TableFactor::TableFunction { expr, alias: Some(select) }, JoinOperator::CrossApply) =
        (&join.relation, &join.join_operator)
    {
        let rows = context.plan(nested.relation.clone())?;
        let mut keys = visible_columns(&rows)?;
        let names: Vec<String> = keys.iter().map(|key| key.name.clone()).collect();
        let is_only = |key: &Column| names.iter().filter(|name| **name == key.name).count() == 1;
        keys.retain(|key| is_only(key) && rows.schema().columns_with_unqualified_name(&key.name).len() > 1);
        bare_keys::found_in(context.context_provider().options()).lock().insert(select.name.span.start, keys);
        let condition = context.sql_to_expr(expr.clone(), rows.schema())?;
        if condition == lit(true) {
            return Ok(Some(rows));
        }
        return LogicalPlanBuilder::from(rows).filter(condition)?.build().map(Some);
    }
    let Some((join_type, constraint)) = by_name(join) else { return Ok(None) };
    let left = qualified(context.plan(nested.relation.clone())?, 0)?;
    let right = qualified(context.plan(join.relation.clone())?, left.schema().fields().len())?;
    let (in_left, in_right) = (visible_columns(&left)?, visible_columns(&right)?);

    let mut names: Vec<String> = Vec::new();
    if let ast::JoinConstraint::Using(given) = constraint {
        for name in given {
            let [ast::ObjectNamePart::Identifier(word)] = &name.0[..] else {
                return plan_err!("USING takes names without a table, not {name}");
            };
            names.push(context.normalize_ident(word.clone()));
        }
    } else {
        let shared = in_left.iter().filter(|left| in_right.iter().any(|right| right.name == left.name));
        names.extend(shared.map(|column| column.name.clone()));
    }
    let pair = |name: &String| Ok((only(&in_left, name, "left")?, only(&in_right, name, "right")?));
    let keys: Vec<(Column, Column)> = names.iter().map(pair).collect::<Result<_>>()?;
    let equalities = keys.iter().map(|(left, right)| Expr::from(left.clone()).eq(right.clone().into()));
    let joined = LogicalPlanBuilder::from(left).join_on(right, join_type, equalities)?.build()?;
    with_keys(joined, join_type, &keys).map(Some)
}

/// Names a subquery that has no name, since its key could not be told from the other side's.
fn qualified(side: LogicalPlan, number: usize) -> Result<LogicalPlan> {
    if side.schema().iter().all(|(qualifier, _)| qualifier.is_some()) {
        return Ok(side);
    }
    LogicalPlanBuilder::from(side).alias(format!("unnamed_subquery{number}"))?.build()
}

/// The columns that `*` stands for.
fn visible_columns(plan: &LogicalPlan) -> Result<Vec<Column>> {
    Ok(expand_wildcard(plan.schema(), plan, None)?.iter().filter_map(Expr::try_as_col).cloned().collect())
}

fn only(columns: &[Column], name: &str, side: &str) -> Result<Column> {
    match columns.iter().filter(|column| column.name == name).collect::<Vec<_>>()[..] {
        [only] => Ok(only.clone()),
        [] => {
            let found = listed(columns.iter().map(|column| &column.name));
            plan_err!("the {side} side of a join has no column {name} for USING; found {found}")
        }
        _ => plan_err!("the {side} side of a join has several columns {name}; join with ON, and name the table"),
    }
}

fn qualifier(column: &Column) -> &str {
    column.relation.as_ref().map_or("", TableReference::table)
}

/// Adds a column for each key before the others of its name, in place of one that an earlier join added.
fn with_keys(joined: LogicalPlan, join_type: JoinType, keys: &[(Column, Column)]) -> Result<LogicalPlan> {
    let (mut columns, mut sets) = (Vec::new(), Vec::<(Column, Vec<Column>)>::new());
    for column in joined.schema().columns() {
        let Some((left, right)) = keys.iter().find(|(left, _)| left.name == column.name) else {
            columns.push(Expr::from(column));
            continue;
        };
        if sets.iter().all(|(key, _)| key.name != column.name) {
            let value = match join_type {
                JoinType::Right => right.clone().into(),
                JoinType::Full => coalesce(vec![left.clone().into(), right.clone().into()]),
                _ => Expr::from(left.clone()),
            };
            let table = TableReference::bare(format!("{KEY_MARK}{}", qualifier(left).trim_start_matches(KEY_MARK)));
            // Where the left column already serves, it is kept, and so are the names that are made from it.
            if matches!(join_type, JoinType::Inner | JoinType::Left) && *left == column && left < right {
                sets.push((column.clone(), Vec::new()));
                columns.push(value);
                continue;
            }
            columns.push(value.alias_qualified(Some(table.clone()), &column.name));
            sets.push((Column::new(Some(table), &column.name), Vec::new()));
        }
        if !qualifier(&column).starts_with(KEY_MARK) {
            sets.iter_mut().filter(|(key, _)| key.name == column.name).for_each(|(_, set)| set.push(column.clone()));
            columns.push(column.into());
        }
    }
    let rows = LogicalPlanBuilder::from(joined).project(columns)?.build()?;
    let pairs = sets.iter().flat_map(|(key, set)| set.iter().map(|other| (key.clone().into(), other.clone().into())));
    Ok(LogicalPlan::Join(Join {
        schema: Arc::clone(rows.schema()),
        left: rows.into(),
        right: LogicalPlanBuilder::empty(true).build()?.into(),
        on: pairs.collect(),
        filter: None,
        join_type: JoinType::Inner,
        join_constraint: JoinConstraint::Using,
        null_equality: NullEquality::NullEqualsNothing,
        null_aware: false,
    }))
}

/// Whether `join` only declares keys. No real join by name has a side without columns.
pub fn is_declaration(join: &Join) -> bool {
    join.join_constraint == JoinConstraint::Using && join.right.schema().fields().is_empty()
}
