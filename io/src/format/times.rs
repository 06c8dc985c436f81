//! Times as people write them, into nanoseconds since 1970.

use std::sync::LazyLock;

use arrow::array::timezone::Tz;
use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeDelta, TimeZone};
use serde::{Deserialize, Serialize};

use crate::error::{IoError, Result};
use crate::options::{DateOrder, ReadOptions, Unit, option};

type Pattern = Vec<Item<'static>>;

/// How one file writes its times.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TimeStyle {
    /// Parquet's own timestamps and dates.
    Typed,
    /// Plain numbers, in a unit of their own.
    Number { whole: bool },
    /// Numbers since 1970. If the unit was `guessed`, one that suits another unit is a bad row.
    Epoch { unit: Unit, guessed: bool },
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
    units.into_iter().find(|(_, per_second)| (1e8..9e9).contains(&(number / per_second))).map(|(unit, _)| unit)
}

/// Whether `text` starts as a date does, valid or not.
pub fn looks_like_date(text: &str) -> bool {
    let mut parts = text.splitn(4, |character: char| !character.is_ascii_digit()).map(str::len);
    let has_date_shape = matches!(
        (parts.next(), parts.next(), parts.next()),
        (Some(4), Some(1 | 2), Some(1 | 2)) | (Some(1 | 2), Some(1 | 2), Some(2 | 4))
    );
    let is_address = text.split('.').count() == 4 && !text.contains(':') || text.split(':').count() > 4;
    (has_date_shape && !is_address) || written(text, None, &mut 0).is_some()
}

/// Whether `text` could be a time, being a number or starting as a date does.
pub fn looks_like_time(text: &str) -> bool {
    number(text).is_some() || looks_like_date(text)
}

fn patterns<const N: usize>(formats: [&str; N]) -> [Pattern; N] {
    formats.map(|format| StrftimeItems::new(format).map(Item::to_owned).collect())
}

/// Parses a date and time in one of the usual forms, with its offset from UTC in seconds if it has one. A date such as
/// 01/02/2024 needs an `order`. `hint` remembers the pattern that last fitted, which is tried first.
pub fn written(text: &str, order: Option<DateOrder>, hint: &mut usize) -> Option<(NaiveDateTime, Option<i32>)> {
    const UNORDERED: usize = 10;
    static DATES: LazyLock<[Pattern; UNORDERED + 6]> = LazyLock::new(|| {
        patterns([
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y.%m.%d",
            "%d %B %Y",
            "%d-%B-%Y",
            "%d/%B/%Y",
            "%B %d, %Y",
            "%B %d %Y",
            "%A, %d %B %Y",
            "%A, %B %d, %Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%d-%m-%Y",
            "%m/%d/%Y",
            "%m.%d.%Y",
            "%m-%d-%Y",
        ])
    });
    let ordered = order.map_or(0..0, |order| UNORDERED + 3 * order as usize..UNORDERED + 3 * order as usize + 3);
    let first = Some(*hint).filter(|hint| *hint < UNORDERED || ordered.contains(hint));
    let (date, rest) = first.into_iter().chain(0..UNORDERED).chain(ordered).find_map(|at| {
        let mut parsed = Parsed::new();
        let rest = parse_and_remainder(&mut parsed, text, DATES[at].iter()).ok()?;
        // A year of two digits could be anything, the day included.
        let date = parsed.to_naive_date().ok().filter(|date| date.year() >= 1000)?;
        *hint = at;
        Some((date, rest))
    })?;
    if rest.is_empty() {
        return Some((date.and_time(NaiveTime::MIN), None));
    }
    let (time, offset) = time_of_day(rest.strip_prefix(['T', 't', ' ', '-', '_', ':', ','])?.trim_start())?;
    Some((date.and_time(time), offset))
}

