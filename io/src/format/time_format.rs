//! The user's `time_format`: reading by it as strftime's users mean it, and finding one that fits some values.

use chrono::NaiveDateTime;
use chrono::format::{Fixed, Item, Numeric, Parsed, StrftimeItems, parse_and_remainder};
use perennial_core::time::text::Pattern;

use crate::options::option;

/// A strftime pattern, parsed.
#[derive(Debug, Clone)]
pub struct TimeFormat(Pattern);

/// A time as a pattern reads it.
pub struct FormattedTime<'a> {
    pub local: NaiveDateTime,
    /// The offset in seconds, if the text has one.
    pub offset: Option<i32>,
    /// The word that `%Z` matched.
    pub zone: Option<&'a str>,
}

impl TimeFormat {
    /// Parses a pattern, unless it is invalid.
    pub fn new(pattern: &str) -> Option<Self> {
        StrftimeItems::new(&pattern.replace(".%f", "%.f")).parse_to_owned().ok().map(Self)
    }

    /// Reads `text`, if all of it fits the pattern.
    pub fn read<'a>(&self, mut text: &'a str) -> Option<FormattedTime<'a>> {
        let (mut parsed, mut zone) = (Parsed::new(), None);
        for item in &self.0 {
            text = match item {
                // For chrono this counts nanoseconds, so that 250 would not be a quarter of a second.
                Item::Numeric(Numeric::Nanosecond, _) => {
                    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
                    parsed
                        .set_nanosecond(format!("{digits:0<9.9}").parse().ok().filter(|_| !digits.is_empty())?)
                        .ok()?;
                    rest
                }
                // chrono skips a zone's name without reading it.
                Item::Fixed(Fixed::TimezoneName) => {
                    let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"/_+-:".contains(byte);
                    let (name, rest) = text.split_at(text.bytes().take_while(is_in_name).count());
                    zone = Some(name).filter(|name| !name.is_empty());
                    rest
                }
                _ => parse_and_remainder(&mut parsed, text, std::iter::once(item)).ok()?,
            };
        }
        let offset = parsed.timestamp().map(|_| 0).or(parsed.offset());
        // Parts that the pattern leaves out are zero; these calls fail harmlessly for those that it has.
        if parsed.timestamp().is_none() {
            if parsed.hour_mod_12().is_none() {
                parsed.set_hour(0).ok();
            }
            parsed.set_minute(0).ok();
        }
        let local = parsed.to_naive_datetime_with_offset(0).ok().filter(|_| text.is_empty())?;
        Some(FormattedTime { local, offset, zone })
    }
}

/// The patterns that fit most of `values`, among forms that are not read unaided. They differ in the order of day,
/// month and year.
pub fn fitting(values: &[&str]) -> Vec<String> {
    const NUMERIC_DATES: [&str; 5] = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d/%b/%y", "%Y/%b/%d"];
    const OTHER_DATES: [&str; 9] =
        ["%Y%m%d", "%d%b%Y", "%d%b%y", "%b %d, %y", "%a %b %d %Y", "%a %d %b %Y", "%Y年%m月%d日", "%Y-%m", "%d. %B %Y"];
    const TIMES: [&str; 9] = [
        "%H.%M",
        "%I.%M.%S%.f %p",
        "%H:%M",
        "%H:%M:%S%.f",
        "%I:%M %p",
        "%I:%M:%S %p",
        "%H%M%S%.f",
        "%H.%M.%S",
        "%H-%M-%S",
    ];
    let with_mark = |mark| NUMERIC_DATES.map(|date| date.replace('/', mark));
    let dates = ["/", ".", "-", " "].into_iter().flat_map(with_mark).chain(OTHER_DATES.map(String::from));
    let mut patterns = Vec::new();
    for date in dates.chain(["%Y-%m-%d", "%d.%m.%Y"].map(String::from)) {
        for (gap, time) in [" ", "T", ", ", "-", "_", ":"].iter().flat_map(|gap| TIMES.map(|time| (gap, time))) {
            patterns.extend(["", " %z", "%Z"].map(|zone| format!("{date}{gap}{time}{zone}")));
        }
        patterns.push(date);
    }
    patterns
        .extend(["%a %b %d %H:%M:%S%.f %Y", "%a %b %d %H:%M:%S %z %Y", "%a %b %d %H:%M:%S %Z %Y"].map(String::from));

    let (mut found, mut readings) = (Vec::new(), Vec::new());
    for pattern in patterns {
        let Some(format) = TimeFormat::new(&pattern) else { continue };
        let read = |text: &&str| {
            let time = format.read(text).filter(|time| chrono::Datelike::year(&time.local) > 1900)?;
            time.zone.is_none_or(|zone| zone.bytes().all(|byte| byte.is_ascii_uppercase())).then_some(time.local)
        };
        // Trying two values first spares most patterns the rest.
        if values.iter().take(2).all(|value| read(value).is_none()) {
            continue;
        }
        let reading: Vec<NaiveDateTime> = values.iter().filter_map(read).collect();
        if reading.len() * 10 > values.len() * 9 && !readings.contains(&reading) {
            readings.push(reading);
            found.push(pattern);
        }
    }
    found
}

/// Words for a message which `time_format` would read `values`, if one is known.
pub fn advice(values: &[&str]) -> Option<String> {
    let patterns = fitting(values);
    let (first, others) = patterns.split_first()?;
    let others: String = others.iter().map(|other| format!(", or '{other}'")).collect();
    let choice = if others.is_empty() { "" } else { ", whichever order is meant" };
    Some(format!("pass {}{others}{choice}", option("time_format", first)))
}
