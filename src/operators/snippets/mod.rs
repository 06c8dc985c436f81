//! The table function `snippets(…)`.
