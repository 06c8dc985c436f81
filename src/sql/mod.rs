//! From SQL to our operators: rewrites of the syntax tree, the table functions, and rewrites of the plan.
pub mod arguments;
pub mod copy;
pub mod corrections;
pub mod dialect;
pub mod fuse;
pub mod guards;
pub mod parameters;
pub mod parse;
pub mod query;
pub mod read_arguments;
pub mod relations;
pub mod sampling;
pub mod set_operations;
pub mod syntax;
pub mod top_k;
pub mod unsupported;
pub mod using_joins;
