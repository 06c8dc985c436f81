//! Warns where a changed `ts` from `snippets(…)` loses the stream's interval, so that a filter changes P.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;
use perennial_core::time::interval::Interval;
use perennial_udfs::default_interval::times_without_interval;
use perennial_udfs::lineage::{origins_of, source_of};

use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::monitor::QueryMonitor;
use crate::scan::table::provider_of;

/// The analyzer rule. It changes nothing, and must run before the default interval is added.
#[derive(Debug)]
pub struct IntervalWarning;

impl AnalyzerRule for IntervalWarning {
    fn name(&self) -> &str {
        "interval_warning"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        plan.apply_with_subqueries(|node| {
            if loses_the_interval(node)? {
                QueryMonitor::of(options).warn_once(
                    "the time given to an aggregate is not the unchanged ts of one snippets(…) call, so its interval \
                     is that of the rows that are left, and a filter changes the result; change ts in the edges \
                     instead, or give since and until",
                );
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(plan)
    }
}

fn loses_the_interval(node: &LogicalPlan) -> Result<bool> {
    let [input] = node.inputs()[..] else { return Ok(false) };
    for ts in times_without_interval(node)?.iter().filter(|ts| source_of(input, ts).is_none()) {
        let drops_rows = input
            .exists(|node| Ok(matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_) | LogicalPlan::Limit(_))))?;
        let times = origins_of(input, ts).into_iter().filter(|(_, column)| *column == "ts");
        let mut calls = times.filter_map(|(scan, _)| provider_of::<SnippetsProvider>(scan));
        // If every occurrence is there, their ends are the stream's.
        if calls.any(|call| drops_rows || call.spec.interval != Interval::default()) {
            return Ok(true);
        }
    }
    Ok(false)
}
