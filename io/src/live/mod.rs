//! Inputs that may never end: stdin, and files that appear and grow.

pub mod files;
mod gathering;
mod line_parser;
pub mod position;
pub mod source;
pub mod stdin;
mod text_tail;
mod watched;
mod whole_file;
