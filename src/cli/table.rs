//! A result as a table in a box, cut to fit the terminal.

use std::collections::VecDeque;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use console::{Alignment, measure_text_width, pad_str, truncate_str};
use perennial_io::message::{counted, printable};

use super::cells::for_rows;
use super::failure::Failure;

/// Text is not cut shorter than this; columns are left out instead. It is a round value that keeps text legible.
const MIN_TEXT_WIDTH: usize = 24;
/// The width that each column adds to its text: two spaces and a rule.
const MARGIN: usize = 3;

/// The first and last rows of a result.
pub struct TablePreview {
    schema: SchemaRef,
    most_rows: usize,
    head: Vec<RecordBatch>,
    tail: VecDeque<RecordBatch>,
    head_rows: usize,
    tail_rows: usize,
    rows: usize,
}

struct Column {
    /// The column's name, and then its values.
    cells: Vec<String>,
    is_float: bool,
    is_number: bool,
    width: usize,
}

impl Column {
    fn measure(&mut self) {
        self.width = self.cells.iter().map(|cell| measure_text_width(cell)).max().unwrap_or(0);
    }
}

impl TablePreview {
    /// Makes an empty preview that keeps up to `most_rows` rows, or all of them for `None`.
    pub fn new(schema: SchemaRef, most_rows: Option<usize>) -> Self {
        let (head, tail) = Default::default();
        Self { schema, most_rows: most_rows.unwrap_or(usize::MAX), head, tail, head_rows: 0, tail_rows: 0, rows: 0 }
    }

    /// Counts the next batch of the result, and keeps its rows that are among the first or the last so far.
    pub fn add(&mut self, batch: RecordBatch) {
        let rows = batch.num_rows();
        let for_head = rows.min(self.most_rows.div_ceil(2) - self.head_rows);
        if for_head > 0 {
            self.head.push(batch.slice(0, for_head));
        }
        if for_head < rows {
            self.tail.push_back(batch.slice(for_head, rows - for_head));
        }
        self.rows += rows;
        self.head_rows += for_head;
        self.tail_rows += rows - for_head;
        while self.tail_rows > self.most_rows / 2
            && let Some(oldest) = self.tail.pop_front()
        {
            let dropped = oldest.num_rows().min(self.tail_rows - self.most_rows / 2);
            self.tail_rows -= dropped;
            if dropped < oldest.num_rows() {
                self.tail.push_front(oldest.slice(dropped, oldest.num_rows() - dropped));
            }
        }
    }

    /// Draws the table and its footer. With a `width`, floats are rounded, text is cut and columns are left out until
    /// it fits.
    pub fn draw(&self, width: Option<usize>) -> Result<String, Failure> {
        let names: Vec<&str> = self.schema.fields().iter().map(|field| field.name().as_str()).collect();
        if names == ["plan_type", "plan"] {
            let mut plans = String::new();
            for batch in self.head.iter().chain(&self.tail) {
                for_rows(batch, "", |cells| {
                    plans += &format!("{}:\n{}\n\n", cells[0], printable(cells[1].trim_end(), true));
                    Ok(())
                })?;
            }
            return Ok(plans);
        }
        let mut columns = self.columns()?;
        let hidden_columns = width.map_or(0, |width| fit(&mut columns, width));
        let rule = |left: &str, middle: &str, right: &str| {
            format!(
                "{left}{}{right}\n",
                columns.iter().map(|column| "─".repeat(column.width + 2)).collect::<Vec<_>>().join(middle)
            )
        };
        let line = |row: usize| {
            let cell = |column: &Column| {
                let text = &column.cells[row];
                let text = if measure_text_width(text) > column.width {
                    truncate_str(text, column.width, "…")
                } else {
                    text.into()
                };
                pad_str(&text, column.width, if column.is_number { Alignment::Right } else { Alignment::Left }, None)
                    .into_owned()
            };
            format!("│ {} │\n", columns.iter().map(cell).collect::<Vec<_>>().join(" │ "))
        };
        let body: String = (1..columns[0].cells.len()).map(line).collect();
        let mut footer = counted(self.rows as u64, "row");
        if self.rows > self.most_rows {
            footer += &format!(" ({} shown; .maxrows all or --format csv gives all)", self.most_rows);
        }
        if hidden_columns > 0 {
            footer += &format!(", {} not shown", counted(hidden_columns as u64, "column"));
        }
        Ok(format!("{}{}{}{body}{}{footer}\n", rule("┌", "┬", "┐"), line(0), rule("├", "┼", "┤"), rule("└", "┴", "┘")))
    }

    fn columns(&self) -> Result<Vec<Column>, Failure> {
        let column = |field: &arrow::datatypes::FieldRef| {
            let (is_float, is_number) = (field.data_type().is_floating(), field.data_type().is_numeric());
            Column { cells: vec![printable(field.name(), false)], is_float, is_number, width: 0 }
        };
        let mut columns: Vec<Column> = self.schema.fields().iter().map(column).collect();
        let gap = (self.rows > self.most_rows).then(|| vec!["⋮".to_owned(); columns.len()]);
        let mut push = |cells: &[String]| -> Result<(), Failure> {
            for (column, cell) in columns.iter_mut().zip(cells) {
                column.cells.push(printable(cell, false));
            }
            Ok(())
        };
        for batch in &self.head {
            for_rows(batch, "NULL", &mut push)?;
        }
        if let Some(gap) = gap.as_deref() {
            push(gap)?;
        }
        for batch in &self.tail {
            for_rows(batch, "NULL", &mut push)?;
        }
        for column in &mut columns {
            column.measure();
        }
        Ok(columns)
    }
}

/// Narrows the table to `width`, and returns how many columns were left out.
fn fit(columns: &mut Vec<Column>, width: usize) -> usize {
    let excess = |columns: &[Column]| {
        (columns.iter().map(|column| column.width + MARGIN).sum::<usize>() + 1).saturating_sub(width)
    };
    if excess(columns) > 0 {
        for column in columns.iter_mut().filter(|column| column.is_float) {
            for cell in &mut column.cells[1..] {
                let rounded = cell.parse::<f64>().ok().and_then(|number| format!("{number:.4e}").parse::<f64>().ok());
                *cell = rounded.map_or_else(|| cell.clone(), |number| format!("{number:?}"));
            }
            column.measure();
        }
    }
    while excess(columns) > 0
        && let Some(widest) = columns
            .iter_mut()
            .filter(|column| !column.is_number && column.width > MIN_TEXT_WIDTH)
            .max_by_key(|column| column.width)
    {
        widest.width -= (widest.width / 64).max(1);
    }
    let (mut hidden, rows) = (0, columns[0].cells.len());
    while excess(columns) > 0 && columns.len() > 1 + usize::from(hidden > 0) {
        // Columns go from the middle, as the first columns name a row and the last tend to score it.
        let gap = columns.iter().position(|column| column.cells[0] == "…").filter(|_| hidden > 0);
        match gap {
            Some(gap) => drop(columns.remove(if gap + 1 < columns.len() && columns.len() - gap > gap {
                gap + 1
            } else {
                gap - 1
            })),
            None => {
                let middle = columns.len() / 2;
                columns[middle] =
                    Column { cells: vec!["…".into(); rows], is_float: false, is_number: false, width: 1 };
            }
        }
        hidden += 1;
    }
    let over = excess(columns);
    columns[0].width = columns[0].width.saturating_sub(over).max(1);
    hidden
}
