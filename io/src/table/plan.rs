//! How the columns of one file make those of a table.

use std::sync::Arc;

use arrow::datatypes::DataType;

use super::date_order::AllDates;
use crate::format::file_format::Conventions;
use crate::format::grouping::PointMeaning;
use crate::format::roles::Roles;
use crate::format::times::{TimeRules, TimeStyle};
use crate::schema::Role;

/// Where one of the table's columns comes from in one file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ColumnMapping {
    /// The file's column at this position, which has this role.
    Role(Role, usize),
    /// The file's column at this position, which has no role.
    Other(usize),
    /// The row's number across all the files, from 0, in place of a `seq` column.
    RowNumber,
    /// The constant 1, in place of an `op` column.
    Insertion,
    /// NULL, as the file has no such column.
    Nothing,
}

/// How to read one file as part of a table.
#[derive(Debug, Clone)]
pub struct FilePlan {
    pub name: String,
    pub names: Vec<String>,
    pub types: Vec<DataType>,
    /// What the points mean in each column's numbers. Those past the end of the list are decimal.
    pub points: Vec<PointMeaning>,
    pub roles: Roles,
    /// How the file writes its times, or `None` if it has none.
    pub time_style: Option<TimeStyle>,
    /// What to ask if a date contradicts that style, unless the user has named the order or the file is still growing.
    pub all_dates: Option<Arc<AllDates>>,
    pub rules: TimeRules,
    /// The words for a missing value in each column, unless the format has applied them already.
    pub nulls: Vec<Vec<String>>,
    pub conventions: Conventions,
    /// Whether a column of floats is accepted for a role that needs integers, provided that its values are whole.
    pub takes_floats: bool,
    /// Where each of the table's columns comes from, in the table's order.
    pub mappings: Vec<ColumnMapping>,
}
