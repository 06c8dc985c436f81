//! What can go wrong in an algorithm.

/// A result whose error is this crate's.
pub type Result<T, E = CoreError> = std::result::Result<T, E>;

/// Why an algorithm stopped.
#[derive(Debug, thiserror::Error)]
pub enum CoreError {
    /// A float is NaN, infinite or too large to be a time.
    #[error("ts holds {0:e}, which is no time; leave such rows out with WHERE abs(ts) < 1e300")]
    InvalidTime(f64),
    /// A decimal time does not fit in a tick.
    #[error(
        "ts is a {data_type} with a value of more than 18 digits or {max_places} decimal places; cast it to a \
         shorter DECIMAL or to DOUBLE"
    )]
    DecimalTooLong { data_type: String, max_places: i8 },
    /// A node has so many updates in the window that its occurrences would pass the hub limit.
    #[error("node '{node}' has {updates} updates within max_duration, which is past the hub limit")]
    HubLimit { node: String, updates: u64, ts: i64 },
    /// The window holds too many updates for their pairs to be counted.
    #[error("over 4 billion updates fall within max_duration, so counts would overflow; lower it")]
    WindowOverflow,
    /// A snippet occurs more often than a signed 64-bit integer can count.
    #[error("the count of snippet '{snippet}' would overflow 64 bits; lower max_size or max_duration")]
    CountOverflow { snippet: String },
    /// An Arrow kernel failed.
    #[cfg(feature = "arrow")]
    #[error(transparent)]
    Arrow(#[from] arrow::error::ArrowError),
}

#[cfg(feature = "datafusion")]
impl From<CoreError> for datafusion_common::DataFusionError {
    fn from(error: CoreError) -> Self {
        match error {
            CoreError::Arrow(error) => error.into(),
            CoreError::HubLimit { .. } => Self::ResourcesExhausted(error.to_string()),
            other => Self::Execution(other.to_string()),
        }
    }
}
