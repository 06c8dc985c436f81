//! Inferring how a file writes its times. The inference reads on until its answer is settled.

use std::ops::Range;

use perennial_core::time::text::compact;

use super::names::simplified;
use super::time_format::advice;
use super::times::{TimeStyle, epoch_unit, looks_like_date, number, serial_precision, written};
use crate::error::{IoError, Result};
use crate::message::shortened;
use crate::options::{DateOrder, ReadOptions, Unit, option};

/// How many of the first values decide between numbers and dates, and give the unit. It is a round value, large enough
/// that a few bad rows do not decide.
const FIRST_VALUES: usize = 1000;
/// The order of day and month is settled by this many dates that allow only one order, if none allows only the other.
/// It is a round value, large enough that a few bad rows do not decide.
const ENOUGH_DATES: usize = 50;

/// The serial dates of the years 1970 to 2099.
const SERIAL_DAYS: Range<f64> = 25_569.0..73_051.0;
/// The serial dates of the years 2000 to 2039. Numbers that all lie here are suspected whatever their column is called.
const RECENT_SERIAL_DAYS: Range<f64> = 36_526.0..51_136.0;

/// How one file writes its times, as far as that file shows.
#[derive(Debug, Clone, Default)]
pub struct InferredTimes {
    /// The style, or `None` if the file has no times.
    pub style: Option<TimeStyle>,
    /// The order of day and month, if some date allows only one.
    pub shown_order: Option<DateOrder>,
    /// A date that reads two ways, if the file does not show which is meant.
    pub ambiguous_date: Option<String>,
    /// What to tell the user of a choice that may be wrong.
    pub warning: Option<String>,
}

/// Infers how a file writes its times, from their values as text.
#[derive(Debug, Default)]
pub struct TimeInference {
    /// Whether the column's name promises dates, and not just any measure of time.
    is_named_as_date: bool,
    /// The numbers of values outside `SERIAL_DAYS` and outside `RECENT_SERIAL_DAYS`.
    not_serial: [usize; 2],
    /// The numbers of finely written values that are, and that are not, a whole number of seconds as serial dates.
    whole_seconds: [usize; 2],
    /// The number of the first values that a spreadsheet has rounded, as in 1.71E+09.
    rounded: usize,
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
    /// Starts the inference for the time column called `name`.
    pub fn new(name: &str) -> Self {
        let simple = simplified(name);
        let has_word =
            ["date", "datum", "fecha", "start", "pickup", "created", "when"].iter().any(|word| simple.contains(word));
        Self { is_named_as_date: has_word || name.ends_with("_at"), ..Self::default() }
    }

