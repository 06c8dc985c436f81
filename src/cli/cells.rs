//! The values of a result as text.

use arrow::array::RecordBatch;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::failure::Failure;

/// Calls `row` with the text of each row's cells, in which `null` stands for NULL.
pub fn for_rows(
    batch: &RecordBatch,
    null: &str,
    mut row: impl FnMut(&[String]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let options = FormatOptions::new().with_null(null);
    let formatters = batch
        .columns()
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options))
        .collect::<Result<Vec<_>, _>>()?;
    let mut cells = vec![String::new(); formatters.len()];
    for at in 0..batch.num_rows() {
        for (cell, formatter) in cells.iter_mut().zip(&formatters) {
            cell.clear();
            formatter.value(at).write(cell)?;
        }
        row(&cells)?;
    }
    Ok(())
}
