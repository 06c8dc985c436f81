//! Why a run stops, and how that is told.

use std::io;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use perennial_io::error::IoError;
use perennial_io::storage::aws::without_secrets;

use crate::runtime::handler::write_to_stderr;
use crate::runtime::message::error_message;

/// The reason that a command or statement stopped early.
#[derive(Debug)]
pub enum Failure {
    Error(String),
    Cancelled,
    /// The user asked to leave, or whoever reads our output has.
    Quit,
}

impl Failure {
    /// Puts `place`, such as a file and line, before an error's message.
    pub fn at(self, place: Option<String>) -> Self {
        match (self, place) {
            (Self::Error(message), Some(place)) => Self::Error(format!("{place}: {message}")),
            (other, _) => other,
        }
    }

    /// Writes the failure's message, if it has one, to stderr, and returns the exit code for it.
    pub fn report(&self) -> u8 {
        match self {
            Self::Error(message) => {
                write_to_stderr(&format!("error: {}", without_secrets(message)));
                1
            }
            Self::Cancelled => {
                write_to_stderr("cancelled");
                130
            }
            Self::Quit => 0,
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::Quit } else { Self::Error(error.to_string()) }
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        Self::Error(error.to_string())
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Error(error_message(&error))
    }
}

impl From<IoError> for Failure {
    fn from(error: IoError) -> Self {
        DataFusionError::from(error).into()
    }
}
