//! The flags that say which snippets to find and how to weigh them, shared by `report` and `watch`.

use clap::Args;
use datafusion::common::ScalarValue;
use perennial_core::measure::persistence::Exponents;
use perennial_core::mining::params::MAX_SIZE;

use super::failure::Failure;
use crate::operators::options::{SnippetOptions, View};

// The flags that choose the snippets and the exponents of persistence.
#[derive(Debug, Args)]
#[command(next_help_heading = "Snippets")]
pub struct Measure {
    /// The most updates in a snippet
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=MAX_SIZE as i64))]
    max_size: u8,
    /// The longest time from a snippet's first update to its last, such as 10m
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    max_duration: Option<ScalarValue>,
    /// What stands for a node: id, label or order
    #[arg(long, default_value = "id", value_parser = |name: &str| name.parse::<View>().map_err(|error| error.message().into_owned()))]
    view: View,
    /// The most occurrences that one node may make within one --max-duration
    #[arg(long, value_name = "N", default_value_t = SnippetOptions::default().hub_limit, value_parser = clap::value_parser!(u64).range(1..))]
    hub_limit: u64,
    /// The exponent of width [default: 1]
    #[arg(long, value_name = "X", value_parser = exponent, allow_negative_numbers = true)]
    alpha: Option<f64>,
    /// The exponent of frequency [default: 0.5 in a report, 0.2 in a watch]
    #[arg(long, value_name = "X", value_parser = exponent, allow_negative_numbers = true)]
    beta: Option<f64>,
    /// The exponent of spread [default: 3 in a report, 10 in a watch]
    #[arg(long, value_name = "X", value_parser = exponent, allow_negative_numbers = true)]
    gamma: Option<f64>,
}

impl Measure {
    /// The snippet options that the flags give. A `--max-size` above 1 is refused without `--max-duration`.
    pub fn snippets(&self) -> Result<SnippetOptions, Failure> {
        if self.max_size > 1 && self.max_duration.is_none() {
            return Err(Failure::Error(format!(
                "--max-size {} needs --max-duration, such as --max-duration 10m",
                self.max_size
            )));
        }
        Ok(SnippetOptions {
            max_size: self.max_size.into(),
            max_duration: self.max_duration.clone().unwrap_or(ScalarValue::Null),
            view: self.view,
            hub_limit: self.hub_limit,
            ..SnippetOptions::default()
        })
    }

    /// The exponents that the flags give, with `default` for those left out.
    pub fn exponents(&self, default: Exponents) -> Exponents {
        let or = Option::unwrap_or;
        Exponents::new([or(self.alpha, default.alpha), or(self.beta, default.beta), or(self.gamma, default.gamma)])
    }
}

fn exponent(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|power: &f64| power.is_finite() && *power > 0.0).ok_or("give a finite number above 0")
}

/// Parses a length of time such as `10m`, or a bare number in the unit of `ts`.
pub fn duration(text: &str) -> Result<ScalarValue, &'static str> {
    const HELP: &str = "give a time such as 500ms, 30s, 10m, 2h or 1d, or a number in the unit of ts";
    let digits = text.trim().trim_end_matches(char::is_alphabetic);
    let number = digits.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0).ok_or(HELP)?;
    let seconds = match text.trim()[digits.len()..].to_lowercase().as_str() {
        "" => return Ok(digits.parse::<i64>().map_or(number.into(), ScalarValue::from)),
        "ms" => 0.001,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "w" | "week" | "weeks" => 604_800.0,
        _ => return Err(HELP),
    };
    Ok(ScalarValue::DurationNanosecond(Some((number * seconds * 1e9).round() as i64)))
}

/// Parses a length of wall-clock time, of at least a millisecond. A bare number is in seconds.
pub fn period(text: &str) -> Result<std::time::Duration, &'static str> {
    let seconds = match duration(text)? {
        ScalarValue::DurationNanosecond(Some(nanoseconds)) => nanoseconds as f64 / 1e9,
        number => perennial_udfs::argument::as_number(&number).unwrap_or_default(),
    };
    Ok(std::time::Duration::from_secs_f64(seconds.clamp(0.001, 1e8)))
}
