//! Counts, lists, lengths of time and users' text, worded for people.

use indicatif::HumanCount;

/// Names for a message, the first few dozen of them.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const MAX_NAMES: usize = 40;
    let mut names: Vec<String> = names.into_iter().map(|name| shortened(name.as_ref())).collect();
    if names.len() > MAX_NAMES {
        let more = format!("and {} more", names.len() - MAX_NAMES);
        names.splice(MAX_NAMES.., [more]);
    }
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

/// A user's value, cut to suit a message.
pub fn shortened(text: &str) -> String {
    text.char_indices().nth(80).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// Spells out control characters, which a terminal would obey.
pub fn printable(text: &str, keep_lines: bool) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() && !(keep_lines && character == '\n') {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    shown
}

/// `1 row`, `4,554,344 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// To three significant digits, or to a whole number if that has more.
pub fn rounded(number: f64) -> String {
    match number.abs() {
        100.0.. => HumanCount(number.round() as u64).to_string(),
        0.0 => "0".into(),
        ..1e-4 => format!("{number:.2e}"),
        size => {
            let digits = format!("{number:.*}", (2.0 - size.log10().floor()) as usize);
            digits.trim_end_matches('0').trim_end_matches('.').into()
        }
    }
}

pub fn length_in_words(length: f64, is_seconds: bool) -> String {
    if !is_seconds {
        return rounded(length);
    }
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (seconds, unit) = units.into_iter().find(|(seconds, _)| length >= 2.0 * seconds).unwrap_or((1.0, "s"));
    format!("{} {unit}", rounded(length / seconds))
}
