//! Inputs that may never end.

pub mod directory;
pub mod source;
pub mod stdin;
