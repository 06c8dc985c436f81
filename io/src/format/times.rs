//! Times as people write them, into nanoseconds since 1970.

use arrow::array::timezone::Tz;
use chrono::NaiveDateTime;

use perennial_core::time::text::{EPOCH_SECONDS, compact, to_utc};
use perennial_core::time::zones;
use serde::{Deserialize, Serialize};

use super::time_format::TimeFormat;
use crate::error::{IoError, Result};
use crate::options::{DateOrder, ReadOptions, Unit, option};

/// How one file writes its times.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TimeStyle {
    /// Parquet's own timestamps and dates.
    Typed,
    /// Plain numbers, in a unit of their own.
    Number { whole: bool },
    /// Numbers since 1970. If the unit was `guessed`, one that suits another unit is a bad row.
    Epoch { unit: Unit, guessed: bool },
    /// Days since the end of 1899, as spreadsheets count them.
    Serial,
    /// Digits such as 20210806 or 20210806131800.
    Compact,
    /// Dates and times in one of the usual written forms, with the order of day and month if that matters.
    Written(Option<DateOrder>),
    /// Text that follows the user's `time_format`.
    Formatted,
}

impl TimeStyle {
    /// Names the style for a message, as in "seconds since 1970".
    pub fn describe(self) -> &'static str {
        match self {
            Self::Typed => "timestamps",
            Self::Number { .. } | Self::Epoch { unit: Unit::Number, .. } => "plain numbers",
            Self::Epoch { unit: Unit::S, .. } => "seconds since 1970",
            Self::Epoch { unit: Unit::Ms, .. } => "milliseconds since 1970",
            Self::Epoch { unit: Unit::Us, .. } => "microseconds since 1970",
            Self::Epoch { unit: Unit::Ns, .. } => "nanoseconds since 1970",
            Self::Serial | Self::Epoch { unit: Unit::Serial, .. } => "spreadsheet serial dates",
            Self::Compact => "dates as YYYYMMDD",
            Self::Written(Some(DateOrder::Dmy)) => "dates with the day first",
            Self::Written(Some(DateOrder::Mdy)) => "dates with the month first",
            Self::Written(None) | Self::Formatted => "dates and times",
        }
    }
}

/// Parses a finite number that may have a decimal point or a decimal comma.
pub fn number(text: &str) -> Option<f64> {
    let parsed = if text.contains(',') { text.replacen(',', ".", 1).parse() } else { text.parse() };
    parsed.ok().filter(|number: &f64| number.is_finite())
}

/// The unit since 1970 in which a number is a time from 1973 to 2255, if there is one.
pub fn epoch_unit(number: f64) -> Option<Unit> {
    let units = [(Unit::S, 1.0), (Unit::Ms, 1e3), (Unit::Us, 1e6), (Unit::Ns, 1e9)];
    units.into_iter().find(|(_, per_second)| EPOCH_SECONDS.contains(&(number / per_second))).map(|(unit, _)| unit)
}

/// Whether `text` starts as a date does, valid or not.
pub fn looks_like_date(text: &str) -> bool {
    let mut parts = text.splitn(4, |character: char| !character.is_ascii_digit()).map(str::len);
    let has_date_shape = matches!(
        (parts.next(), parts.next(), parts.next()),
        (Some(4), Some(1 | 2), Some(1 | 2)) | (Some(1 | 2), Some(1 | 2), Some(2 | 4))
    );
    let is_time_of_day = text.find(':').is_some_and(|at| at <= 2);
    let is_address = text.split('.').count() == 4 && !text.contains(':') || text.split(':').count() > 4;
    (has_date_shape && !is_address && !is_time_of_day) || written(text, None, &mut 0).is_some()
}

/// Whether `text` could be a time, being a number or starting as a date does.
pub fn looks_like_time(text: &str) -> bool {
    number(text).is_some() || looks_like_date(text)
}

/// Reads a date, perhaps with a time of day and an offset in seconds. `hint` remembers the pattern that last fitted.
pub fn written(text: &str, order: Option<DateOrder>, hint: &mut usize) -> Option<(NaiveDateTime, Option<i32>)> {
    perennial_core::time::text::written(text, order.map(|order| order == DateOrder::Dmy), hint)
}

/// How far, in seconds, the written digits of a serial date may be from the time that they stand for.
pub fn serial_precision(text: &str) -> f64 {
    let decimals = text.split_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
    // Half a millisecond is what a spreadsheet keeps.
    (43_200.0 / 10_f64.powi(decimals.min(20) as i32)).max(5e-4)
}

/// Reads a spreadsheet's serial date: to the second if its digits allow that, and else to the millisecond.
fn serial(text: &str) -> Option<NaiveDateTime> {
    const DAYS_TO_1970: f64 = 25_569.0;
    let seconds = (number(text)? - DAYS_TO_1970) * 86_400.0;
    let seconds = if (seconds - seconds.round()).abs() <= serial_precision(text) { seconds.round() } else { seconds };
    Some(chrono::DateTime::from_timestamp_millis((seconds * 1000.0).round() as i64)?.naive_utc())
}

