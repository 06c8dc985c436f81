//! The table function `snippets(…)`.
pub mod ends;
pub mod operator;
pub mod provider;
