//! The names of the table functions, and of their parameters.

use perennial_core::measure::persistence::Exponents;
use perennial_io::options::ReadOptions;

/// The functions whose first argument is a relation.
pub const TAKE_EDGES: &[&str] = &[
    "snippets",
    "persistence_table",
    "persistence_windows",
    "findings",
    "snippet_rows",
    "alerts",
    "anomalies",
    "inject_routes",
];
/// The first parameters of every function that mines snippets.
const STREAM: [&str; 6] = ["edges", "max_size", "max_duration", "view", "since", "until"];
/// The parameters of those functions that follow their own.
const LAST: [&str; 2] = ["hub_limit", "directed"];

/// The parameters of a table function in positional order, or `None` if it is not one of Perennial's.
pub fn parameters(function: &str) -> Option<Vec<&'static str>> {
    Some(match function {
        "snippets" => [&STREAM[..], &LAST].concat(),
        "persistence_table" => [&STREAM[..], &Exponents::NAMES, &LAST].concat(),
        "persistence_windows" => [&["edges", "width", "step"], &STREAM[1..], &Exponents::NAMES, &LAST].concat(),
        "findings" => [&STREAM[..], &Exponents::NAMES, &LAST, &["fdr", "ignore"]].concat(),
        "snippet_rows" => [&["edges", "snippet"], &STREAM[1..], &LAST].concat(),
        "alerts" => [&STREAM[..], &LAST, &["ignore"]].concat(),
        "anomalies" => [&STREAM[..], &Exponents::NAMES, &["method", "seed"], &LAST].concat(),
        "inject_routes" => vec!["edges", "routes", "seed", "since", "until"],
        "read_edges" => ReadOptions::NAMES.to_vec(),
        "synthetic_edges" => vec!["rows", "nodes", "seed", "per_day"],
        _ => return None,
    })
}
