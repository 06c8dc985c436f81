//! Streaming anomaly scores, with one file for each method.

pub mod alerts;
pub mod detector;
pub mod evidence;
pub mod forest;
pub mod levels;
pub mod midas;
pub mod midas_f;
pub mod partners;
pub mod rng;
pub mod scorer;
pub mod sedanspot;
pub mod slab;
pub mod stored;
pub mod surprise;
pub mod tree;
pub mod v1;
pub mod v2;
