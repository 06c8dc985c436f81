//! The order of day and month over a whole file, for when a late date contradicts the file's start.

use std::sync::{Arc, OnceLock};

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType;

use crate::error::{IoError, Result};
use crate::format::companion::joined;
use crate::format::file_format::FileFormat;
use crate::format::roles::Roles;
use crate::format::time_inference::{TimeInference, mixed_orders, unshown_order};
use crate::format::times::TimeStyle;
use crate::options::{DateOrder, ReadOptions};
use crate::schema::Role;

/// The dates of one file, which are read through at most once.
#[derive(Debug)]
pub struct AllDates {
    file: Arc<dyn FileFormat>,
    /// The order that they have, or why they have none.
    order: OnceLock<Result<Option<DateOrder>, String>>,
}

impl AllDates {
    /// The dates of `file`, which is not read yet.
    pub fn of(file: Arc<dyn FileFormat>) -> Self {
        Self { file, order: OnceLock::new() }
    }

    /// The order that the whole file shows. It is an error if that is in doubt, or is not the `assumed` one, in which
    /// other rows may have been read already.
    pub fn order(&self, roles: &Roles, assumed: Option<DateOrder>) -> Result<Option<DateOrder>> {
        let found = self.order.get_or_init(|| self.read(roles).map_err(|error| error.to_string()));
        match found.clone().map_err(IoError::Invalid)? {
            Some(order) if assumed.is_some_and(|assumed| assumed != order) => Err(mixed_orders(self.file.name())),
            order => Ok(order.or(assumed)),
        }
    }

    fn read(&self, roles: &Roles) -> Result<Option<DateOrder>> {
        let dates: Vec<usize> = roles.get(Role::Ts).into_iter().chain(roles.end).collect();
        let mut columns = dates.clone();
        columns.sort_unstable();
        columns.dedup();
        let mut inference = TimeInference::default();
        for split in Arc::clone(&self.file).splits(columns, &[])? {
            for batch in split?.batches {
                let columns = batch?.columns;
                for (at, column) in dates.iter().filter_map(|&at| Some((at, columns[at].as_ref()?))) {
                    for text in cast(column, &DataType::Utf8View)?.as_string_view().iter().flatten().map(str::trim) {
                        match roles.time_of_day(at) {
                            Some(_) => inference.see(&joined(text, "00:00")),
                            None => inference.see(text),
                        }
                    }
                }
            }
        }
        let times = inference.finish(self.file.name(), &ReadOptions::default())?;
        match (times.ambiguous_date, times.style) {
            (Some(date), _) => Err(unshown_order(self.file.name(), &date, "no date shows whether")),
            (None, Some(TimeStyle::Written(order))) => Ok(order),
            (None, _) => Ok(None),
        }
    }
}
