//! Text files: delimited, apart by whitespace, Zeek logs and JSON Lines.

pub mod fields;
pub mod file;
pub mod header;
pub mod json;
pub mod key_value;
pub mod layout;
pub mod records;
pub mod sniff;
pub mod tools;
pub mod values;
pub mod write;
