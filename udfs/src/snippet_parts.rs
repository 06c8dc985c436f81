//! `snippet_nodes` and `snippet_updates`: a snippet's text taken apart, for filters and joins.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int32Array, ListArray, StringArray, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};
use perennial_core::graph::text::{self, ParsedUpdate};
use perennial_core::time::arrays::strict_cast;

/// Which parts of a snippet a function lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Nodes,
    Updates,
}

/// The scalar function `snippet_nodes` or `snippet_updates`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct SnippetParts {
    part: Part,
    signature: Signature,
}

impl SnippetParts {
    /// The function that lists `part`.
    pub(crate) fn new(part: Part) -> Self {
        Self { part, signature: Signature::string(1, Volatility::Immutable) }
    }
}

impl ScalarUDFImpl for SnippetParts {
    fn name(&self) -> &str {
        match self.part {
            Part::Nodes => "snippet_nodes",
            Part::Updates => "snippet_updates",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        let item = match self.part {
            Part::Nodes => DataType::Utf8,
            Part::Updates => DataType::Struct(update_fields()),
        };
        Ok(DataType::new_list(item, true))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let texts = strict_cast(&args.args[0].to_array(args.number_rows)?, &DataType::Utf8View)?;
        let snippets = (texts.as_string_view().iter())
            .map(|text| text.map_or(Ok(Vec::new()), text::parse))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|problem| exec_datafusion_err!("{}: {problem}", self.name()))?;
        let nulls = texts.logical_nulls();
        Ok(ColumnarValue::Array(match self.part {
            Part::Nodes => nodes(&snippets, nulls),
            Part::Updates => updates(&snippets, nulls),
        }))
    }
}

fn update_fields() -> Fields {
    let text = |name| Field::new(name, DataType::Utf8, true);
    vec![Field::new("op", DataType::Int32, true), text("src"), text("rel"), text("dst")].into()
}

/// Lists each snippet's nodes once, in order of first appearance.
fn nodes(snippets: &[Vec<ParsedUpdate>], nulls: Option<NullBuffer>) -> ArrayRef {
    let mut names: Vec<&str> = Vec::new();
    let mut lengths = Vec::new();
    for snippet in snippets {
        let start = names.len();
        for name in snippet.iter().flat_map(|update| [update.src.as_ref(), update.dst.as_ref()]) {
            if !names[start..].contains(&name) {
                names.push(name);
            }
        }
        lengths.push(names.len() - start);
    }
    list(Arc::new(StringArray::from(names)), lengths, nulls)
}

fn updates(snippets: &[Vec<ParsedUpdate>], nulls: Option<NullBuffer>) -> ArrayRef {
    let all: Vec<_> = snippets.iter().flatten().collect();
    let columns: Vec<ArrayRef> = vec![
        Arc::new(Int32Array::from_iter_values(all.iter().map(|update| if update.deleted { -1 } else { 1 }))),
        Arc::new(StringArray::from_iter_values(all.iter().map(|update| &update.src))),
        Arc::new(all.iter().map(|update| update.rel.as_deref()).collect::<StringArray>()),
        Arc::new(StringArray::from_iter_values(all.iter().map(|update| &update.dst))),
    ];
    list(Arc::new(StructArray::new(update_fields(), columns, None)), snippets.iter().map(Vec::len), nulls)
}

fn list(items: ArrayRef, lengths: impl IntoIterator<Item = usize>, nulls: Option<NullBuffer>) -> ArrayRef {
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Arc::new(ListArray::new(field, OffsetBuffer::from_lengths(lengths), items, nulls))
}
