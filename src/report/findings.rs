//! The findings that a report lists.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Float64Type, Int64Type};
use datafusion::common::Result;
use futures::TryStreamExt;
use indicatif::HumanCount;
use perennial_core::chance::kinds::FindingKind;
use perennial_core::measure::persistence::Exponents;
use perennial_io::reporter::Reporter;

use super::queries::LISTED_FINDINGS;
use crate::operators::findings::provider::{DEFAULT_FDR, FindingsProvider};
use crate::operators::snippets::provider::SnippetsProvider;
use crate::sql::query::Query;

/// One row of `findings(…)`.
pub struct ListedFinding {
    pub snippet: String,
    pub kind: FindingKind,
    pub rank: i64,
    pub why: String,
    pub chance: f64,
}

/// The first findings of each kind, by kind and rank, and how many there are in all.
#[derive(Default)]
pub struct ReportFindings {
    pub listed: Vec<ListedFinding>,
    /// The counts, in the order of `FindingKind::ALL`.
    pub counts: [u64; FindingKind::ALL.len()],
    /// Why the snippets could not be tested, if so.
    pub failure: Option<String>,
}

impl ReportFindings {
    /// Runs the tests. They need more room than the rest of a report, which is still written if they fail.
    pub async fn gather(query: &Query, snippets: &SnippetsProvider) -> Result<Self> {
        let table = FindingsProvider {
            snippets: snippets.clone(),
            exponents: Exponents::ONES,
            fdr: DEFAULT_FDR,
            ignored: None,
        };
        let table = query.read_table(Arc::new(table))?.select_columns(&["snippet", "kind", "why", "rank", "chance"])?;
        let batches = table.execute_stream().await?;
        let add = |mut findings: Self, batch: RecordBatch| {
            findings.add(&batch);
            std::future::ready(Ok(findings))
        };
        batches.try_fold(Self::default(), add).await.or_else(|error| {
            query.monitor.check_cancelled()?;
            Ok(Self { failure: Some(error.find_root().message().into_owned()), ..Self::default() })
        })
    }

    fn add(&mut self, batch: &RecordBatch) {
        let [snippets, kinds, whys] = [0, 1, 2].map(|at| batch.column(at).as_string_view());
        let (ranks, chances) =
            (batch.column(3).as_primitive::<Int64Type>(), batch.column(4).as_primitive::<Float64Type>());
        for row in 0..batch.num_rows() {
            let Some(kind) = FindingKind::ALL.into_iter().find(|kind| kind.name() == kinds.value(row)) else {
                continue;
            };
            self.counts[kind as usize] += 1;
            if ranks.value(row) <= LISTED_FINDINGS {
                let (snippet, why) = (snippets.value(row).into(), whys.value(row).into());
                self.listed.push(ListedFinding {
                    snippet,
                    kind,
                    rank: ranks.value(row),
                    why,
                    chance: chances.value(row),
                });
            }
        }
    }

    /// A phrase that says how many findings there are of each kind.
    pub fn census(&self) -> String {
        let found = FindingKind::ALL.into_iter().zip(self.counts).filter(|&(_, count)| count > 0);
        let found: Vec<_> = found.map(|(kind, count)| format!("{} {}", HumanCount(count), kind.name())).collect();
        match (&self.failure, found.is_empty()) {
            (Some(_), _) => "which were not tested".into(),
            (None, true) => "and no findings".into(),
            (None, false) => format!("with findings: {}", found.join(", ")),
        }
    }
}
