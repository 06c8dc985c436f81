//! Inferring how a file writes its times. The inference reads on until its answer is settled.

use perennial_core::time::text::compact;

use super::time_format::advice;
use super::times::{TimeStyle, epoch_unit, looks_like_date, number, written};
use crate::error::{IoError, Result};
use crate::message::shortened;
use crate::options::{DateOrder, ReadOptions, Unit, option};

/// How many of the first values decide between numbers and dates, and give the unit. It is a round value, large enough
/// that a few bad rows do not decide.
const FIRST_VALUES: usize = 1000;
/// The order of day and month is settled by this many dates that allow only one order, if none allows only the other.
/// It is a round value, large enough that a few bad rows do not decide.
const ENOUGH_DATES: usize = 50;

/// How one file writes its times, as far as that file shows.
#[derive(Debug, Clone, Default)]
pub struct InferredTimes {
    /// The style, or `None` if the file has no times.
    pub style: Option<TimeStyle>,
    /// The order of day and month, if some date allows only one.
    pub shown_order: Option<DateOrder>,
    /// A date that reads two ways, if the file does not show which is meant.
    pub ambiguous_date: Option<String>,
}

/// Infers how a file writes its times, from their values as text.
#[derive(Debug, Default)]
pub struct TimeInference {
    previous: String,
    numbers: Vec<f64>,
    compact: usize,
    words: usize,
    has_fraction: bool,
    /// A value whose comma could also group thousands, and whether any comma could not.
    doubtful_comma: Option<String>,
    has_decimal_comma: bool,
    /// The numbers of dates that are valid only with the day first, and only with the month first.
    only: [usize; 2],
    /// A date that reads differently in the two orders.
    either: Option<String>,
    needs_order: bool,
    /// The first values that are neither numbers nor in a known form, and whether any value is in one.
    unread: Vec<String>,
    has_known_form: bool,
    hints: [usize; 3],
}

impl TimeInference {
    /// Takes one more time value into account.
    pub fn see(&mut self, text: &str) {
        if text == self.previous {
            return;
        }
        text.clone_into(&mut self.previous);
        let is_early = self.numbers.len() + self.words < FIRST_VALUES;
        if let Some(number) = number(text) {
            self.has_fraction |= text.parse::<i64>().is_err();
            if let Some((whole, fraction)) = text.split_once(',') {
                if fraction.len() == 3 && whole.len() <= 3 && whole != "0" {
                    self.doubtful_comma = Some(text.into());
                } else {
                    self.has_decimal_comma = true;
                }
            }
            if is_early {
                self.numbers.push(number);
            }
            self.compact += usize::from(is_early && compact(text).is_some());
            return;
        }
        self.words += usize::from(is_early);
        // The reader takes an abbreviation that `written` does not, if `time_zone` settles it.
        let text = text.trim_end_matches(|letter: char| letter.is_ascii_uppercase() && text.ends_with('T')).trim_end();
        if written(text, None, &mut self.hints[2]).is_some() {
            self.has_known_form = true;
            return;
        }
        if is_early {
            self.unread.push(self.previous.clone());
        }
        if !looks_like_date(text) {
            return;
        }
        self.needs_order = true;
        let readings =
            [DateOrder::Dmy, DateOrder::Mdy].map(|order| written(text, Some(order), &mut self.hints[order as usize]));
        self.has_known_form |= readings != [None, None];
        match readings {
            [Some(day_first), Some(month_first)] if day_first != month_first => {
                self.either.get_or_insert_with(|| text.into());
            }
            [Some(_), None] => self.only[0] += 1,
            [None, Some(_)] => self.only[1] += 1,
            _ => {}
        }
    }

    fn is_numeric(&self) -> bool {
        self.numbers.len() >= self.words
    }

    fn guessed_unit(&self) -> Option<Unit> {
        let mut numbers = self.numbers.clone();
        numbers.sort_by(f64::total_cmp);
        numbers.get(numbers.len() / 2).copied().and_then(epoch_unit)
    }

