//! Building an operator's batches, with snippet text made last and only for the rows that leave.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, Scalar, StringViewBuilder};
use arrow::compute::kernels::cmp;
use arrow::compute::{SortOptions, filter_record_batch, prep_null_mask_filter, sort_limit};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::BinaryExpr;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Operator, TableProviderFilterPushDown};
use datafusion::physical_expr::PhysicalExpr;
use perennial_core::graph::dictionary::{Dictionary, EdgeKey};
use perennial_core::graph::names::STEP;
use perennial_core::graph::text;
use perennial_io::batch::batch_of;
use perennial_udfs::argument;
use serde::{Deserialize, Serialize};

use crate::scan::table::comparison;

/// Every table of snippets has the text as its first column.
const TEXT: usize = 0;

/// A pushed-down top-k: only the first `rows` rows in the order of `column` are wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Top {
    pub column: usize,
    pub descending: bool,
    pub rows: usize,
}

/// Which rows and columns of a table of snippets an operator gives: its projection, filter and top-k.
#[derive(Debug, Clone)]
pub struct OutputPlan {
    pub projection: Vec<usize>,
    pub schema: SchemaRef,
    /// The columns to build before the text: those projected, filtered on or ranked by.
    pub early: Vec<usize>,
    pub early_schema: SchemaRef,
    pub filter: Option<Arc<dyn PhysicalExpr>>,
    pub top: Option<Top>,
}

fn needs_no_text(filter: &Expr) -> bool {
    !filter.is_volatile() && filter.column_refs().iter().all(|column| column.name != "snippet")
}

fn divides(filter: &Expr) -> bool {
    let is_division =
        |expr: &Expr| Ok(matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::Divide | Operator::Modulo, .. })));
    filter.exists(is_division).unwrap_or(true)
}

/// Tells DataFusion which filters an operator applies: all that need no snippet text and are not volatile. A filter for
/// one snippet's text only limits the size that is mined.
pub fn pushdown(filters: &[&Expr]) -> Vec<TableProviderFilterPushDown> {
    // A filter that stays above the scan may be what keeps a divisor from being zero.
    let is_divisor_safe = filters.iter().all(|filter| needs_no_text(filter));
    let can_go_first = |filter: &Expr| needs_no_text(filter) && (is_divisor_safe || !divides(filter));
    let use_of = |filter: &&Expr| match (can_go_first(filter), size_limit(filter)) {
        (true, _) => TableProviderFilterPushDown::Exact,
        (false, Some(_)) => TableProviderFilterPushDown::Inexact,
        (false, None) => TableProviderFilterPushDown::Unsupported,
    };
    filters.iter().map(use_of).collect()
}

/// The largest snippet that can pass `filter`.
fn size_limit(filter: &Expr) -> Option<usize> {
    match (comparison(filter, "size"), comparison(filter, "snippet")) {
        (Some((Operator::Eq | Operator::LtEq, size)), _) => Some(argument::as_number(size)? as usize),
        (Some((Operator::Lt, size)), _) => Some((argument::as_number(size)?.ceil() - 1.0) as usize),
        (_, Some((Operator::Eq, snippet))) => Some(text::parse(argument::as_text(snippet)?).map_or(0, |all| all.len())),
        _ => None,
    }
}

/// `max_size`, lowered to what can pass `filters`.
pub fn useful_size(max_size: usize, filters: &[Expr]) -> usize {
    filters.iter().filter_map(size_limit).fold(max_size, usize::min).max(1)
}

impl OutputPlan {
    /// Plans the output of a scan of `table`. Filters that need the snippet's text are left to DataFusion.
    pub fn new(
        session: &dyn Session,
        table: &Schema,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        top: Option<Top>,
    ) -> Result<Self> {
        Self::with_late_columns(session, (table, TEXT + 1), projection, filters, top)
    }

    /// As `new`, for a table whose first `late` columns are costly, and so are made last unless a filter needs them.
    pub fn with_late_columns(
        session: &dyn Session,
        (table, late): (&Schema, usize),
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        top: Option<Top>,
    ) -> Result<Self> {
        let projection = projection.cloned().unwrap_or_else(|| (0..table.fields().len()).collect());
        let filter = conjunction(filters.iter().filter(|filter| needs_no_text(filter)).cloned());
        let filtered = filter.as_ref().map(Expr::column_refs).unwrap_or_default();
        let is_early = |&at: &usize| {
            let is_filtered = filtered.iter().any(|column| column.name == *table.field(at).name());
            is_filtered || (at >= late && (projection.contains(&at) || top.is_some_and(|top| top.column == at)))
        };
        let early: Vec<usize> = (0..table.fields().len()).filter(is_early).collect();
        let early_schema: SchemaRef = table.project(&early)?.into();
        let in_early = DFSchema::try_from(Arc::clone(&early_schema))?;
        let filter = filter.clone().map(|filter| session.create_physical_expr(filter, &in_early)).transpose()?;
        Ok(Self { schema: table.project(&projection)?.into(), projection, early, early_schema, filter, top })
    }

