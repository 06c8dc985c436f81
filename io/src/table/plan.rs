//! How the columns of one file make those of a table.

use arrow::datatypes::DataType;

use crate::format::file_format::Conventions;
use crate::format::roles::Roles;
use crate::format::times::{TimeRules, TimeStyle};
use crate::schema::Role;

/// Where one of the table's columns comes from in one file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ColumnMapping {
    Role(Role, usize),
    Other(usize),
    RowNumber,
    Insertion,
    Nothing,
}

/// How to read one file as part of a table.
#[derive(Debug, Clone)]
pub struct FilePlan {
    pub name: String,
    pub names: Vec<String>,
    pub types: Vec<DataType>,
    pub roles: Roles,
    /// `None` if it has no times.
    pub time_style: Option<TimeStyle>,
    pub rules: TimeRules,
    pub conventions: Conventions,
    pub takes_floats: bool,
    /// One for each of the table's columns.
    pub mappings: Vec<ColumnMapping>,
}
