//! Many files as one table, and the synthetic stream.
//!
//! Opening works out each file's layout, columns and times, and unifies them into one schema. Reading turns
//! each file into raw columns, and those into the table's.

pub mod cells;
pub mod convert;
pub mod date_order;
pub mod duplicates;
pub mod files;
pub mod node_names;
pub mod open;
pub mod plan;
pub mod select;
pub mod synthetic;
pub mod unify;
