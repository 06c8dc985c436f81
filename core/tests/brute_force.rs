//! Mining and aggregation, held to the definitions on small random streams.

use std::collections::BTreeMap;
use std::sync::Arc;

use perennial_core::aggregate::merge::{HashShare, MergeTable};
use perennial_core::aggregate::partial::partial_aggregator;
use perennial_core::graph::dictionary::Dictionary;
use perennial_core::graph::update::Update;
use perennial_core::measure::persistence::Exponents;
use perennial_core::mining::extractor::{ExtractionMode, Extractor};
use perennial_core::mining::occurrences::OccurrenceBuffer;
use perennial_core::mining::params::{MiningParams, NodeView};
use perennial_core::time::clock::Clock;
use perennial_core::time::interval::{Duration, Interval};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use definitions::{Edge, Occurrence, ends, measure, occurrences, streams, views};
use perennial_core::mining::estimate::Sample;

#[expect(dead_code, reason = "the engine's tests use the rest")]
mod definitions;

/// The number of occurrences of each snippet at each time.
type Counts = BTreeMap<(String, i64), u64>;

fn params(max_size: usize, max_duration: i64, view: &str) -> MiningParams {
    let view = match view {
        "id" => NodeView::Id,
        "label" => NodeView::Label,
        _ => NodeView::Order,
    };
    let (max_duration, clock) = (Duration::Ticks(max_duration as u64), Clock::WHOLE_NUMBERS);
    MiningParams { max_size, max_duration, view, hub_limit: u64::MAX, clock, interval: Interval::default() }
}

/// The stream in order, with each run of equal rows as one update.
fn updates(edges: &[Edge], view: NodeView, dictionary: &Dictionary) -> Vec<Update> {
    let (mut edges, mut updates) = (edges.to_vec(), Vec::<Update>::new());
    edges.sort();
    let name = |text: &str| dictionary.names.write().intern(text);
    for edge in edges {
        let mut kind = dictionary.rel_number(name(edge.rel)) << 1 | u32::from(edge.op < 0);
        if view == NodeView::Label {
            kind = dictionary.edge_number([name(edge.labels[0]), name(edge.labels[1]), kind]);
        }
        let update = Update { ts: edge.ts, seq: 0, src: name(edge.src), dst: name(edge.dst), kind, count: 1 };
        if !updates.last_mut().is_some_and(|last| last.absorb(&update)) {
            updates.push(update);
        }
    }
    updates
}

/// Shows each buffer of occurrences to `take`.
fn mine(
    edges: &[Edge],
    params: &MiningParams,
    mode: ExtractionMode,
    dictionary: &Arc<Dictionary>,
    mut take: impl FnMut(&OccurrenceBuffer),
) {
    let (mut extractor, mut buffer) =
        (Extractor::new(params, mode, Arc::clone(dictionary)), OccurrenceBuffer::default());
    for update in updates(edges, params.view, dictionary) {
        extractor.begin(&update, &mut buffer).unwrap();
        let mut is_done = false;
        while !is_done {
            is_done = extractor.resume(&mut buffer);
            take(&buffer);
            buffer.clear();
        }
    }
}

fn mined_counts(edges: &[Edge], params: &MiningParams, mode: ExtractionMode) -> Counts {
    let (dictionary, mut counts) = (Arc::<Dictionary>::default(), Counts::new());
    mine(edges, params, mode, &dictionary, |buffer| {
        for record in buffer.iter() {
            *counts.entry((dictionary.text(record.key), record.ts)).or_default() += record.count;
        }
    });
    counts
}

fn counts_of(occurrences: Vec<Occurrence>) -> Counts {
    let mut counts = Counts::new();
    for occurrence in occurrences {
        *counts.entry((occurrence.snippet, occurrence.ts)).or_default() += 1;
    }
    counts
}

fn seeded() -> Config {
    Config { cases: 150, rng_seed: RngSeed::Fixed(2020), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn listed_occurrences_are_the_connected_sets(
        edges in streams(16), max_size in 1..=5_usize, max_duration in 0..12_i64, view in views(),
    ) {
        let (dictionary, mut listed) = (Arc::<Dictionary>::default(), Vec::new());
        mine(&edges, &params(max_size, max_duration, view), ExtractionMode::Rows, &dictionary, |buffer| {
            for record in buffer.iter() {
                let row = (dictionary.text(record.key), record.ts, record.key.len(), record.ts - record.first_ts);
                listed.extend(std::iter::repeat_n(row, record.count as usize));
            }
        });
        let expected = occurrences(&edges, max_size, max_duration, view).into_iter();
        let mut expected: Vec<_> = expected.map(|one| (one.snippet, one.ts, one.size, one.duration)).collect();
        listed.sort();
        expected.sort();
        prop_assert_eq!(listed, expected);
    }

    #[test]
    fn counted_motifs_are_the_connected_sets(edges in streams(40), max_size in 1..=3_usize, max_duration in 0..25_i64) {
        let counted = mined_counts(&edges, &params(max_size, max_duration, "order"), ExtractionMode::Motifs);
        prop_assert_eq!(counted, counts_of(occurrences(&edges, max_size, max_duration, "order")));
    }

    #[test]
    fn merged_states_give_the_measure(
        edges in streams(30), size in 1..=3_usize, max_duration in 0..8_i64, view in views(), chunk in 1..9_usize,
    ) {
        let (params, dictionary) = (params(size, max_duration, view), Arc::<Dictionary>::default());
        let mut aggregator = partial_aggregator(size, params.clock, Arc::default());
        let mut buffers = 0;
        mine(&edges, &params, ExtractionMode::for_counts(&params), &dictionary, |buffer| {
            aggregator.add(buffer.records(size));
            buffers += 1;
            if buffers % chunk == 0 {
                aggregator.flush();
            }
        });
        aggregator.flush();
        let mut table = MergeTable::new(size, HashShare::ALL, params.clock, 0);
        table.absorb(&aggregator.writer().take().0);
        let merged = table.finish();

        let mut times = BTreeMap::<String, Vec<i64>>::new();
        for occurrence in occurrences(&edges, size, max_duration, view).into_iter().filter(|one| one.size == size) {
            times.entry(occurrence.snippet).or_default().push(occurrence.ts);
        }
        prop_assert_eq!(merged.states.len(), times.len());
        let (since, until) = ends(&edges);
        for (row, state) in merged.states.iter().enumerate() {
            let parts = state.components(params.clock, (until - since) as f64);
            let found = [parts.w, parts.f, parts.s, parts.persistence(Exponents::ONES)];
            let expected = measure(&times[&dictionary.text(merged.key(row))], since, until);
            let is_close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9);
            prop_assert!(is_close,  "{found:?} is not {expected:?}");
        }
    }
}

