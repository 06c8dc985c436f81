//! `persistence` grouped by plain columns, on the fused plan. The keys stand for an edge's source, destination and type.

mod operator;
pub mod provider;
