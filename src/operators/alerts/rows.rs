//! Alerts as the rows of `alerts(…)` and of `watch --alerts`.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use perennial_core::anomaly::alerts::{Alert, Surge};
use perennial_core::anomaly::scorer::Scored;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::update::Update;
use perennial_core::time::clock::Tick;
use perennial_io::batch::take_rows;
use perennial_io::message::{beat_in_words, counted, length_in_words, rounded};

use crate::operators::ignore::IgnoreList;
use crate::operators::options::Spec;
use crate::operators::output::followed_by;

/// How many columns come before the raising update's own.
pub const OWN_COLUMNS: usize = 9;

/// The schema of `alerts(…)`, which ends with the raising update's own columns, `others`.
pub fn schema(ts_type: &DataType, others: &Schema) -> Schema {
    let text = |name| Field::new(name, DataType::Utf8View, false);
    let number = |name| Field::new(name, DataType::Float64, true);
    let own: [Field; OWN_COLUMNS] = [
        Field::new("ts", ts_type.clone(), false),
        text("snippet"),
        text("kind"),
        text("subject"),
        Field::new("observed", DataType::Int64, false),
        number("usual"),
        number("period"),
        number("score").with_nullable(false),
        text("why"),
    ];
    followed_by(own.into(), others)
}

struct Raised {
    /// The row of its update in the batch of other columns.
    row: u64,
    ts: Tick,
    snippet: String,
    subject: String,
    alert: Alert,
}

/// Alerts on their way into a batch.
#[derive(Default)]
pub struct AlertRows(Vec<Raised>);

impl AlertRows {
    /// Adds the alert that `scored` carries, if it has one that is not `ignored`. Its `update` is at `row`.
    #[inline]
    pub fn push(
        &mut self,
        (row, update): (usize, &Update),
        scored: &Scored,
        dictionary: &Dictionary,
        ignored: &IgnoreList,
    ) {
        let Some(alert) = scored.alert else { return };
        let snippet = dictionary.text(scored.key);
        let node = match alert {
            Alert::Spreading(place, _) => Some(dictionary.names.read().text([update.src, update.dst][place])),
            _ => None,
        };
        if !node.as_ref().map_or_else(|| ignored.has_snippet(&snippet), |node| ignored.has_node(node)) {
            self.0.push(Raised {
                row: row as u64,
                ts: update.ts,
                subject: node.unwrap_or_else(|| snippet.clone()),
                snippet,
                alert,
            });
        }
    }

    /// Builds the batch. `others` holds the updates' own columns.
    pub fn batch(&self, others: &RecordBatch, spec: &Spec) -> Result<RecordBatch> {
        let texts = |of: fn(&Raised) -> &str| Arc::new(StringViewArray::from_iter_values(self.0.iter().map(of)));
        let figures: Vec<_> = self.0.iter().map(|raised| Figures::of(raised.alert)).collect();
        let numbers = |of: fn(&Figures) -> Option<f64>| Arc::new(figures.iter().map(of).collect::<Float64Array>());
        let own: [ArrayRef; OWN_COLUMNS] = [
            spec.clock.times(self.0.iter().map(|raised| raised.ts).collect(), &spec.ts_type)?,
            texts(|raised| &raised.snippet),
            texts(|raised| raised.alert.kind()),
            texts(|raised| &raised.subject),
            Arc::new(Int64Array::from_iter_values(figures.iter().map(|figures| figures.observed))),
            numbers(|figures| figures.usual),
            numbers(|figures| figures.period),
            numbers(|figures| Some(figures.score)),
            Arc::new(StringViewArray::from_iter_values(self.0.iter().map(|raised| why(raised.alert, spec)))),
        ];
        let others = take_rows(others, self.0.iter().map(|raised| raised.row).collect())?;
        Ok(RecordBatch::try_new(
            schema(&spec.ts_type, others.schema_ref()).into(),
            [&own[..], others.columns()].concat(),
        )?)
    }
}

struct Figures {
    observed: i64,
    usual: Option<f64>,
    period: Option<f64>,
    score: f64,
}

impl Figures {
    fn of(alert: Alert) -> Self {
        match alert {
            Alert::Bursty(Surge { observed, usual, .. }) | Alert::Spreading(_, Surge { observed, usual, .. }) => {
                Self { observed: observed as i64, usual: Some(usual), period: None, score: observed / (usual + 1.0) }
            }
            Alert::Periodic { beat, score, .. } => {
                Self { observed: beat.calls as i64, usual: None, period: Some(beat.period), score }
            }
        }
    }
}

fn why(alert: Alert, spec: &Spec) -> String {
    let is_seconds = spec.ts_type.is_temporal();
    let surge = |Surge { observed, usual, length }: Surge, noun: &str| {
        let when =
            if length == 0.0 { "at one time".into() } else { format!("in {}", length_in_words(length, is_seconds)) };
        let usual = if usual < 1.0 { "under 1".into() } else { rounded(usual.round()) };
        format!("{} {when}, against {usual} usually", counted(observed as u64, noun))
    };
    match alert {
        Alert::Bursty(run) => surge(run, "occurrence"),
        Alert::Spreading(place, run) if spec.options.directed => surge(run, ["new destination", "new source"][place]),
        Alert::Spreading(_, run) => surge(run, "new partner"),
        Alert::Periodic { beat, length, .. } => beat_in_words(beat, length, is_seconds),
    }
}
