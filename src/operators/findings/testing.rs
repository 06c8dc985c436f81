//! The second step of `findings`: the tests, on the snippets of a few partitions at a time.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use futures::stream;
use parking_lot::Mutex;
use perennial_core::aggregate::merge::HashShare;
use perennial_core::aggregate::times::TimesTable;
use perennial_core::chance::kinds::{MIN_OCCURRENCES, NullModel, Observation, Tester};
use perennial_core::chance::stream_times::TimeCount;
use perennial_core::graph::dictionary::EdgeKey;
use perennial_core::graph::names::NameId;
use perennial_core::measure::logarithm::weigh;
use perennial_core::measure::persistence::PersistenceState;

use super::occurrences::AllOccurrences;
use crate::operators::options::{Spec, View};
use crate::operators::persistence::aggregation::merge_budget;
use crate::operators::persistence::segment;
use crate::runtime::context::ExecContext;
use crate::runtime::tasks::{Output, ResultStream, in_order, pause};

/// A test whose p-value is small enough before the correction.
pub struct Candidate {
    pub key: Box<[EdgeKey]>,
    /// The snippet's state. Its gaps are weighed only if `p` is wanted.
    pub state: PersistenceState,
    pub observation: Observation,
    pub ln_p: f64,
}

/// The outcome of testing some of the snippets.
#[derive(Default)]
pub struct Tested {
    pub candidates: Vec<Candidate>,
    /// How many snippets had enough occurrences to be tested.
    pub snippets: u64,
    /// The rows of an edge that has more times than half the rows of the stream, or else 0.
    pub most_rows: u64,
    /// The destination of every distinct edge, tested or not. Without direction, both its ends.
    pub destinations: Vec<NameId>,
}

/// The tests of all the snippets of a stream.
pub struct Testing {
    pub all: AllOccurrences,
    pub spec: Spec,
    /// The greatest p-value that can make a finding.
    pub fdr: f64,
    pub wants_p: bool,
    pub exec: ExecContext,
    /// Tables whose buffers have already grown to size.
    pub idle: Mutex<Vec<TimesTable>>,
}

impl Testing {
    /// Tests every snippet, on all threads.
    pub fn start(self: Arc<Self>) -> ResultStream<Tested> {
        let by_size = self.all.segments.iter().zip(1..);
        let tasks: Vec<_> = by_size
            .flat_map(|(segments, size)| segment::groups(segments).map(move |group| Ok((size, group))))
            .collect();
        // The progress bar gives the last half of its length to this step.
        let step = self.exec.monitor.done_and_expected().1 / tasks.len() as u64;
        self.exec.monitor.expect(step * tasks.len() as u64);
        in_order(stream::iter(tasks), self.exec.parallelism(), 1, move |(size, partitions), output| {
            let testing = Arc::clone(&self);
            async move {
                testing.test_partitions(size, partitions, output).await?;
                testing.exec.monitor.advance(step)
            }
        })
    }

    /// If the records outgrow the budget, they are taken one share of the hashes at a time.
    async fn test_partitions(&self, size: usize, partitions: Range<usize>, output: Output<Tested>) -> Result<()> {
        let (budget, memory) = (merge_budget(&self.exec), self.exec.reservation("the times of one snippet"));
        let (mut table, mut shares) = (self.idle.lock().pop().unwrap_or_default(), vec![HashShare::ALL]);
        'shares: while let Some(share) = shares.pop() {
            table.reset(size);
            for (at, segment) in self.all.segments[size - 1].iter().enumerate() {
                table.absorb(&segment.words(&partitions)?, share);
                // The tests take about as much again as the table.
                let excess = (2 * table.bytes()).saturating_sub(budget);
                if excess > 0 && table.keys().len() > size {
                    shares.extend(share.halves());
                    continue 'shares;
                }
                self.exec.reserve(&memory, excess, "test a shorter time with since and until")?;
                if at % 256 == 255 {
                    pause().await;
                }
            }
            output.send(self.test_table(size, &mut table)).await?;
            pause().await;
        }
        if memory.size() == 0 {
            self.idle.lock().push(table);
        }
        Ok(())
    }

    fn test_table(&self, size: usize, table: &mut TimesTable) -> Tested {
        let AllOccurrences { times, extent, dictionary, .. } = &self.all;
        let larger = (size > 1).then(|| (&times[size - 1], self.spec.max_duration));
        let null = NullModel { clock: self.spec.clock, origin: extent.0, updates: &times[0], larger };
        let (mut tester, mut tested) = (Tester::new(null, self.fdr), Tested::default());
        table.for_each(MIN_OCCURRENCES, |key, occurrences| {
            if size == 1 && occurrences.len() as f64 > times[0].rows / 2.0 {
                tested.most_rows = occurrences.iter().map(|&(_, count)| count).sum();
            }
            let state = std::cell::LazyCell::new(|| self.state_of(occurrences));
            tested.snippets += u64::from(tester.test(occurrences, |observation, ln_p| {
                tested.candidates.push(Candidate { key: key.into(), state: *state, observation, ln_p });
            }));
        });
        if size == 1 && self.spec.options.view != View::Order {
            let reader = dictionary.reader();
            for [src, dst, _] in table.keys().iter().map(|&edge_key| reader.edge(edge_key)) {
                tested.destinations.push(dst);
                if !dictionary.directed && src != dst {
                    tested.destinations.push(src);
                }
            }
        }
        tested
    }

    fn state_of(&self, occurrences: &[TimeCount]) -> PersistenceState {
        let (clock, mut state) = (self.spec.clock, PersistenceState::new(occurrences[0].0, 0));
        let mut gaps = [0.0; 128];
        for occurrences in occurrences.chunks(gaps.len()) {
            let gaps = &mut gaps[..occurrences.len()];
            for (gap, &(at, count)) in gaps.iter_mut().zip(occurrences) {
                *gap = state.advance(clock, at, count);
            }
            if self.wants_p {
                weigh(gaps);
                state.add_weight(gaps.iter().sum());
            }
        }
        state
    }
}
