//! `alerts(…)`: each episode of unusual activity once, as soon as the past shows it.

mod operator;
pub mod provider;
pub mod rows;
