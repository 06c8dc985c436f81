//! Tells a persistence table that only its first rows in some order are wanted, so that it makes text for few.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, Sort, TableScan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use perennial_udfs::lineage::source_of;

use crate::operators::groups::provider::GroupsProvider;
use crate::operators::output::Top;
use crate::operators::persistence::provider::PersistenceProvider;
use crate::scan::table::{provider_of, whole_scan};

/// The optimizer rule that passes the first key and the limit of a sort down to a persistence table.
#[derive(Debug)]
pub struct PushDownTopK;

impl OptimizerRule for PushDownTopK {
    fn name(&self) -> &str {
        "push_down_top_k"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let Some(table) = (if let LogicalPlan::Sort(sort) = &plan { with_top(sort) } else { None }) else {
            return Ok(Transformed::no(plan));
        };
        let source = provider_as_source(table);
        plan.transform_up(|node| match node {
            LogicalPlan::TableScan(scan) => {
                Ok(Transformed::yes(LogicalPlan::TableScan(TableScan { source: Arc::clone(&source), ..scan })))
            }
            other => Ok(Transformed::no(other)),
        })
    }
}

fn with_top(sort: &Sort) -> Option<Arc<dyn TableProvider>> {
    let (scan, key) = (whole_scan(&sort.input)?, sort.expr.first()?);
    let column = scan.source.schema().index_of(source_of(&sort.input, &key.expr)?.1).ok()?;
    let top = Some(Top { column, descending: !key.asc, rows: sort.fetch? });
    if let Some(table) = provider_of::<GroupsProvider>(scan) {
        let is_number = column >= table.keys() && !table.schema().field(column).data_type().is_nested();
        return (is_number && table.top.is_none())
            .then(|| Arc::new(GroupsProvider { top, ..table.as_ref().clone() }) as _);
    }
    let table = provider_of::<PersistenceProvider>(scan).filter(|table| table.top.is_none())?;
    (table.schema().field(column).name() != "snippet")
        .then(|| Arc::new(PersistenceProvider { top, ..table.as_ref().clone() }) as _)
}
