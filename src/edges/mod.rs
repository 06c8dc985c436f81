//! Edge streams: reading them, putting them in order, and storing them.

pub mod columns;
pub mod encode;
pub mod input;
pub mod order;
pub mod read;
mod sort;
pub mod sort_rows;
pub mod source;
pub mod store;
pub mod strays;
pub mod stream;
pub mod synthetic;
pub mod table;
pub mod whole_rows;
