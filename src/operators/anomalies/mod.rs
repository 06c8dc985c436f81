//! The table function `anomalies(…)`.
