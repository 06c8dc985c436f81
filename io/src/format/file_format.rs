//! What the reader needs of a file, whatever its format.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use super::evidence::FileColumns;
use super::grouping::PointMeaning;
use super::raw::RawSplits;
use super::roles::Roles;
use super::time_inference::InferredTimes;
use crate::error::Result;
use crate::options::ReadOptions;
use crate::reporter::Reporter;
use crate::storage::unpack::Input;

/// How many rows are looked at to tell what a column holds. It is a round value that a few bad rows do not sway.
pub const FIRST_ROWS: usize = 400;

/// One open file of some format. A new format implements this, and is added to the list in `detect.rs`.
///
/// A format gives its columns as they are stored. Choosing the time and the nodes, parsing times, and reporting
/// bad rows are done for it, in the same way for all.
pub trait FileFormat: Any + Debug + Send + Sync {
    /// Opens `input` if it has this format. It is an error if it seems to, but cannot be read.
    fn detect(input: &Input, options: &ReadOptions, reporter: &dyn Reporter) -> Result<Option<Self>>
    where
        Self: Sized;

    /// The file's name, as messages show it.
    fn name(&self) -> &str;

    /// The names of the file's columns, which are made up if it has none. An empty file has no columns.
    fn column_names(&self) -> Vec<String>;

    /// How the file writes its values. The default suits a format whose columns have names and types.
    fn conventions(&self, _options: &ReadOptions) -> Conventions {
        Conventions::default()
    }

    /// The first values of a column that are not missing, as text. What cannot be read is left out.
    fn first_values(&self, column: usize) -> Vec<String>;

    /// Whether a column's numbers tend to rise over the whole file. It is asked only of a file without a header.
    fn rises(&self, _column: usize) -> bool {
        true
    }

    /// The kind of log or of events that is read from the file, such as `conn` or `flow`, if it tells.
    fn log(&self) -> Option<&str> {
        None
    }

    /// Chooses the column for each role. Those `passed_over` are chosen only if the user names them.
    fn choose_roles(&self, passed_over: &[usize], options: &ReadOptions) -> Result<Roles> {
        roles_of(self, passed_over, options)
    }

    /// Infers how the file's times are written, and the type of each column. Unless `keeps_others` is set, the types of
    /// columns without a role do not matter.
    fn infer_types(
        &self,
        roles: &Roles,
        keeps_others: bool,
        options: &ReadOptions,
        reporter: &dyn Reporter,
    ) -> Result<InferredTypes>;

    /// The number of rows in each of the file's splits, if that is known without reading them.
    fn split_rows(&self) -> Option<Vec<u64>> {
        None
    }

    /// The least and the greatest value of a column in each split, with NULL where one is unknown.
    fn extremes(&self, _column: usize) -> Option<[ArrayRef; 2]> {
        None
    }

    /// Reads `columns`, which are in the file's order. Those among `dictionaries` may come as dictionaries.
    /// If `split_rows` knows the splits, these are the same, and listing them reads nothing.
    fn splits(self: Arc<Self>, columns: Vec<usize>, dictionaries: &[usize]) -> Result<RawSplits>;
}

/// Chooses the roles of a file's columns by their names and values, as `FileFormat::choose_roles` does by default.
pub fn roles_of<F: FileFormat + ?Sized>(file: &F, passed_over: &[usize], options: &ReadOptions) -> Result<Roles> {
    let conventions = file.conventions(options);
    let columns = FileColumns {
        file: file.name(),
        names: file.column_names(),
        log: file.log(),
        passed_over,
        first_values: &|at| file.first_values(at),
        rises: &|at| file.rises(at),
    };
    match Roles::choose(&columns, conventions.is_headerless, options) {
        Err(error) if conventions.has_loose_names => Roles::choose(&columns, true, options).map_err(|_| error),
        chosen => chosen,
    }
}

/// What a file's values show of their types.
#[derive(Debug, Clone)]
pub struct InferredTypes {
    pub times: InferredTimes,
    /// The type of each column.
    pub columns: Vec<DataType>,
    /// What the points mean in each column's numbers. Those past the end of the list are decimal.
    pub points: Vec<PointMeaning>,
}

/// How a file writes its values.
#[derive(Debug, Clone, Copy, Default)]
pub struct Conventions {
    /// Whether every value is text that must be parsed.
    pub is_text: bool,
    /// Whether its column names are made up.
    pub is_headerless: bool,
    /// Whether its column names come from a comment, so that positions decide where they do not.
    pub has_loose_names: bool,
    /// Whether it leaves out a column that is NULL in every row.
    pub is_sparse: bool,
    /// Whether it mixes kinds of event, of which only one is read.
    pub mixes_kinds: bool,
    /// Whether 1,5 means one and a half.
    pub decimal_comma: bool,
    /// The line at which its rows start, if more than a header comes before them.
    pub first_line: Option<u64>,
}
