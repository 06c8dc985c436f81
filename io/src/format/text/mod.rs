//! Text files: delimited, apart by whitespace, Zeek logs and JSON Lines.

pub mod fields;
pub mod file;
pub mod header;
pub mod json;
pub mod key_value;
mod keys;
pub mod layout;
mod literal;
mod masks;
mod passes;
pub mod records;
mod rows;
mod simple_json;
mod simple_lines;
mod simple_rows;
pub mod sniff;
mod spare;
pub mod tools;
mod types;
pub mod values;
mod views;
pub mod write;