fn time_of_day(text: &str) -> Option<(NaiveTime, Option<i32>)> {
    static TIMES: LazyLock<[Pattern; 4]> =
        LazyLock::new(|| patterns(["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"]));
    static OFFSET: LazyLock<[Pattern; 1]> = LazyLock::new(|| patterns([" %#z"]));
    let with_point = text.contains(',').then(|| text.replacen(',', ".", 1));
    TIMES.iter().find_map(|pattern| {
        let mut parsed = Parsed::new();
        let rest = parse_and_remainder(&mut parsed, with_point.as_deref().unwrap_or(text), pattern.iter()).ok()?;
        let offset = match rest.trim() {
            "" => None,
            "Z" | "UTC" | "GMT" => Some(0),
            _ => Some(chrono::format::parse(&mut parsed, rest, OFFSET[0].iter()).ok().and(parsed.offset())?),
        };
        Some((parsed.to_naive_time().ok()?, offset))
    })
}

/// Parses `YYYYMMDD`, `YYYYMMDDhhmm` or `YYYYMMDDhhmmss`, in a year from 1900 to 2199.
pub fn compact(text: &str) -> Option<NaiveDateTime> {
    let part = |at: usize| text.get(at..at + 2).map_or(Some(0), |digits| digits.parse::<u32>().ok());
    let year =
        text.get(..4)?.parse().ok().filter(|year| (1900..2200).contains(year) && matches!(text.len(), 8 | 12 | 14))?;
    NaiveDate::from_ymd_opt(year, part(4)?, part(6)?)?.and_hms_opt(part(8)?, part(10)?, part(12)?)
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
    pattern: Option<Pattern>,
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
            let pattern = StrftimeItems::new(&format.replace(".%f", "%.f")).parse_to_owned();
            pattern.map_err(|_| {
                IoError::Invalid(format!("time_format '{format}' is no strftime pattern such as '%d.%m.%y %H:%M'"))
            })
        });
        Ok(Self { zone: zone.transpose()?, pattern: pattern.transpose()? })
    }

    /// Converts a local time to nanoseconds since 1970, by its `offset` in seconds, or else the user's zone, or else as
    /// UTC. A time that the clocks repeat means its first occurrence, and one that they skip takes the old offset.
    pub fn instant(&self, local: NaiveDateTime, offset: Option<i32>) -> Result<i64, String> {
        let in_zone = |zone: &Tz| {
            let before =
                || zone.offset_from_utc_datetime(&local.checked_sub_signed(TimeDelta::days(1)).unwrap_or(local));
            zone.offset_from_local_datetime(&local).earliest().unwrap_or_else(before).fix().local_minus_utc()
        };
        let offset = offset.or_else(|| self.zone.as_ref().map(in_zone)).unwrap_or(0);
        let utc = local.checked_sub_signed(TimeDelta::seconds(offset.into()));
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
            TimeStyle::Compact => self.instant(compact(text).ok_or_else(unreadable)?, None),
            TimeStyle::Written(order) => {
                let help =
                    || format!("{}; for another form pass {}", unreadable(), option("time_format", "%d/%m/%y %H:%M"));
                written(text, order, hint).ok_or_else(help).and_then(|(local, offset)| self.instant(local, offset))
            }
            _ => self
                .formatted(text)
                .ok_or("does not match time_format".into())
                .and_then(|(local, offset)| self.instant(local, offset)),
        }
    }

    fn formatted(&self, text: &str) -> Option<(NaiveDateTime, Option<i32>)> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.pattern.as_ref()?.iter()).ok()?;
        if parsed.timestamp().is_some() {
            return Some((parsed.to_naive_datetime_with_offset(0).ok()?, Some(0)));
        }
        // Parts that the pattern leaves out are zero; these calls fail harmlessly for those that it has.
        if parsed.hour_mod_12().is_none() {
            parsed.set_hour(0).ok();
        }
        parsed.set_minute(0).ok();
        Some((parsed.to_naive_datetime_with_offset(0).ok()?, parsed.offset()))
    }
}

/// What a message says of a time that does not fit in 64 bits of nanoseconds since 1970.
pub const OUT_OF_RANGE: &str = "is outside the years 1678 to 2261";
