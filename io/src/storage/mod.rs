//! Finding, fetching, unpacking and replacing files.

pub mod atomic;
pub mod compress;
pub mod file;
pub mod listing;
pub mod locate;
pub mod protect;
pub mod s3;
pub mod unpack;
