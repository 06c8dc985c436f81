//! What every method is told of the stream, and what it may say of a score.

/// Why a score is high.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AnomalyKind {
    Unknown,
    Subtle,
    Bursty,
}

impl AnomalyKind {
    /// The name that users see, or `None` if the reason is unknown.
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Unknown => None,
            Self::Subtle => Some("subtle"),
            Self::Bursty => Some("bursty"),
        }
    }
}

/// The stream as of its latest update.
#[derive(Debug, Clone, Copy, Default)]
pub struct StreamStats {
    /// The units of time since the interval began.
    pub elapsed: f64,
    /// The units of time since the update before.
    pub step: f64,
    pub updates: u64,
    pub distinct_times: u64,
    pub occurrences: f64,
    /// The numbers of the update's source and destination.
    pub nodes: [usize; 2],
}
