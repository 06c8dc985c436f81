//! Dates and times as people write them, in files and in SQL alike.

use std::sync::LazyLock;

use arrow::array::timezone::Tz;
use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeDelta, TimeZone};

use super::zones;

/// A parsed strftime pattern.
pub type Pattern = Vec<Item<'static>>;

/// A number in this range, in some unit, is taken for a time since 1970 in that unit. It spans 1973 to 2255.
pub const EPOCH_SECONDS: std::ops::Range<f64> = 1e8..9e9;

fn patterns<const N: usize>(formats: [&str; N]) -> [Pattern; N] {
    formats.map(|format| StrftimeItems::new(format).map(Item::to_owned).collect())
}

/// Reads a date, perhaps with a time of day and an offset in seconds. Without `day_first`, it takes no date such as
/// 1/2/2021. `hint` remembers the pattern that last fitted.
pub fn written(text: &str, day_first: Option<bool>, hint: &mut usize) -> Option<(NaiveDateTime, Option<i32>)> {
    iso(text).or_else(|| by_pattern(text, day_first, hint))
}

/// Reads the commonest form as `written` does, and much faster: `2021-08-06 13:18:00`, perhaps with a `T`, a fraction,
/// and `Z` or an offset such as `+02:00` or `+0200`.
fn iso(text: &str) -> Option<(NaiveDateTime, Option<i32>)> {
    let (date, time) = text.as_bytes().split_first_chunk()?;
    let (nanoseconds, offset) = iso_time(time)?;
    Some((iso_date(date)?.and_time(NaiveTime::MIN) + TimeDelta::nanoseconds(nanoseconds), offset))
}

#[inline(always)]
fn whole_number(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |number, digit| digit.is_ascii_digit().then(|| 10 * number + u32::from(digit - b'0')))
}

/// Reads the date of the commonest form.
pub fn iso_date(date: &[u8; 10]) -> Option<NaiveDate> {
    let [b'1'..=b'9', _, _, _, b'-', _, _, b'-', _, _] = date else { return None };
    NaiveDate::from_ymd_opt(whole_number(&date[..4])? as i32, whole_number(&date[5..7])?, whole_number(&date[8..])?)
}

/// Reads what follows the date in the commonest form: the nanoseconds since midnight, and any offset in seconds.
#[inline(always)]
pub fn iso_time(text: &[u8]) -> Option<(i64, Option<i32>)> {
    let [b' ' | b'T', after @ ..] = text else { return None };
    let (time, mut rest) = after.split_first_chunk::<8>()?;
    // Each byte becomes its digit, or 0 for a colon. Adding its room to 127 sets the top bit of one that is too large.
    let digits = u64::from_le_bytes(*time) ^ u64::from_le_bytes(*b"00:00:00");
    let room = u64::from_le_bytes([2, 9, 0, 5, 9, 0, 5, 9].map(|most| 127 - most));
    let [hour, _, _, minute, _, _, second, _] =
        digits.wrapping_mul(10).wrapping_add(digits >> 8).to_le_bytes().map(i64::from);
    if (digits | digits.wrapping_add(room)) & u64::from_le_bytes([128; 8]) != 0 || hour > 23 {
        return None;
    }
    let mut nanoseconds = (3600 * hour + 60 * minute + second) * 1_000_000_000;
    if let [b'.', after @ ..] = rest {
        let places = after.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let scale = 10_u32.pow(9_usize.checked_sub(places).filter(|_| places > 0)? as u32);
        nanoseconds += i64::from(whole_number(&after[..places])? * scale);
        rest = &after[places..];
    }
    let offset = match *rest {
        [] => None,
        [b'Z'] => Some(0),
        [sign @ (b'+' | b'-'), a @ b'0'..=b'1', b, b':', c @ b'0'..=b'5', d]
        | [sign @ (b'+' | b'-'), a @ b'0'..=b'1', b, c @ b'0'..=b'5', d] => {
            let seconds = (3600 * whole_number(&[a, b])? + 60 * whole_number(&[c, d])?) as i32;
            Some(if sign == b'-' { -seconds } else { seconds })
        }
        _ => return None,
    };
    Some((nanoseconds, offset))
}

