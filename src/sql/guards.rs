//! Keeps a division or a cast from failing on rows that another condition rules out.
//!
//! DataFusion evaluates each side of `AND` and `OR`, and an aggregate's arguments, on whole batches. So the
//! conditions beside an operation that can fail are repeated on its operand:
//!
//! ```text
//! gaps > 0 AND span / gaps > 1    =>    gaps > 0 AND span / CASE WHEN gaps > 0 THEN gaps ELSE 1 END > 1
//! ```

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, merge_schema, split_binary_owned};
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, binary_expr, lit, when};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

/// A condition that can fail guards those after it. Each is copied into the next, so only this many do.
const MAX_FALLIBLE_GUARDS: usize = 3;

/// The optimizer rule. It must run after filters have been merged, and before common expressions are hoisted.
#[derive(Debug)]
pub struct GuardOperands;

impl OptimizerRule for GuardOperands {
    fn name(&self) -> &str {
        "guard_operands"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::TableScan(mut scan) = plan {
            let schema = DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?;
            let scope = Scope { schema, is_condition: true };
            scan.filters = scope.guard_each(std::mem::take(&mut scan.filters), Operator::And, None)?;
            return Ok(Transformed::no(LogicalPlan::TableScan(scan)));
        }
        let is_condition = matches!(plan, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        let (scope, names) = (Scope { schema: merge_schema(&plan.inputs()), is_condition }, NamePreserver::new(&plan));
        plan.map_expressions(|expr| {
            if !scope.can_fail(&expr) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            let guarded = scope.guard(expr.clone(), None)?;
            Ok(if guarded == expr { Transformed::no(expr) } else { Transformed::yes(name.restore(guarded)) })
        })
    }
}

struct Scope {
    schema: DFSchema,
    /// A guarded cast gives NULL, which only a condition can do without changing its node's schema.
    is_condition: bool,
}

impl Scope {
    /// If `expr` itself can fail on its operand: a value on which it cannot.
    fn harmless_operand(&self, expr: &Expr) -> Option<ScalarValue> {
        let (operand, is_divisor) = match expr {
            Expr::BinaryExpr(BinaryExpr { op: Operator::Divide | Operator::Modulo, right, .. }) => (right, true),
            Expr::Cast(cast) if self.is_condition && !cast.field.data_type().is_string() => (&cast.expr, false),
            _ => return None,
        };
        if matches!(**operand, Expr::Literal(..)) {
            return None;
        }
        let data_type = operand.get_type(&self.schema).ok()?;
        let harmless = match is_divisor {
            true if data_type.is_integer() || data_type.is_decimal() => ScalarValue::new_one(&data_type),
            false if data_type.is_string() => ScalarValue::try_new_null(&data_type),
            _ => return None,
        };
        // An operand that falls back on that value has been guarded in an earlier pass.
        let falls_back_on = |harmless: &ScalarValue| match &**operand {
            Expr::Case(case) => {
                case.else_expr.as_deref().map_or(harmless.is_null(), |other| other.as_literal() == Some(harmless))
            }
            _ => false,
        };
        harmless.ok().filter(|harmless| !falls_back_on(harmless))
    }

    fn can_fail(&self, expr: &Expr) -> bool {
        expr.exists(|inner| Ok(self.harmless_operand(inner).is_some())).unwrap_or(false)
    }

    /// Makes the operations in `expr` safe where `guard` does not hold, and where the conditions beside them do not.
    fn guard(&self, expr: Expr, guard: Option<&Expr>) -> Result<Expr> {
        match expr {
            _ if !self.can_fail(&expr) => Ok(expr),
            Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
                let guarded = self.guard_each(split_binary_owned(expr, op), op, guard)?;
                Ok(guarded.into_iter().reduce(|left, right| binary_expr(left, op, right)).unwrap_or_default())
            }
            Expr::AggregateFunction(mut call) => {
                if let Some(filter) = &mut call.params.filter {
                    **filter = self.guard(std::mem::take(filter), None)?;
                }
                let filter = call.params.filter.as_deref().filter(|filter| is_repeatable(filter));
                for argument in &mut call.params.args {
                    *argument = self.guard(std::mem::take(argument), filter)?;
                }
                Ok(Expr::AggregateFunction(call))
            }
            _ => {
                let harmless = self.harmless_operand(&expr);
                let mut expr = expr.map_children(|child| self.guard(child, guard).map(Transformed::yes))?.data;
                if let Some((guard, harmless)) = guard.zip(harmless)
                    && let Some(operand) = operand_of(&mut expr)
                {
                    **operand = when(guard.clone(), std::mem::take(operand)).otherwise(lit(harmless))?;
                }
                Ok(expr)
            }
        }
    }

    /// Guards each of the conditions that `op` joins by the others, and by `outer`.
    fn guard_each(&self, conditions: Vec<Expr>, op: Operator, outer: Option<&Expr>) -> Result<Vec<Expr>> {
        // A condition matters only where no other has settled the outcome.
        let leaves_open = if op == Operator::And { Expr::is_not_false } else { Expr::is_not_true };
        let safe = conditions.iter().filter(|condition| !self.can_fail(condition) && is_repeatable(condition));
        let mut guards: Vec<Expr> = outer.cloned().into_iter().chain(safe.cloned().map(leaves_open)).collect();
        let (max_guards, mut guarded) = (guards.len() + MAX_FALLIBLE_GUARDS, Vec::new());
        for mut condition in conditions {
            if self.can_fail(&condition) {
                condition = self.guard(condition, conjunction(guards.iter().cloned()).as_ref())?;
                if guards.len() < max_guards && is_repeatable(&condition) {
                    guards.push(leaves_open(condition.clone()));
                }
            }
            guarded.push(condition);
        }
        Ok(guarded)
    }
}

/// Whether a condition may be written twice.
fn is_repeatable(condition: &Expr) -> bool {
    let is_subquery = |expr: &Expr| {
        Ok(matches!(expr, Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_) | Expr::ScalarSubquery(_)))
    };
    !condition.is_volatile() && !condition.contains_outer() && !condition.exists(is_subquery).unwrap_or(true)
}

/// The divisor of a division, or what a cast converts.
fn operand_of(expr: &mut Expr) -> Option<&mut Box<Expr>> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { right: operand, .. }) | Expr::Cast(Cast { expr: operand, .. }) => Some(operand),
        _ => None,
    }
}