/// Short streams never make the window clear out its dead entries, nor a node busy enough for prefix counts.
#[test]
fn a_long_stream_with_a_busy_node_matches() {
    const NODES: [&str; 12] = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"];
    let edge = |row: u64| {
        let bits = perennial_core::hash::hash(&[row]) as usize;
        let src = if bits.is_multiple_of(4) { NODES[(bits >> 8) % 12] } else { "hub" };
        // Every 500 rows, time slows down for 60 of them, and the window fills.
        let ts = row / 500 * 10_000 + (row % 500).saturating_sub(60) * 7 + row % 500 / 6;
        Edge { ts: ts as i64, seq: None, src, dst: NODES[(bits >> 16) % 12], rel: "", op: 1, labels: ["x"; 2] }
    };
    let edges: Vec<Edge> = (0..1600).map(edge).collect();
    let expected = counts_of(occurrences(&edges, 3, 12, "order"));
    for mode in [ExtractionMode::Counts, ExtractionMode::Motifs] {
        assert!(mined_counts(&edges, &params(3, 12, "order"), mode) == expected, "{mode:?}");
    }
}

#[test]
fn estimates_are_near_the_truth_and_their_bounds_hold() {
    let names: Vec<&'static str> = (0..60).map(|number| &*format!("n{number}").leak()).collect();
    // Few nodes make snippets repeat, and many make them rare. Low numbers are the busy nodes.
    for (nodes, max_size, max_duration, view) in
        [(4, 3, 25, "id"), (60, 3, 40, "id"), (12, 5, 12, "id"), (12, 5, 12, "order")]
    {
        let edge = |row: u64| {
            let node = |salt| {
                names[(0..2).map(|draw| perennial_core::hash::hash(&[row, salt, draw]) % nodes).min().unwrap() as usize]
            };
            Edge { ts: row as i64, seq: None, src: node(0), dst: node(1), rel: "", op: 1, labels: ["x"; 2] }
        };
        let edges: Vec<Edge> = (0..700).map(edge).collect();
        let (params, dictionary) = (params(max_size, max_duration, view), Arc::<Dictionary>::default());
        let mut counts = BTreeMap::<Vec<u64>, u64>::new();
        mine(&edges, &params, ExtractionMode::Counts, &dictionary, |buffer| {
            for record in buffer.iter().filter(|record| record.key.len() > 1) {
                *counts.entry(record.key.to_vec()).or_default() += record.count;
            }
        });
        let occurrences = counts.values().sum::<u64>() as f64;
        let bytes =
            counts.iter().map(|(key, &count)| 8 * key.len() + if count > 1 { 48 } else { 8 }).sum::<usize>() as f64;

        let sample = Sample::new(updates(&edges, params.view, &dictionary), &params, dictionary);
        let estimate = sample.estimate(max_size, params.max_duration, 3000);
        let context = format!("{estimate:?} for {occurrences} occurrences in {bytes} bytes");
        assert!((0.8..1.25).contains(&(estimate.occurrences / occurrences)), "{context}");
        assert!(estimate.min_bytes <= bytes && bytes <= estimate.max_bytes * 1.5, "{context}");
        assert!(view != "id" || estimate.min_bytes >= 0.5 * bytes, "{context}");
    }
}

#[test]
fn motifs_counted_in_a_long_window_are_those_that_are_listed() {
    const NODES: [&str; 12] = ["a", "a", "a", "b", "b", "c", "d", "e", "f", "g", "h", "i"];
    let mut rng = perennial_core::anomaly::rng::SeededRng::new(3);
    for types in [1, 2, 3, 5] {
        let mut edges = Vec::new();
        for ts in 0..1300 {
            let [src, dst] = [(); 2].map(|()| NODES[rng.below(NODES.len())]);
            // Further edge types come in the course of the stream.
            let rel = ["", "p", "q", "r", "s"][rng.below(types.min(1 + ts / 200))];
            let edge =
                Edge { ts: (ts / 2 + 100 * (ts / 450)) as i64, seq: None, src, dst, rel, op: 1, labels: ["", ""] };
            edges.extend(std::iter::repeat_n(edge, 1 + rng.below(10) / 8 * 2));
        }
        let counts = |mode| {
            let (dictionary, mut counts) = (Arc::<Dictionary>::default(), BTreeMap::<_, u64>::new());
            mine(&edges, &params(3, 20, "order"), mode, &dictionary, |buffer| {
                for record in buffer.iter() {
                    *counts.entry((record.ts, record.key.to_vec())).or_default() += record.count;
                }
            });
            counts
        };
        assert!(counts(ExtractionMode::Motifs) == counts(ExtractionMode::Counts), "{types} types");
    }
}
