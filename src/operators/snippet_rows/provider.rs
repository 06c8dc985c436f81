//! The table behind `snippet_rows(…)`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use perennial_core::graph::text::{ParsedUpdate, mended, parse};
use perennial_core::mining::params::MAX_SIZE;
use perennial_core::time::clock::ALL_TIME;
use perennial_io::schema::EdgeColumns;

use super::operator::{RowColumn, SnippetRows};
use crate::operators::mining::MiningPlan;
use crate::operators::options::SnippetOptions;
use crate::operators::output::followed_by;
use crate::operators::snippets::provider::SnippetsProvider;
use crate::runtime::operator::OperatorExec;
use crate::scan::input::{EdgeInput, place_of};

/// The columns that come before those of the edges.
const FIRST: [(&str, RowColumn); 2] = [("occurrence", RowColumn::Occurrence), ("position", RowColumn::Position)];

/// A table with the rows of the edges that make up each occurrence of one snippet.
#[derive(Debug)]
pub struct SnippetRowsProvider {
    snippets: SnippetsProvider,
    snippet: String,
    schema: SchemaRef,
}

/// The options that the text of `snippet` implies: its size, and whether it has direction.
pub fn implied_options(snippet: &str) -> Result<SnippetOptions> {
    let updates = parse(snippet).map_err(|problem| {
        let advice = mended(snippet).map_or(String::new(), |meant| format!("; write '{}'", meant.replace('\'', "''")));
        plan_datafusion_err!("snippet_rows: {problem}{advice}")
    })?;
    let directed = updates[0].directed;
    if updates.len() > MAX_SIZE || updates.iter().any(|update: &ParsedUpdate| update.directed != directed) {
        return plan_err!(
            "snippet_rows: a snippet has up to {MAX_SIZE} updates, all with -> or all with --; got '{snippet}'"
        );
    }
    Ok(SnippetOptions { max_size: updates.len(), directed, ..SnippetOptions::default() })
}

impl SnippetRowsProvider {
    /// The rows behind `snippet`. It fails if the options of `snippets` could not give that text.
    pub fn new(snippets: SnippetsProvider, snippet: String) -> Result<Self> {
        let (implied, given) = (implied_options(&snippet)?, &snippets.spec.options);
        if implied.max_size > given.max_size {
            return plan_err!(
                "snippet_rows: '{snippet}' has {} updates; raise max_size, or leave it out",
                implied.max_size
            );
        }
        if implied.directed != given.directed {
            let directed = given.directed;
            return plan_err!(
                "snippet_rows: '{snippet}' is no snippet with directed => {directed}; leave that argument out"
            );
        }
        let first = FIRST.map(|(name, _)| Field::new(name, DataType::Int64, false));
        let schema: Schema = followed_by(first.into(), snippets.edges.schema().as_arrow());
        Ok(Self { snippets, snippet, schema: schema.into() })
    }
}

#[async_trait]
impl TableProvider for SnippetRowsProvider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let SnippetsProvider { edges, spec } = &self.snippets;
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let roles = EdgeColumns::find("snippet_rows", edges.schema().as_arrow(), &spec.options.roles_in_order())?;
        let mut read: Vec<usize> = roles.present().map(|(_, at)| at).collect();
        let (mut carried, mut columns) = (Vec::new(), Vec::new());
        for &at in &projection {
            columns.push(FIRST.get(at).map_or(RowColumn::Own(carried.len()), |&(_, column)| column));
            if let Some(own) = at.checked_sub(FIRST.len()) {
                carried.push(place_of(own, &mut read));
            }
        }
        let (input, child) = EdgeInput::plan(session, edges, &read).await?;
        let (mining, schema) =
            (MiningPlan { spec: spec.clone(), input, ticks: ALL_TIME }, self.schema.project(&projection)?.into());
        Ok(OperatorExec::plan(
            Arc::new(SnippetRows { mining, snippet: self.snippet.clone(), carried, columns, schema }),
            child,
        ))
    }
}