/// A decimal number of `unit`s as nanoseconds, exactly.
fn epoch_nanoseconds(text: &str, unit: Unit) -> Option<i64> {
    let (digits, exponent) =
        text.split_once(['e', 'E']).map_or(Some((text, 0)), |(digits, e)| Some((digits, e.parse::<i16>().ok()?)))?;
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let fraction = fraction.get(..fraction.len().min(18))?;
    let mut value =
        whole.trim_start_matches(['-', '+']).bytes().chain(fraction.bytes()).try_fold(0_i128, |value, digit| {
            value.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
        })?;
    let shift = 9 - 3 * unit as i32 + i32::from(exponent) - fraction.len() as i32;
    let factor = 10_i128.checked_pow(shift.unsigned_abs())?;
    value = if shift >= 0 { value.checked_mul(factor)? } else { value / factor };
    i64::try_from(if whole.starts_with('-') { -value } else { value }).ok()
}

/// The user's time zone and time format, parsed, which apply to every file's times.
#[derive(Debug, Clone)]
pub struct TimeRules {
    pub zone: Option<Tz>,
    pattern: Option<TimeFormat>,
}

impl TimeRules {
    /// Parses `time_zone` and `time_format`, and fails if either is invalid.
    pub fn new(options: &ReadOptions) -> Result<Self> {
        let zone = options.time_zone.as_deref().map(|name| {
            name.parse().map_err(|_| {
                IoError::Invalid(format!("unknown time_zone '{name}'; use a name such as America/New_York, or +02:00"))
            })
        });
        let pattern = options.time_format.as_deref().map(|format| {
            TimeFormat::new(format).ok_or_else(|| {
                IoError::Invalid(format!("time_format '{format}' is no strftime pattern such as '%d.%m.%y %H:%M'"))
            })
        });
        Ok(Self { zone: zone.transpose()?, pattern: pattern.transpose()? })
    }

    /// A local time as nanoseconds since 1970, by its offset or else in the chosen zone.
    pub fn instant(&self, local: NaiveDateTime, offset: Option<i32>) -> Result<i64, String> {
        let utc = to_utc(local, offset, self.zone.as_ref());
        utc.and_then(|utc| utc.and_utc().timestamp_nanos_opt()).ok_or_else(|| OUT_OF_RANGE.into())
    }

    /// Parses a time in `style` into nanoseconds since 1970, or says what is wrong with `text`.
    pub fn parse(&self, text: &str, style: TimeStyle, hint: &mut usize) -> Result<i64, String> {
        let unreadable = || format!("is not a valid time among {}", style.describe());
        match style {
            TimeStyle::Epoch { unit, guessed } => {
                let number = number(text).ok_or_else(unreadable)?;
                if guessed && epoch_unit(number).is_some_and(|own| own != unit) {
                    return Err(format!("seems to have another unit than the {} around it", style.describe()));
                }
                let other_unit = || {
                    format!(
                        "{OUT_OF_RANGE} as {}; for another unit pass {}",
                        style.describe(),
                        option("time_unit", "ms")
                    )
                };
                epoch_nanoseconds(text, unit).ok_or_else(other_unit)
            }
            TimeStyle::Serial => self.instant(serial(text).ok_or_else(unreadable)?, None),
            TimeStyle::Compact => self.instant(compact(text).ok_or_else(unreadable)?, None),
            TimeStyle::Written(order) => {
                if let Some((local, offset)) = written(text, order, hint) {
                    return self.instant(local, offset);
                }
                let is_abbreviation =
                    |word: &str| (2..=5).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_uppercase());
                let help = || {
                    format!("{}; if all have its form, describe that with time_format (--time-format)", unreadable())
                };
                let (rest, zone) = text.rsplit_once(' ').filter(|(_, word)| is_abbreviation(word)).ok_or_else(help)?;
                let (local, offset) = written(rest, order, hint).ok_or_else(unreadable)?;
                self.instant(local, Some(offset.map_or_else(|| self.offset_named(zone, local), Ok)?))
            }
            _ => {
                let time =
                    self.pattern.as_ref().and_then(|pattern| pattern.read(text)).ok_or("does not match time_format")?;
                let named = time.zone.filter(|_| time.offset.is_none()).map(|zone| self.offset_named(zone, time.local));
                self.instant(time.local, named.transpose()?.or(time.offset))
            }
        }
    }

    /// The offset in seconds that a zone's name or abbreviation stands for. `time_zone` settles an ambiguous one.
    fn offset_named(&self, name: &str, local: NaiveDateTime) -> Result<i32, String> {
        let offset_in = |zone: &Tz| Some((local - to_utc(local, None, Some(zone))?).num_seconds() as i32);
        let (known, chosen) = (zones::offsets(name), self.zone.as_ref().and_then(offset_in));
        let found = match known[..] {
            [] => name.parse().ok().as_ref().and_then(offset_in).or(chosen),
            [only] => Some(only),
            // In the hour that clocks repeat, the zone gives the earlier offset, and the abbreviation the later.
            _ => chosen.and_then(|chosen| {
                known
                    .iter()
                    .copied()
                    .filter(|offset| (offset - chosen).abs() <= 3600)
                    .min_by_key(|offset| (offset - chosen).abs())
            }),
        };
        let example = match name {
            "IST" => "Asia/Kolkata",
            "AST" => "America/Halifax",
            _ => "America/Chicago",
        };
        found.ok_or_else(|| {
            format!("is in the zone {name}, which is ambiguous; name the place, as in {}", option("time_zone", example))
        })
    }
}

/// What a message says of a time that does not fit in 64 bits of nanoseconds since 1970.
pub const OUT_OF_RANGE: &str = "is outside the years 1678 to 2261";
