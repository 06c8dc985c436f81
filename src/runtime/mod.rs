//! What every operator needs to run: tasks, memory, spill files, progress and the plan node.

pub mod context;
pub mod handler;
pub mod memory;
pub mod message;
pub mod monitor;
pub mod operator;
pub mod parquet;
pub mod spill;
pub mod spill_space;
pub mod subplan;
pub mod tasks;
pub mod tuning;
