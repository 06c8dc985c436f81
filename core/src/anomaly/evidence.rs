//! What every method is told of the stream, and what it may say of a score.

/// Why a score is high.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AnomalyKind {
    Unknown,
    Subtle,
    Bursty,
}

impl AnomalyKind {
    pub fn name(self) -> Option<&'static str> {
        [None, Some("subtle"), Some("bursty")][self as usize]
    }
}

/// The stream as of its latest update.
#[derive(Debug, Clone, Copy, Default)]
pub struct StreamStats {
    /// Units of time since the interval began, and since the update before.
    pub elapsed: f64,
    pub step: f64,
    pub updates: u64,
    pub distinct_times: u64,
    pub occurrences: f64,
    /// The numbers of the update's source and destination.
    pub nodes: [usize; 2],
}
