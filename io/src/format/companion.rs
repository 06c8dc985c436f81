//! Values that a file spreads over two columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use crate::error::Result;

/// A column that completes the values of one that has a role.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Companion {
    /// It has the value where the other has none.
    Fallback(usize),
}

impl Companion {
    /// The position of the column.
    pub fn column(self) -> usize {
        match self {
            Self::Fallback(at) => at,
        }
    }

    /// Completes `own` with `other`, which holds this companion's values. The result is text.
    pub fn complete(self, own: &ArrayRef, other: &ArrayRef) -> Result<ArrayRef> {
        let (own, other) = (cast(own, &DataType::Utf8View)?, cast(other, &DataType::Utf8View)?);
        let pairs = own.as_string_view().iter().zip(other.as_string_view());
        Ok(Arc::new(match self {
            Self::Fallback(_) => pairs.map(|(own, other)| own.or(other)).collect::<StringViewArray>(),
        }))
    }
}
