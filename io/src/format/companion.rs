//! Values that a file spreads over two columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use perennial_core::time::text::{compact, time_of_day};

use super::evidence::Values;
use super::names::simplified;
use super::times::{looks_like_date, number};
use crate::error::Result;

/// A column that completes the values of one that has a role.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Companion {
    /// It has the value where the other has none.
    Fallback(usize),
    /// It has the time of day, and the other the date.
    TimeOfDay(usize),
}

impl Companion {
    /// The position of the column.
    pub fn column(self) -> usize {
        match self {
            Self::Fallback(at) | Self::TimeOfDay(at) => at,
        }
    }

    /// Completes `own` with `other`, which holds this companion's values. The result is text.
    pub fn complete(self, own: &ArrayRef, other: &ArrayRef) -> Result<ArrayRef> {
        let (own, other) = (cast(own, &DataType::Utf8View)?, cast(other, &DataType::Utf8View)?);
        let pairs = own.as_string_view().iter().zip(other.as_string_view());
        Ok(Arc::new(match self {
            Self::Fallback(_) => pairs.map(|(own, other)| own.or(other)).collect::<StringViewArray>(),
            Self::TimeOfDay(_) => pairs.map(|(date, time)| Some(joined(date?, time?))).collect(),
        }))
    }
}

/// A date and a time of day as one text. Any time of day that the date comes with is dropped.
pub fn joined(date: &str, time: &str) -> String {
    if let (Some(day), Some(fraction @ 0.0..1.0)) = (number(date), number(time))
        && compact(date).is_none()
    {
        return (day + fraction).to_string();
    }
    let time = without_null_date(time);
    let date = date
        .split_once(':')
        .map_or(date, |(start, _)| start.trim_end_matches(char::is_numeric))
        .trim_end_matches([' ', 'T']);
    match compact(date) {
        Some(day) => format!("{} {time}", day.date()),
        None => format!("{date} {time}"),
    }
}

/// A time of day without the date that spreadsheets and Access give to one that has none.
fn without_null_date(time: &str) -> &str {
    let rest = ["1899-12-30", "1899-12-31", "1900-01-01"].iter().find_map(|date| time.strip_prefix(date));
    rest.map_or(time, |rest| rest.trim_start_matches([' ', 'T']))
}

/// Whether the values are dates without a time of day, or all at midnight.
pub fn are_days(values: &Values) -> bool {
    let is_day = |value: &String| {
        let time = value.find(':').map_or("", |at| value.get(at.saturating_sub(2)..).unwrap_or(value));
        !time.bytes().any(|byte| matches!(byte, b'1'..=b'9'))
    };
    values.mostly(|value| looks_like_date(value) || (value.len() == 8 && compact(value).is_some()))
        && values.0.iter().all(is_day)
}

/// Whether the values are times of day.
pub fn are_times_of_day(values: &Values) -> bool {
    values.mostly(|value| time_of_day(without_null_date(value)).is_some())
}

/// Whether two names differ only as a date's and its time of day's do, like `Start Date` and `Start Time`.
pub fn is_date_and_time(date: &str, time: &str) -> bool {
    let without = |name: &str, words: &str| {
        let name = simplified(name);
        words.split(' ').find(|word| name.contains(word)).map(|word| name.replacen(word, "", 1))
    };
    let time = without(time, "timeofday time uhrzeit zeit horario hora heure hour orario ora tijd tid czas");
    let date = without(date, "date datum dato data fecha day dia jour tag").unwrap_or_else(|| simplified(date));
    time.is_some_and(|time| time == date || time.is_empty())
}
