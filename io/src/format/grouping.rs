//! Points that group thousands, in files whose decimal mark may be a comma.

use std::borrow::Cow;

/// The spaces that group thousands in French and other styles.
const NO_BREAK_SPACES: [char; 2] = ['\u{a0}', '\u{202f}'];

/// What the points in a column's numbers mean.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum PointMeaning {
    #[default]
    Decimal,
    Thousands,
    /// Nothing shows which. This is a value that reads both ways.
    Ambiguous(String),
}

/// Infers what the points in one column mean.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PointInference {
    grouped: Option<String>,
    shows_decimal: bool,
    shows_thousands: bool,
}

impl PointInference {
    /// Takes one more value into account. Returns it without its points, if they could group thousands.
    pub fn see<'a>(&mut self, text: &'a str) -> Cow<'a, str> {
        let plain = ungrouped(text);
        let is_grouped = plain.len() < text.len();
        if is_grouped {
            self.grouped.get_or_insert_with(|| text.into());
        }
        self.shows_decimal |= !is_grouped && text.contains('.');
        self.shows_thousands |= text.contains(',') || plain.len() + 1 < text.len();
        plain
    }

    /// What the values seen show. `has_decimal_commas` says that the user, or the rest of the file, has settled it.
    pub fn meaning(&self, has_decimal_commas: bool) -> PointMeaning {
        match &self.grouped {
            None => PointMeaning::Decimal,
            Some(_) if self.shows_decimal => PointMeaning::Decimal,
            Some(_) if self.shows_thousands || has_decimal_commas => PointMeaning::Thousands,
            Some(value) => PointMeaning::Ambiguous(value.clone()),
        }
    }
}

/// A number such as `1.510` or `1.510,5` without its points, or any text without its no-break spaces. Any other text is left as it is.
pub fn ungrouped(text: &str) -> Cow<'_, str> {
    if text.contains(NO_BREAK_SPACES) {
        return text.replace(NO_BREAK_SPACES, "").into();
    }
    let whole = text.trim_start_matches('-').split(',').next().unwrap_or_default();
    let Some((first, rest)) = whole.split_once('.') else { return text.into() };
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && rest.split('.').all(|group| group.len() == 3 && is_digits(group));
    let is_address = || whole.split('.').count() == 4 && whole.split('.').all(|part| part.parse::<u8>().is_ok());
    if is_grouped && !is_address() { text.replace('.', "").into() } else { text.into() }
}

/// The first of `values` that has a comma, if all are numbers in which commas could only be `groups` of three digits, or
/// if that is false, only decimal commas.
pub fn with_comma(values: &[String], groups: bool) -> Option<&String> {
    let is_grouped =
        |text: &str| text.split('.').next().unwrap_or_default().split(',').skip(1).all(|group| group.len() == 3);
    let are_numbers = values
        .iter()
        .all(|value| value.replace([',', '.'], "").parse::<i128>().is_ok() && (!groups || is_grouped(value)));
    values.iter().find(|value| are_numbers && value.contains(',') && is_grouped(value) == groups)
}
