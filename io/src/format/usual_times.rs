//! The commonest forms of time, parsed much faster than `TimeRules::parse` does, and with the same result.

use chrono::NaiveTime;
use perennial_core::time::text::{iso_date, iso_time};

use super::times::{TimeRules, TimeStyle};
use crate::options::Unit;

const POWERS: [u64; 10] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000];

/// A parser of the times of one column.
pub struct UsualTimes {
    style: TimeStyle,
    has_zone: bool,
    /// The latest date, and its start in nanoseconds since 1970.
    latest: ([u8; 10], i64),
}

impl UsualTimes {
    /// A parser of times in `style`.
    pub fn new(rules: &TimeRules, style: TimeStyle) -> Self {
        Self { style, has_zone: rules.zone.is_some(), latest: (*b"1970-01-01", 0) }
    }

    /// The time in nanoseconds since 1970, or `None` if `text` has another form.
    #[inline(always)]
    pub fn parse(&mut self, text: &str) -> Option<i64> {
        match self.style {
            TimeStyle::Epoch { unit, .. } => since_1970(text.as_bytes(), unit),
            TimeStyle::Written(_) => self.written(text.as_bytes()),
            _ => None,
        }
    }

    #[inline(always)]
    fn written(&mut self, text: &[u8]) -> Option<i64> {
        let (date, time) = text.split_first_chunk()?;
        if *date != self.latest.0 {
            self.latest = (*date, iso_date(date)?.and_time(NaiveTime::MIN).and_utc().timestamp_nanos_opt()?);
        }
        let (nanoseconds, offset) = iso_time(time).filter(|(_, offset)| offset.is_some() || !self.has_zone)?;
        self.latest.1.checked_add(nanoseconds - i64::from(offset.unwrap_or(0)) * 1_000_000_000)
    }
}

/// The number in eight digits. Neighbours are joined in pairs, three times over.
#[inline(always)]
fn eight_digits(text: &[u8; 8]) -> Option<u64> {
    let digits = u64::from_le_bytes(*text) ^ u64::from_le_bytes([b'0'; 8]);
    if (digits | digits.wrapping_add(u64::from_le_bytes([127 - 9; 8]))) & u64::from_le_bytes([128; 8]) != 0 {
        return None;
    }
    let twos = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff)
}

/// Reads digits, perhaps with a point, that make a time from 1973 to 2252.
#[inline(always)]
fn since_1970(text: &[u8], unit: Unit) -> Option<i64> {
    let (first, mut rest) = text.split_first_chunk().filter(|_| text.len() <= 20)?;
    let (mut value, mut places) = (eight_digits(first)?, 0);
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        (value, rest) = (value.checked_mul(10)?.checked_add(u64::from(digit - b'0'))?, after);
    }
    if let [b'.', fraction @ ..] = rest {
        // The last eight bytes hold a usual fraction, once those before it are made zeros.
        places = Some(fraction.len()).filter(|places| (1..=9).contains(places))?;
        let kept = u64::MAX << (8 * 8_usize.saturating_sub(places));
        let last = u64::from_le_bytes(*text.last_chunk()?) & kept | u64::from_le_bytes([b'0'; 8]) & !kept;
        let ninth = if places == 9 { char::from(fraction[0]).to_digit(10)? } else { 0 };
        value = value * POWERS[places] + u64::from(ninth) * POWERS[8] + eight_digits(&last.to_le_bytes())?;
    } else if !rest.is_empty() {
        return None;
    }
    let nanoseconds = value.checked_mul(POWERS[9_usize.checked_sub(3 * unit as usize + places)?])?;
    (100_000_001 * POWERS[9]..8_900_000_000 * POWERS[9]).contains(&nanoseconds).then_some(nanoseconds as i64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::ReadOptions;

    #[test]
    fn a_usual_time_is_parsed_as_any_other() {
        let epochs = [Unit::S, Unit::Ms, Unit::Us, Unit::Ns].map(|unit| TimeStyle::Epoch { unit, guessed: true });
        let mut texts = vec!["2021-11-07 01:30:00".to_owned(), "2262-04-11T23:47:16-01:00".into()];
        for digits in ["17356896001234567890123", "99999999999999999999999", "10000000000000000000000"] {
            for (length, point) in (1..digits.len()).flat_map(|length| (0..=length).map(move |point| (length, point))) {
                texts.extend([digits[..length].into(), format!("{}.{}", &digits[..point], &digits[point..length])]);
            }
        }
        texts.push("2021-11-07T01:30:00.25+02:00".into());
        texts.extend(["173568:600", "1735689600.12x4", "1735689600.x23456789", "1735689600x"].map(String::from));
        for time_zone in [None, Some("America/New_York".into())] {
            let rules = TimeRules::new(&ReadOptions { time_zone, ..ReadOptions::default() }).unwrap();
            for style in epochs.into_iter().chain([TimeStyle::Written(None)]) {
                let usual: Vec<_> =
                    texts.iter().filter_map(|text| Some((text, UsualTimes::new(&rules, style).parse(text)?))).collect();
                assert!(!usual.is_empty());
                for (text, time) in usual {
                    assert_eq!(rules.parse(text, style, &mut 0), Ok(time), "{text}");
                }
            }
        }
    }
}
