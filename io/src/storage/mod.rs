//! Finding, fetching, unpacking and replacing files.

pub mod archive;
pub mod atomic;
pub mod aws;
pub mod compress;
pub mod encoding;
pub mod file;
pub mod lake;
pub mod listing;
pub mod locate;
pub mod protect;
pub mod s3;
pub mod spreadsheet;
pub mod unpack;