fn by_pattern(text: &str, day_first: Option<bool>, hint: &mut usize) -> Option<(NaiveDateTime, Option<i32>)> {
    const UNORDERED: usize = 11;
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
            "%A %B %d %Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%d-%m-%Y",
            "%m/%d/%Y",
            "%m.%d.%Y",
            "%m-%d-%Y",
        ])
    });
    let ordered = match day_first {
        None => 0..0,
        Some(true) => UNORDERED..UNORDERED + 3,
        Some(false) => UNORDERED + 3..UNORDERED + 6,
    };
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
    let rest = rest.strip_prefix(['T', 't', ' ', '\t', '-', '_', ':', ','])?.trim_start();
    let (time, offset) = time_of_day(rest.strip_prefix("@ ").unwrap_or(rest))?;
    Some((date.and_time(time), offset))
}

/// Reads a time of day, perhaps with an offset in seconds.
pub fn time_of_day(text: &str) -> Option<(NaiveTime, Option<i32>)> {
    static TIMES: LazyLock<[Pattern; 4]> =
        LazyLock::new(|| patterns(["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"]));
    static OFFSET: LazyLock<[Pattern; 1]> = LazyLock::new(|| patterns([" %#z"]));
    let with_point = text.contains(',').then(|| text.replacen(',', ".", 1));
    TIMES.iter().find_map(|pattern| {
        let mut parsed = Parsed::new();
        let rest = parse_and_remainder(&mut parsed, with_point.as_deref().unwrap_or(text), pattern.iter()).ok()?;
        // Mail and JavaScript name the zone again in brackets.
        let rest = rest.split_once(" (").filter(|_| rest.ends_with(')')).map_or(rest, |(offset, _)| offset);
        let rest = rest.strip_prefix(" GMT").filter(|offset| !offset.is_empty()).unwrap_or(rest);
        let offset = match rest.trim() {
            "" => None,
            word if zones::offsets(word).len() == 1 => zones::offsets(word).pop(),
            _ => Some(chrono::format::parse(&mut parsed, rest, OFFSET[0].iter()).ok().and(parsed.offset())?),
        };
        Some((parsed.to_naive_time().ok()?, offset))
    })
}

/// Parses `YYYYMMDD`, `YYYYMMDDhhmm` or `YYYYMMDDhhmmss`, in a year from 1900 to 2199. `YYYYMMDDhh` is taken from 2000 on,
/// as earlier ones look like the seconds since 1970 of years that are near.
pub fn compact(text: &str) -> Option<NaiveDateTime> {
    let part = |at: usize| text.get(at..at + 2).map_or(Some(0), |digits| digits.parse::<u32>().ok());
    let year = text.get(..4)?.parse().ok().filter(|year| {
        (1900..2200).contains(year) && matches!((text.len(), year), (8 | 12 | 14, _) | (10, 2000..2033))
    })?;
    NaiveDate::from_ymd_opt(year, part(4)?, part(6)?)?.and_hms_opt(part(8)?, part(10)?, part(12)?)
}

/// The time in UTC of a local time that has `offset`, or else is in `zone`, or else is in UTC.
///
/// When clocks go back, a local time means its first coming. When they skip it, it is read by the old offset.
pub fn to_utc(local: NaiveDateTime, offset: Option<i32>, zone: Option<&Tz>) -> Option<NaiveDateTime> {
    let in_zone = |zone: &Tz| {
        let before = || zone.offset_from_utc_datetime(&local.checked_sub_signed(TimeDelta::days(1)).unwrap_or(local));
        zone.offset_from_local_datetime(&local).earliest().unwrap_or_else(before).fix().local_minus_utc()
    };
    local.checked_sub_signed(TimeDelta::seconds(offset.or_else(|| zone.map(in_zone)).unwrap_or(0).into()))
}

#[cfg(test)]
mod tests {
    use super::{by_pattern, iso};

    #[test]
    fn the_commonest_form_is_read_as_by_its_pattern() {
        for end in ["", "Z", ".5", ".123456789Z", "+02:00", ".25-0930"] {
            let time = format!("2024-02-29T23:59:58{end}");
            assert!(iso(&time).is_some(), "{time}");
            for (at, other) in (0..time.len()).flat_map(|at| "0123469 T:.-+Zx".chars().map(move |other| (at, other))) {
                for text in [format!("{}{other}{}", &time[..at], &time[at + 1..]), format!("{}{other}", &time[..=at])] {
                    assert!(iso(&text).is_none_or(|quick| Some(quick) == by_pattern(&text, None, &mut 0)), "{text}");
                }
            }
        }
    }
}
