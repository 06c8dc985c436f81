//! The key of a join by name, written without a table in an expression such as `snippet || '!'`.
//!
//! DataFusion finds it ambiguous wherever it needs its type, and in a subquery it takes an outer column of that name
//! instead. Which column it means is known only once the join has been planned. So planning notes that, and a query
//! that may have gone wrong is planned again with the names in full.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{self, LogicalPlan};
use datafusion::sql::sqlparser::ast::{Expr, Ident, Query, Select, VisitMut, VisitorMut};
use datafusion::sql::sqlparser::tokenizer::Location;
use parking_lot::Mutex;

use crate::runtime::monitor::QueryMonitor;

/// The keys of each `SELECT`, by where it starts in the text.
pub type KnownKeys = HashMap<Location, Vec<Column>>;

/// The keys that planning has found in the query that has these options.
pub fn found_in(options: &ConfigOptions) -> Arc<Mutex<KnownKeys>> {
    // Other shared values are kept under addresses, which are never 0.
    QueryMonitor::of(options).shared(0)
}

/// Whether `plan` takes a column of an outer query that has the name of a key.
pub fn may_be_misread(plan: &LogicalPlan, known: &KnownKeys) -> bool {
    let is_key = |expr: &logical_expr::Expr| matches!(expr, logical_expr::Expr::OuterReferenceColumn(_, column) if known.values().flatten().any(|key| key.name == column.name));
    let mut is_found = false;
    let _ = plan.apply_with_subqueries(|node| {
        is_found |= matches!(node, LogicalPlan::Subquery(subquery) if subquery.outer_ref_columns.iter().any(is_key));
        Ok(TreeNodeRecursion::Continue)
    });
    is_found
}

/// Writes the known keys of `select` with their tables.
pub fn qualify(select: &mut Select, known: &KnownKeys) {
    if let Some(keys) = known.get(&select.select_token.0.span.start) {
        let from = std::mem::take(&mut select.from);
        let _ = VisitMut::visit(select, &mut Qualifier { keys, depth: 0 });
        select.from = from;
    }
}

struct Qualifier<'a> {
    keys: &'a [Column],
    /// In a subquery, a name may mean one of that subquery's own columns.
    depth: usize,
}

impl VisitorMut for Qualifier<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let (Expr::Identifier(word), 0) = (&*expr, self.depth) {
            let name = if word.quote_style.is_some() { word.value.clone() } else { word.value.to_ascii_lowercase() };
            if let Some(Column { relation: Some(table), .. }) = self.keys.iter().find(|key| key.name == name) {
                *expr = Expr::CompoundIdentifier(vec![Ident::with_quote('"', table.table()), word.clone()]);
            }
        }
        ControlFlow::Continue(())
    }
}
