//! Words that mark a missing value, and whole numbers saved with a point. Each counts only where its column shows
//! that it is no name.

use std::borrow::Cow;

use super::evidence::Values;
use super::times::{looks_like_date, number};

/// What programs and people write for a missing value. The first `SYMBOLS` are no plausible names.
const MARKERS: [&str; 19] = [
    "#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!", "-", "N/A", "n/a", "#N/A", "<NA>", "NA", "NaN", "nan", "NaT",
    "None", "null", "Null", "NULL", "\\N",
];
const SYMBOLS: usize = 10;

/// Whether `text` could mark a missing value.
pub fn is_marker(text: &str) -> bool {
    MARKERS.contains(&text)
}

/// The digits of a whole number that is written as a float, as `42.0` and R's `1e+05` are.
pub fn without_zero_fraction(text: &str) -> Option<Cow<'_, str>> {
    if text.len() > 4 && text.as_bytes()[text.len() - 4..].starts_with(b"e+") {
        return text
            .parse::<f64>()
            .ok()
            .filter(|id| id.fract() == 0.0 && id.abs() < 1e15)
            .map(|id| id.to_string().into());
    }
    let whole = text.strip_suffix('0')?.trim_end_matches('0').strip_suffix(['.', ','])?;
    // With three zeros, the mark may group thousands.
    (is_whole(whole) && text.len() - whole.len() != 4).then_some(whole.into())
}

fn is_whole(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    !matches!(digits, [] | [b'0', _, ..]) && digits.iter().all(u8::is_ascii_digit)
}

/// Whether every value is a whole number, with or without a point.
pub fn are_whole(values: &Values) -> bool {
    !values.0.is_empty() && values.0.iter().all(|value| is_whole(value) || without_zero_fraction(value).is_some())
}

/// The markers that count among times. A time that is NaN, or a spreadsheet's error, is a bad row.
pub fn among_times() -> Vec<&'static str> {
    MARKERS.into_iter().filter(|marker| !marker.starts_with('#') && !marker.eq_ignore_ascii_case("nan")).collect()
}

/// The markers that count in a column that holds no nodes, whose other values are `values`.
pub fn among_others(values: &Values) -> Vec<&'static str> {
    let is_typed = |value: &String| number(value).is_some() || looks_like_date(value);
    if !values.0.is_empty() && (values.0.iter().all(is_typed) || values.are_addresses()) {
        MARKERS.into()
    } else {
        Vec::new()
    }
}

/// The markers that count among nodes, whose other names are `values`.
pub fn among_nodes(values: &Values) -> Vec<&'static str> {
    let is_id_or_phrase = |name: &str| {
        name.contains([' ', '@', '.', ':'])
            || name.starts_with(|first: char| first.is_ascii_digit())
            || name.bytes().filter(u8::is_ascii_digit).count() > 3
    };
    if values.0.is_empty() || values.mostly(is_id_or_phrase) {
        return MARKERS.into();
    }
    // Among single words, None may be somebody's name, and among short codes NA is Namibia.
    let are_codes = values.mostly(|name| {
        (name.len() <= 3 || name.bytes().all(|byte| byte.is_ascii_uppercase())) && !name.contains(char::is_numeric)
    });
    MARKERS[..SYMBOLS + usize::from(!are_codes)].into()
}
