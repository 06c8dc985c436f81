//! The operator behind `findings(…)`. Every test needs the whole stream, so it runs on one machine.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use perennial_core::chance::kinds::FindingKind;
use perennial_core::chance::ranking::{RankFacts, corrected, scores};
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::names::NameId;
use perennial_core::measure::persistence::Exponents;
use perennial_io::reporter::Reporter;

use super::occurrences::gather;
use super::rows::{Finding, FindingRows, P};
use super::testing::{Candidate, Testing};
use crate::operators::ignore::IgnoreList;
use crate::operators::mining::MiningPlan;
use crate::operators::options::View;
use crate::operators::output::OutputPlan;
use crate::operators::persistence::rows::BATCH_ROWS;
use crate::runtime::context::ExecContext;
use crate::runtime::operator::Operator;
use crate::runtime::tasks::{ResultStream, in_order};

/// A round estimate of the bytes that a candidate takes until it has been ranked.
const CANDIDATE_BYTES: usize = 2 * size_of::<Finding>();
/// An edge with this share of the rows gets a note. It is a round value.
const NEARLY_ALL: f64 = 0.8;

/// The operator that gives a row for each snippet and kind that passes its test, by kind and rank.
#[derive(Debug)]
pub struct Findings {
    pub mining: MiningPlan,
    pub exponents: Exponents,
    pub fdr: f64,
    pub ignored: Option<IgnoreList>,
    pub output: OutputPlan,
}

impl Operator for Findings {
    fn name(&self) -> &'static str {
        "FindingsExec"
    }

    fn details(&self) -> Vec<String> {
        [self.mining.details(), vec![format!("fdr={}", self.fdr)], self.output.details()].concat()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output.schema)
    }

    fn run(
        self: Arc<Self>,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        Ok(stream::once(async move { self.find(input, exec).await }).try_flatten().boxed())
    }
}

impl Findings {
    async fn find(
        &self,
        input: Option<ResultStream<RecordBatch>>,
        exec: ExecContext,
    ) -> Result<ResultStream<RecordBatch>> {
        let Some(all) = gather(&self.mining, input, &exec).await? else { return Ok(stream::empty().boxed()) };
        let (spec, extent, dictionary) = (self.mining.spec.clone(), all.extent, Arc::clone(&all.dictionary));
        let updates = all.times[0].rows;
        let (length, wants_p) = (all.times[0].end - all.times[0].start, self.output.early.contains(&P));
        let testing =
            Testing { all, spec: spec.clone(), fdr: self.fdr, wants_p, exec: exec.clone(), idle: Vec::new().into() };
        let (mut outcomes, memory) = (Arc::new(testing).start(), exec.reservation("the list of findings"));
        let (mut candidates, mut snippets, mut destinations) = (Vec::new(), 0, Vec::new());
        while let Some(tested) = outcomes.try_next().await? {
            candidates.extend(tested.candidates);
            destinations.extend(tested.destinations);
            snippets += tested.snippets;
            if spec.options.view == View::Id && tested.most_rows as f64 > NEARLY_ALL * updates {
                exec.monitor.note(
                    "one edge has nearly all the rows, so a shuffle hardly changes it, and it may be no finding; \
                     rhythm(ts) tests its beat alone",
                );
            }
            let bytes = candidates.len() * CANDIDATE_BYTES + destinations.capacity() * size_of::<NameId>();
            exec.reserve(&memory, bytes, "lower fdr or max_size")?;
        }
        drop(outcomes);
        exec.counter("snippets_tested").add(snippets as usize);

        let tests: Vec<_> = candidates.iter().map(|test| (test.observation.kind(), test.ln_p)).collect();
        let passed = candidates.into_iter().zip(corrected(&tests, snippets)).filter(|(_, chance)| *chance <= self.fdr);
        let is_ignored =
            |test: &Candidate| self.ignored.as_ref().is_some_and(|list| list.has_snippet(&dictionary.text(&test.key)));
        let findings = passed
            .filter(|(test, _)| !is_ignored(test))
            .map(|(test, chance)| Finding { test, chance, rank: 0 })
            .collect();
        let findings = Arc::new(ranked(findings, &destinations, length, &dictionary));
        let rows =
            Arc::new(FindingRows { output: self.output.clone(), spec, exponents: self.exponents, extent, dictionary });
        let starts = stream::iter((0..findings.len()).step_by(BATCH_ROWS).map(Ok));
        Ok(in_order(starts, exec.parallelism(), 1, move |start: usize, output| {
            // Naming the reservation moves it here, so it lasts as long as the findings.
            let _reserved = &memory;
            let (findings, rows) = (Arc::clone(&findings), Arc::clone(&rows));
            async move { output.send(rows.batch(&findings[start..findings.len().min(start + BATCH_ROWS)])?).await }
        }))
    }
}

/// Sorts `findings` by kind and worth, and numbers those of each kind. `length` is that of the stream, in ticks.
fn ranked(findings: Vec<Finding>, destinations: &[NameId], length: f64, dictionary: &Dictionary) -> Vec<Finding> {
    let kind = |finding: &Finding| finding.test.observation.kind();
    let ends = |test: &Candidate| {
        let [src, dst, _] = dictionary.reader().edge(test.key[test.key.len() - 1]);
        [if dictionary.directed { dst } else { src }, dst]
    };
    let periodic = findings.iter().filter(|finding| kind(finding) == FindingKind::Periodic);
    let mut fan_in: HashMap<NameId, u32> =
        periodic.flat_map(|finding| ends(&finding.test)).map(|node| (node, 0)).collect();
    for node in destinations {
        if let Some(count) = fan_in.get_mut(node) {
            *count = count.saturating_add(1);
        }
    }
    let facts = |finding: &Finding| {
        let Candidate { observation, ln_p, ref key, .. } = finding.test;
        let counts = (kind(finding) == FindingKind::Periodic).then(|| ends(&finding.test).map(|node| fan_in[&node]));
        RankFacts { observation, ln_p, size: key.len(), fan_in: counts.map_or(0, |[src, dst]| src.min(dst)) }
    };
    let scores = scores(&findings.iter().map(facts).collect::<Vec<_>>(), length);
    let mut order: Vec<_> = (findings.iter().zip(scores).zip(0_usize..))
        .map(|((finding, score), at)| ((kind(finding), -score as i64, finding.test.state.first), at))
        .collect();
    order.sort_unstable();
    // Keys differ from run to run, so only the text can settle a tie.
    for tie in order.chunk_by_mut(|a, b| a.0 == b.0) {
        tie.sort_by_cached_key(|&(_, at)| dictionary.text(&findings[at].test.key));
    }
    let (mut unplaced, mut counts) = (findings.into_iter().map(Some).collect::<Vec<_>>(), [0; FindingKind::ALL.len()]);
    let place = |finding: Finding| {
        let count = &mut counts[kind(&finding) as usize];
        *count += 1;
        Finding { rank: *count, ..finding }
    };
    order.into_iter().filter_map(|(_, at)| unplaced[at].take()).map(place).collect()
}