    /// Takes one more time value into account.
    pub fn see(&mut self, text: &str) {
        if text == self.previous {
            return;
        }
        text.clone_into(&mut self.previous);
        let is_early = self.numbers.len() + self.words < FIRST_VALUES;
        if let Some(number) = number(text) {
            self.has_fraction |= text.parse::<i64>().is_err();
            self.not_serial[0] += usize::from(!SERIAL_DAYS.contains(&number));
            self.not_serial[1] += usize::from(!RECENT_SERIAL_DAYS.contains(&number));
            // With seven decimals or more, few other numbers come this near to a whole second.
            if is_early && serial_precision(text) < 0.005 {
                let seconds = number * 86_400.0;
                self.whole_seconds[usize::from((seconds - seconds.round()).abs() > serial_precision(text))] += 1;
            }
            self.rounded += usize::from(is_early && text.contains("E+") && text.len() <= "1.71040E+09".len());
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

    /// Whether the numbers lie where serial dates do, and their column's name or their fractions say that they are such.
    fn is_serial(&self) -> bool {
        let [whole, others] = self.whole_seconds;
        self.not_serial[0] == 0
            && ((self.is_named_as_date && self.not_serial[1] * 2 <= self.numbers.len()) || (whole > 0 && others == 0))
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
            // A value further on may show that these are no serial dates.
            return (self.has_fraction
                && (options.time_unit.is_some() || (self.not_serial[1] > 0 && !self.is_serial())))
                || options.time_unit.or(self.guessed_unit()).is_some_and(|unit| unit != Unit::Number);
        }
        if !self.needs_order || options.date_order.is_some() {
            return true;
        }
        self.only.contains(&0) && self.only[0] + self.only[1] >= ENOUGH_DATES
    }

    /// Whether the times are plain numbers of which further whole ones can show nothing.
    pub fn awaits_only_a_fraction(&self) -> bool {
        self.numbers.len() + self.words >= FIRST_VALUES && self.is_numeric() && self.not_serial[0] > 0
    }

    /// What the times seen show. It is an error if they are ambiguous in a way that no other file could settle.
    pub fn finish(&self, file: &str, options: &ReadOptions) -> Result<InferredTimes> {
        let style = self.style(file, options)?;
        let mut times = InferredTimes { style, ..InferredTimes::default() };
        match style {
            Some(TimeStyle::Written(order)) => {
                times.shown_order = order.filter(|_| self.only != [0, 0]);
                times.ambiguous_date = self.either.clone().filter(|_| order.is_none());
            }
            Some(TimeStyle::Number { whole }) if self.not_serial[1] == 0 && options.time_unit.is_none() => {
                let doubt = format!(
                    "{file}: times such as {} may be spreadsheet serial dates; pass {} if they are, or 'number' if not",
                    self.numbers[0],
                    option("time_unit", "serial")
                );
                // Whole numbers in this range are as often seconds of a day.
                if !whole {
                    return Err(IoError::Invalid(doubt));
                }
                times.warning = Some(doubt);
            }
            _ => {}
        }
        Ok(times)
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
        if self.rounded * 2 > self.numbers.len() && options.time_unit.is_none() && self.guessed_unit().is_some() {
            return Err(IoError::Invalid(format!(
                "{file}: a spreadsheet has rounded the times, as in {}; save them with all their digits, or to take them as they are name their time_unit (--time-unit)",
                self.previous
            )));
        }
        Ok(Some(match (options.time_unit, self.guessed_unit()) {
            (Some(Unit::Serial), _) => TimeStyle::Serial,
            (None, _) if self.is_serial() => TimeStyle::Serial,
            (None, _) if self.compact * 10 > self.numbers.len() * 9 => TimeStyle::Compact,
            (Some(Unit::Number), _) | (None, None) => TimeStyle::Number { whole: !self.has_fraction },
            (Some(unit), _) => TimeStyle::Epoch { unit, guessed: false },
            (None, Some(unit)) => TimeStyle::Epoch { unit, guessed: true },
        }))
    }

    fn order(&self, file: &str, options: &ReadOptions) -> Result<Option<DateOrder>> {
        let [day_first, month_first] = self.only;
        match &self.either {
            _ if options.date_order.is_some() || !self.needs_order => Ok(options.date_order),
            // A few dates against very many are bad rows. Twenty to one is a round value for "very many".
            _ if day_first > 20 * month_first => Ok(Some(DateOrder::Dmy)),
            _ if month_first > 20 * day_first => Ok(Some(DateOrder::Mdy)),
            _ if day_first > 0 => Err(mixed_orders(file)),
            Some(_) => Ok(None),
            // Every date reads the same both ways.
            None => Ok(Some(DateOrder::Mdy)),
        }
    }
}

/// The error that some of a file's dates have the day first, and some the month.
pub fn mixed_orders(file: &str) -> IoError {
    IoError::Invalid(format!(
        "{file}: the dates are ambiguous, as some have the day first and some the month; pass {} or 'mdy'",
        option("date_order", "dmy")
    ))
}

/// The error that `date` reads two ways. `cause` says why nothing settles it, as in "no date shows whether".
pub fn unshown_order(file: &str, date: &str, cause: &str) -> IoError {
    IoError::Invalid(format!(
        "{file}: '{date}' is ambiguous, as {cause} the day or the month comes first; pass {} or 'mdy'",
        option("date_order", "dmy")
    ))
}
