//! Every test that goes through the public interface or the program, in one binary to keep linking short.

mod advice;
mod alerts;
mod anomalies;
mod brute_force;
#[cfg(feature = "cluster")]
mod cluster;
mod columns;
mod command_line;
mod embedding;
mod export;
mod file_cases;
mod findings;
mod folders;
mod formats;
mod fuzz;
mod groups;
mod handler;
mod layouts;
mod limits;
mod long_text;
mod looking_closer;
mod measure;
mod mining;
mod public_items;
mod queries;
mod reading;
mod real_data;
mod regions;
mod sql_files;
mod store;
mod support;
mod times;
mod values;
mod watch;
mod watch_files;
