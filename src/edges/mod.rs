//! Edge streams: reading them, putting them in order, and storing them.

pub mod encode;
pub mod input;
pub mod order;
mod sort;
pub mod sort_rows;
pub mod strays;
pub mod stream;
pub mod table;
pub mod whole_rows;
