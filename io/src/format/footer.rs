//! Totals, summaries and credits after the rows of a text file.

/// Words that begin a footer when a colon, a delimiter or nothing follows them.
const LABELS: [&str; 14] = [
    "summary",
    "total",
    "totals",
    "total flows processed",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "time window",
    "sys",
    "source",
    "note",
    "count",
];
/// Words that make a line of prose a footer.
const PROSE: [&str; 12] = [
    " generated ",
    " exported ",
    " copyright ",
    " end of ",
    " total ",
    " row ",
    " rows ",
    " records ",
    " provided by ",
    " no matching flows ",
    " no matched flows ",
    " all rights ",
];

/// Whether a line that cannot be read as a row is a footer.
pub fn is_footer(line: &str) -> bool {
    let line = line.trim_matches([' ', '\t', '"', ',', ';', '|', '*']).to_lowercase();
    let ends_label =
        |rest: &str| rest.trim_start_matches(' ').chars().next().is_none_or(|next| ":,;|\t\"".contains(next));
    if LABELS.iter().any(|label| line.strip_prefix(label).is_some_and(ends_label)) {
        return true;
    }
    let spaced = format!(" {} ", line.replace(|letter: char| !letter.is_alphanumeric(), " "));
    !line.contains(['{', '='])
        && line.matches([',', ';', '|', '\t']).count() < 2
        && PROSE.iter().any(|words| spaced.contains(words))
}

/// How many lines of figures come after this line of a footer. nfdump writes a header and a row under `Summary`.
pub fn lines_after(line: &str) -> usize {
    if line.trim().eq_ignore_ascii_case("summary") { 2 } else { 0 }
}