    /// The plan that gives every row and column of `table`.
    pub fn whole(table: Schema) -> Self {
        let projection: Vec<usize> = (0..table.fields().len()).collect();
        let (early, early_schema) = (projection[1..].to_vec(), Schema::new(&table.fields()[1..]).into());
        Self { projection, schema: table.into(), early, early_schema, filter: None, top: None }
    }

    /// The columns, the filter and the top-k, as EXPLAIN shows them.
    pub fn details(&self) -> Vec<String> {
        let columns: Vec<_> = self.schema.fields().iter().map(|field| field.name().as_str()).collect();
        let filter = self.filter.as_ref().map(|filter| format!("filter={filter}"));
        let top = self.top.map(|top| format!("top={}", top.rows));
        [format!("columns=[{}]", columns.join(", "))].into_iter().chain(filter).chain(top).collect()
    }

    /// Builds a batch from those of `rows` rows that pass the filter and the top-k. `column` builds the table's column
    /// at a position, and `key` gives a row's snippet key.
    pub fn batch<'a>(
        &self,
        rows: usize,
        column: impl FnMut(usize) -> Result<ArrayRef>,
        key: impl Fn(usize) -> &'a [EdgeKey],
        dictionary: &Dictionary,
    ) -> Result<RecordBatch> {
        self.batch_with_late_columns(rows, column, |_, survivors| {
            Ok(match survivors {
                Some(rows) => texts(rows.iter().map(|&row| key(row)), dictionary),
                None => texts((0..rows).map(&key), dictionary),
            })
        })
    }

    /// As `batch`. `late` builds the column at a position for the rows that are left, or for all if it is given none.
    pub fn batch_with_late_columns(
        &self,
        rows: usize,
        column: impl FnMut(usize) -> Result<ArrayRef>,
        late: impl Fn(usize, Option<&[usize]>) -> Result<ArrayRef>,
    ) -> Result<RecordBatch> {
        let columns = self.early.iter().copied().map(column).collect::<Result<_>>()?;
        let mut early = batch_of(&self.early_schema, columns, rows)?;
        // Which of the original rows are left, once some are not.
        let mut survivors: Option<Vec<usize>> = None;
        let mut keep = |early: &RecordBatch, mask: &BooleanArray| {
            let mask = if arrow::array::Array::null_count(mask) > 0 { &prep_null_mask_filter(mask) } else { mask };
            let kept = mask.values().set_indices();
            survivors = Some(kept.map(|row| survivors.as_ref().map_or(row, |rows| rows[row])).collect());
            filter_record_batch(early, mask)
        };
        if let Some(filter) = &self.filter {
            early = keep(&early, filter.evaluate(&early)?.into_array(rows)?.as_boolean())?;
        }
        let early_column = |early: &RecordBatch, at| Arc::clone(early.column(self.early.partition_point(|&c| c < at)));
        if let Some(top) = self.top.filter(|top| top.rows < early.num_rows()) {
            early = keep(&early, &top.contenders(&early_column(&early, top.column))?)?;
        }
        let projected = |&at: &usize| {
            if self.early.contains(&at) { Ok(early_column(&early, at)) } else { late(at, survivors.as_deref()) }
        };
        Ok(batch_of(&self.schema, self.projection.iter().map(projected).collect::<Result<_>>()?, early.num_rows())?)
    }
}

impl Top {
    /// The best rows and all that tie with them, since later sort keys may settle the ties.
    fn contenders(&self, values: &ArrayRef) -> Result<BooleanArray> {
        let order = SortOptions { descending: self.descending, nulls_first: false };
        let best = sort_limit(values, Some(order), Some(self.rows.max(1)))?;
        let worst_of_best = Scalar::new(ScalarValue::try_from_array(&best, best.len() - 1)?.to_array()?);
        Ok(if self.descending { cmp::gt_eq(values, &worst_of_best)? } else { cmp::lt_eq(values, &worst_of_best)? })
    }
}

/// A column with the text of each snippet in `keys`.
pub fn texts<'a>(keys: impl ExactSizeIterator<Item = &'a [EdgeKey]>, dictionary: &Dictionary) -> ArrayRef {
    let (reader, mut text) = (dictionary.reader(), String::new());
    let mut texts = StringViewBuilder::with_capacity(keys.len());
    let mut written: &[EdgeKey] = &[];
    for step in keys.collect::<Vec<_>>().chunks(STEP) {
        reader.prefetch_names(step);
        for &key in step {
            if !key.iter().eq(written) {
                text.clear();
                reader.write_snippet(&mut text, key);
                written = key;
            }
            texts.append_value(&text);
        }
    }
    Arc::new(texts.finish())
}

/// The schema of `fields` and then of the input's own columns, `others`. One whose name is taken gets `_original` after it.
pub fn followed_by(mut fields: Vec<Field>, others: &Schema) -> Schema {
    for other in others.fields() {
        let mut name = other.name().clone();
        while fields.iter().any(|field| *field.name() == name) {
            name.push_str("_original");
        }
        fields.push(other.as_ref().clone().with_name(name));
    }
    Schema::new(fields)
}
