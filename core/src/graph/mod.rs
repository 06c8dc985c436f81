//! Updates, their interned names, and the keys and text of snippets.

pub mod dictionary;
mod name_index;
pub mod names;
pub mod text;
pub mod translate;
pub mod update;
