//! What a watch scores and how, and which of that a checkpoint is bound to.

use datafusion::common::ScalarValue;
use perennial_core::anomaly::scorer::ScorerSettings;
use perennial_io::options::ReadOptions;
use perennial_io::store::remembered::meaning_of;
use perennial_udfs::argument::described;

use super::ignore_file::IgnoreFile;
use crate::operators::options::SnippetOptions;

/// The reader's options that only say how the text is laid out. Later input may be laid out otherwise.
const OF_LAYOUT: [&str; 5] = ["file_format", "delimiter", "header", "skip_lines", "encoding"];

/// Which rows a watch gives.
pub enum WatchOutput {
    /// Those of `anomalies` from this level on.
    Scores { min_level: u8 },
    /// Those of `alerts`.
    Alerts(IgnoreFile),
}

/// What a watch scores and how, and which rows it gives.
pub struct WatchOptions {
    pub snippets: SnippetOptions,
    pub settings: ScorerSettings,
    pub read: ReadOptions,
    pub output: WatchOutput,
    /// How long rows are held back. Without it, the format of the input decides.
    pub lateness: Option<ScalarValue>,
    pub max_snippets: Option<usize>,
    pub memory_limit: usize,
}

impl WatchOptions {
    /// Each flag that affects a score or the meaning of a row, with its value. That is empty if the flag is left out.
    pub fn flags(&self) -> Vec<(String, String)> {
        let Self { snippets, settings, .. } = self;
        let own = [
            ("alerts", if matches!(self.output, WatchOutput::Alerts(_)) { "on".into() } else { String::new() }),
            ("method", settings.method.name().into()),
            ("seed", settings.seed.to_string()),
            ("max-size", snippets.max_size.to_string()),
            ("max-duration", seconds_or_number(&snippets.max_duration)),
            ("view", snippets.view.to_string()),
            ("alpha", settings.exponents.alpha.to_string()),
            ("beta", settings.exponents.beta.to_string()),
            ("gamma", settings.exponents.gamma.to_string()),
        ];
        let given = meaning_of(&self.read);
        let text =
            |name: &str| given.get(name).map(|value| value.as_str().map_or_else(|| value.to_string(), String::from));
        let of_rows = ReadOptions::NAMES.into_iter().filter(|name| !OF_LAYOUT.contains(name));
        let of_rows = of_rows.map(|name| (name.replace('_', "-"), text(name).unwrap_or_default()));
        own.into_iter().map(|(flag, value)| (flag.into(), value)).chain(of_rows).collect()
    }
}

fn seconds_or_number(duration: &ScalarValue) -> String {
    match duration {
        ScalarValue::DurationNanosecond(Some(nanoseconds)) => (*nanoseconds as f64 / 1e9).to_string(),
        _ if duration.is_null() => "0".into(),
        _ => described(duration),
    }
}
