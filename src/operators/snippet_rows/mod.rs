//! `snippet_rows(…)`: the input rows behind each occurrence of one snippet.

mod operator;
pub mod provider;