    /// Whether enough values have been seen to choose a style, so that reading can stop.
    pub fn is_settled(&self, options: &ReadOptions) -> bool {
        if options.time_format.is_some() {
            return true;
        }
        if self.numbers.len() + self.words < FIRST_VALUES {
            return false;
        }
        if self.is_numeric() {
            if self.doubtful_comma.is_some() && !self.has_decimal_comma {
                return false;
            }
            return self.has_fraction
                || options.time_unit.or(self.guessed_unit()).is_some_and(|unit| unit != Unit::Number);
        }
        if !self.needs_order || options.date_order.is_some() {
            return true;
        }
        self.only.contains(&0) && self.only[0] + self.only[1] >= ENOUGH_DATES
    }

    /// What the times seen show. It is an error if they are ambiguous in a way that no other file could settle.
    pub fn finish(&self, file: &str, options: &ReadOptions) -> Result<InferredTimes> {
        let style = self.style(file, options)?;
        let Some(TimeStyle::Written(order)) = style else {
            return Ok(InferredTimes { style, ..InferredTimes::default() });
        };
        Ok(InferredTimes {
            style,
            shown_order: order.filter(|_| self.only != [0, 0]),
            ambiguous_date: self.either.clone().filter(|_| order.is_none()),
        })
    }

    fn style(&self, file: &str, options: &ReadOptions) -> Result<Option<TimeStyle>> {
        if self.numbers.len() + self.words == 0 {
            return Ok(None);
        }
        if options.time_format.is_some() {
            return Ok(Some(TimeStyle::Formatted));
        }
        if !self.is_numeric()
            && !self.has_known_form
            && let Some(advice) = advice(&self.unread.iter().map(String::as_str).collect::<Vec<_>>())
        {
            return Err(IoError::Invalid(format!(
                "{file}: times such as '{}' need their form named; {advice}",
                shortened(&self.unread[0])
            )));
        }
        if !self.is_numeric() {
            return self.order(file, options).map(|order| Some(TimeStyle::Written(order)));
        }
        if let Some(value) =
            self.doubtful_comma.as_ref().filter(|_| !self.has_decimal_comma && options.decimal_comma.is_none())
        {
            return Err(IoError::Invalid(format!(
                "{file}: the time '{value}' is ambiguous, as its comma could group thousands; remove such commas, or pass {}",
                option("decimal_comma", "true")
            )));
        }
        Ok(Some(match (options.time_unit, self.guessed_unit()) {
            (None, _) if self.compact * 10 > self.numbers.len() * 9 => TimeStyle::Compact,
            (Some(Unit::Number), _) | (None, None) => TimeStyle::Number { whole: !self.has_fraction },
            (Some(unit), _) => TimeStyle::Epoch { unit, guessed: false },
            (None, Some(unit)) => TimeStyle::Epoch { unit, guessed: true },
        }))
    }

    fn order(&self, file: &str, options: &ReadOptions) -> Result<Option<DateOrder>> {
        let [day_first, month_first] = self.only;
        let remedy = || format!("pass {} or 'mdy'", option("date_order", "dmy"));
        match &self.either {
            _ if options.date_order.is_some() || !self.needs_order => Ok(options.date_order),
            // A few dates against very many are bad rows. Twenty to one is a round value for "very many".
            _ if day_first > 20 * month_first => Ok(Some(DateOrder::Dmy)),
            _ if month_first > 20 * day_first => Ok(Some(DateOrder::Mdy)),
            _ if day_first > 0 => Err(IoError::Invalid(format!(
                "{file}: the dates are ambiguous, as some have the day first and some the month; {}",
                remedy()
            ))),
            Some(_) => Ok(None),
            // Every date reads the same both ways.
            None => Ok(Some(DateOrder::Mdy)),
        }
    }
}
