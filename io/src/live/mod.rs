//! Inputs that may never end.

pub mod directory;
pub mod event;
pub mod stdin;
