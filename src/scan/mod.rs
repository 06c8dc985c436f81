//! Any relation as updates in stream order.

pub mod boundaries;
pub mod chunks;
pub mod encode;
pub mod input;
pub mod lookahead;
pub mod materialized;
pub mod order;
pub mod ordered_rows;
pub mod outliers;
pub mod slice;
pub mod sort;
pub mod sort_rows;
pub mod stream;
pub mod table;
mod view_cache;
