//! Shows the nodes of a report by the names that a second table gives them.

use arrow::array::{Array, AsArray, RecordBatch, StringViewArray};
use arrow::compute::{cast, concat};
use arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use hashbrown::{HashMap, HashSet};
use perennial_core::graph::text::{self, ParsedUpdate};
use perennial_io::format::names::words;
use perennial_io::message::listed;
use perennial_io::reporter::Reporter;

/// The name of each node that has one.
#[derive(Default)]
pub struct NodeNames(HashMap<String, String>);

/// One column of the table, as text.
struct TextColumn<'a> {
    title: &'a str,
    values: StringViewArray,
    is_numeric: bool,
}

impl TextColumn<'_> {
    /// The row of each of `nodes` that the column holds. If it holds one twice, the first row counts.
    fn rows_of<'a>(&self, nodes: &HashSet<&'a str>) -> HashMap<&'a str, usize> {
        // A column of numbers has lost the zeros that end a fraction.
        let plain = |text: &str| match text.parse::<f64>() {
            Ok(number) if self.is_numeric && text.contains('.') => number.to_string(),
            _ => text.to_owned(),
        };
        let by_text: HashMap<String, &str> = nodes.iter().map(|&node| (plain(node), node)).collect();
        let rows = self.values.iter().enumerate().rev();
        rows.filter_map(|(row, value)| Some((*by_text.get(&plain(value?))?, row))).collect()
    }

    /// How well the column suits as names: first by its title, then by how many different values it has.
    fn fitness(&self) -> (bool, bool, usize) {
        let is_called_name =
            words(self.title).iter().any(|word| ["name", "hostname", "label"].contains(&word.as_str()));
        (is_called_name, !self.is_numeric, self.values.iter().collect::<HashSet<_>>().len())
    }
}

impl NodeNames {
    /// Finds the names of the nodes of `snippets` in `table`, which was read from `path`. The ids are in the column that
    /// holds most of those nodes.
    pub fn find(table: &RecordBatch, path: &str, snippets: &[&str], reporter: &dyn Reporter) -> Result<Self> {
        let updates: Vec<ParsedUpdate> =
            snippets.iter().flat_map(|snippet| text::parse(snippet).unwrap_or_default()).collect();
        let nodes: HashSet<&str> = updates.iter().flat_map(|update| [&*update.src, &*update.dst]).collect();
        if nodes.is_empty() {
            return Ok(Self::default());
        }
        let mut columns = Vec::new();
        for (field, values) in table.schema_ref().fields().iter().zip(table.columns()) {
            if !field.data_type().is_nested() {
                // In a file without a header, the titles are the first node's row.
                let title = StringViewArray::from_iter_values([field.name()]);
                let values = concat(&[&cast(values, &DataType::Utf8View)?, &title])?.as_string_view().clone();
                columns.push(TextColumn { title: field.name(), values, is_numeric: field.data_type().is_numeric() });
            }
        }
        // Of equally good columns, the first is taken.
        let matches = columns.iter().map(|column| column.rows_of(&nodes)).enumerate().rev();
        let ids = matches.max_by_key(|(_, rows)| rows.len()).filter(|(_, rows)| !rows.is_empty());
        let others = columns.iter().enumerate().rev().filter(|(at, _)| ids.as_ref().is_some_and(|(id, _)| id != at));
        let names = others.map(|(_, column)| column).max_by_key(|column| column.fitness());
        let (Some((id, rows)), Some(names)) = (&ids, names) else {
            return exec_err!(
                "--names {path} must have a column with some of the nodes, such as {}, and another with their names; no such pair is among {}",
                updates[0].src,
                listed(columns.iter().map(|column| column.title))
            );
        };
        reporter.note(&format!(
            "{path} names {} of the {} nodes that are shown, by its columns {} and {}",
            rows.len(),
            nodes.len(),
            columns[*id].title,
            names.title
        ));
        let named = rows.iter().filter(|&(_, &row)| names.values.is_valid(row));
        Ok(Self(named.map(|(&node, &row)| (node.into(), names.values.value(row).into())).collect()))
    }

    /// The name of `node`, or else the node itself.
    pub fn of<'a>(&'a self, node: &'a str) -> &'a str {
        self.0.get(node).map_or(node, String::as_str)
    }

    /// The snippet as people read it, with names for its nodes and no quotes.
    pub fn label(&self, snippet: &str) -> String {
        let shown = |update: &ParsedUpdate| {
            let rel = update.rel.as_ref().map_or(String::new(), |rel| format!(" [{rel}]"));
            let (sign, arrow) = (if update.deleted { "!" } else { "" }, if update.directed { "→" } else { "—" });
            format!("{sign}{} {arrow} {}{rel}", self.of(&update.src), self.of(&update.dst))
        };
        text::parse(snippet)
            .map_or(snippet.into(), |updates| updates.iter().map(shown).collect::<Vec<_>>().join(text::SEPARATOR))
    }
}
