//! Warns where `snippet` is compared with a text that no snippet can have, for want of quotes.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use datafusion::optimizer::AnalyzerRule;
use perennial_core::graph::text::mended;
use perennial_udfs::argument::as_text;

use crate::runtime::monitor::QueryMonitor;

/// The analyzer rule. It changes nothing.
#[derive(Debug)]
pub struct SnippetWarning;

impl AnalyzerRule for SnippetWarning {
    fn name(&self) -> &str {
        "snippet_warning"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let check = |expr: &Expr| {
            for typed in compared_with_snippet(expr).into_iter().filter_map(literal_text) {
                if let Some(meant) = mended(typed).filter(|meant| meant != typed) {
                    let [typed, meant] = [typed, &meant].map(|text| text.replace('\'', "''"));
                    QueryMonitor::of(options).warn_once(&format!("no snippet is written '{typed}'; write '{meant}'"));
                }
            }
            Ok(TreeNodeRecursion::Continue)
        };
        plan.apply_with_subqueries(|node| node.apply_expressions(|expr| expr.apply(check)))?;
        Ok(plan)
    }
}

fn uncast(expr: &Expr) -> &Expr {
    match expr {
        Expr::Cast(cast) => uncast(&cast.expr),
        other => other,
    }
}

fn literal_text(expr: &Expr) -> Option<&str> {
    as_text(uncast(expr).as_literal()?)
}

/// The values that `expr` tests for being equal to a column called `snippet`.
fn compared_with_snippet(expr: &Expr) -> Vec<&Expr> {
    let is_snippet = |expr: &Expr| matches!(uncast(expr), Expr::Column(column) if column.name == "snippet");
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq | Operator::NotEq | Operator::IsDistinctFrom | Operator::IsNotDistinctFrom,
            right,
        }) if is_snippet(left) || is_snippet(right) => vec![left, right],
        Expr::InList(test) if is_snippet(&test.expr) => test.list.iter().collect(),
        _ => Vec::new(),
    }
}
