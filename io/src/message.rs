//! Counts, lists, lengths of time and users' text, worded for people.

use indicatif::HumanCount;
use perennial_core::chance::beat::Beat;

/// Joins names with commas for a message. A long list ends with a count of the rest, and an empty one is `none`.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    /// A round value that keeps a message readable.
    const MAX_NAMES: usize = 40;
    let mut names: Vec<String> = names.into_iter().map(|name| shortened(name.as_ref())).collect();
    if names.len() > MAX_NAMES {
        let more = format!("and {} more", names.len() - MAX_NAMES);
        names.splice(MAX_NAMES.., [more]);
    }
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

/// Truncates a user's value for a message, at 80 characters: a round value, about a line of a terminal.
pub fn shortened(text: &str) -> String {
    text.char_indices().nth(80).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// Escapes control characters, which a terminal would obey. Line feeds stay if `keep_lines` is set.
pub fn printable(text: &str, keep_lines: bool) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && !(keep_lines && character == '\n') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Writes a count with its noun, as in `1 row` or `4,554,344 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// Writes a number that is not negative to three significant digits, or as a whole number if that has more.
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

/// Writes a length of time in the largest of days, hours, minutes and seconds that it holds twice, or else in seconds.
/// Unless `is_seconds` is set, the length has no known unit and is written as a plain number.
pub fn length_in_words(length: f64, is_seconds: bool) -> String {
    if !is_seconds {
        return rounded(length);
    }
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (seconds, unit) = units.into_iter().find(|(seconds, _)| length >= 2.0 * seconds).unwrap_or((1.0, "s"));
    format!("{} {unit}", rounded(length / seconds))
}

/// Writes a period as `length_in_words` does, but from a minute on in two whole units, as in `4 min 30 s`.
fn period_in_words(period: f64, is_seconds: bool) -> String {
    let units = [(86_400.0, "day"), (3600.0, "h"), (60.0, "min"), (1.0, "s")];
    let holds = |pair: &&[(f64, &str)]| (period / pair[1].0).round() * pair[1].0 >= pair[0].0;
    let Some(&[(large, name), (small, small_name)]) = units.windows(2).find(holds).filter(|_| is_seconds) else {
        return length_in_words(period, is_seconds);
    };
    let whole = (period / small).round() * small;
    let (count, rest) = ((whole / large) as u64, whole % large / small);
    let first = if name == "day" { counted(count, name) } else { format!("{count} {name}") };
    if rest == 0.0 { first } else { format!("{first} {rest} {small_name}") }
}

/// Words a beat that was measured over `length`, as in `every 4 min 30 s, give or take 8%, in 951 calls over 3 days`.
pub fn beat_in_words(beat: Beat, length: f64, is_seconds: bool) -> String {
    let jitter = match (beat.jitter * 100.0).round() {
        0.0 => "to within 1%".into(),
        percent => format!("give or take {percent}%"),
    };
    let (period, length) = (period_in_words(beat.period, is_seconds), length_in_words(length, is_seconds));
    format!("every {period}, {jitter}, in {} over {length}", counted(beat.calls, "call"))
}

#[cfg(test)]
mod tests {
    use super::period_in_words;

    #[test]
    fn a_period_has_at_most_two_units() {
        let words = [0.25, 30.04, 59.7, 270.2, 3599.0, 86_000.0, 190_000.0].map(|period| period_in_words(period, true));
        assert_eq!(words, ["0.25 s", "30 s", "1 min", "4 min 30 s", "1 h", "1 day", "2 days 5 h"]);
        assert_eq!(period_in_words(270.2, false), "270");
    }
}
