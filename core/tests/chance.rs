//! The tests of chance on seeded streams: honest where there is nothing to find, and keen where there is.

use perennial_core::anomaly::rng::SeededRng;
use perennial_core::chance::beat::BeatSearch;
use perennial_core::chance::kinds::{FindingKind, NullModel, Observation, Tester};
use perennial_core::chance::rhythm::rhythm;
use perennial_core::chance::stream_times::{TimeCount, TimeSampler};
use perennial_core::time::clock::{Clock, Tick};

const CLOCK: Clock = Clock::WHOLE_NUMBERS;
/// Times are in milliseconds.
const MINUTE: Tick = 60_000;
const DAY: Tick = 1440 * MINUTE;

fn runs(mut ticks: Vec<Tick>) -> Vec<TimeCount> {
    ticks.sort_unstable();
    ticks.chunk_by(|a, b| a == b).map(|tied| (tied[0], tied.len() as u64)).collect()
}

/// What the tests say of each snippet, in the stream that they make together.
fn tested(snippets: &[Vec<Tick>], wanted: f64) -> Vec<Vec<(Observation, f64)>> {
    let (all, mut sampler) = (runs(snippets.concat()), TimeSampler::new(CLOCK));
    sampler.extend(&all);
    let updates = sampler.finish(all[0].0);
    let mut tester = Tester::new(NullModel { clock: CLOCK, origin: all[0].0, updates: &updates, larger: None }, wanted);
    let test = |ticks: &Vec<Tick>| {
        let mut seen = Vec::new();
        assert!(tester.test(&runs(ticks.clone()), |observation, ln_p| seen.push((observation, ln_p.exp()))));
        seen
    };
    snippets.iter().map(test).collect()
}

fn within(rng: &mut SeededRng, length: Tick) -> Tick {
    (rng.share() * length as f64) as Tick
}

/// A way to draw the time of a row, which does not depend on its edge.
type Draw = fn(&mut SeededRng) -> Tick;

const STREAMS: [(&str, Draw); 7] = [
    ("even", |rng| within(rng, 30 * DAY)),
    ("a clock in hours", |rng| within(rng, 720) * 60 * MINUTE),
    ("a clock in days", |rng| within(rng, 30) * DAY),
    ("office hours", |rng| within(rng, 30) * DAY + within(rng, DAY / 6) + within(rng, DAY / 6)),
    ("a pulse each hour", |rng| within(rng, 720) * 60 * MINUTE + within(rng, 2000)),
    ("growing", |rng| within(rng, 30 * DAY).max(within(rng, 30 * DAY)).max(within(rng, 30 * DAY))),
    ("half in a flood", |rng| if rng.share() < 0.5 { 9 * DAY + within(rng, MINUTE) } else { within(rng, 30 * DAY) }),
];

fn assert_conservative(name: &str, p_values: &[f64], tests: usize) {
    for level in [0.001, 0.01, 0.05, 0.2] {
        let (passed, expected) = (p_values.iter().filter(|&&p| p <= level).count() as f64, level * tests as f64);
        assert!(passed <= expected + 3.0 * expected.sqrt(), "{name}: {passed} of {tests} are below {level}");
    }
}

#[test]
fn p_values_are_uniform_or_conservative_on_random_streams() {
    for (seed, (name, draw)) in STREAMS.into_iter().enumerate() {
        let mut rng = SeededRng::new(seed as u64);
        let counts = [(5, 600), (8, 400), (30, 300), (300, 60), (5000, 4)];
        let counts = counts.into_iter().flat_map(|(rows, snippets)| std::iter::repeat_n(rows, snippets));
        let snippets: Vec<Vec<Tick>> = counts.map(|rows| (0..rows).map(|_| draw(&mut rng)).collect()).collect();
        let outcomes = tested(&snippets, 0.2).concat();
        for kind in FindingKind::ALL {
            let p_values: Vec<f64> = outcomes.iter().filter(|(seen, _)| seen.kind() == kind).map(|&(_, p)| p).collect();
            assert_conservative(&format!("{name}, {}", kind.name()), &p_values, snippets.len());
            assert!(p_values.iter().all(|&p| p > 1e-5), "{name}, {}", kind.name());
        }
    }
}

#[test]
fn edges_that_share_evenly_spaced_rows_at_random_are_no_findings() {
    let mut rng = SeededRng::new(1);
    for edges in [1, 2, 3, 20] {
        let mut snippets = vec![Vec::new(); edges];
        for row in 0..4000 {
            snippets[rng.below(edges)].push(row * 10);
        }
        assert_eq!(tested(&snippets, 0.001).concat(), []);
    }
}

#[test]
fn the_chance_of_a_rhythm_is_conservative_on_fine_and_coarse_clocks() {
    let (mut rng, mut search) = (SeededRng::new(2), BeatSearch::default());
    for (rows, steps) in [(4, DAY), (6, 6), (10, 40), (12, 12), (40, DAY), (100, 50), (100, 300), (400, 30)] {
        let mut chance = |_| {
            let mut ticks: Vec<Tick> = (0..rows).map(|_| within(&mut rng, steps) * MINUTE).collect();
            ticks.sort_unstable();
            rhythm(CLOCK, &ticks, &mut search).map_or(1.0, |(_, ln_p)| ln_p.exp())
        };
        assert_conservative(&format!("{rows} in {steps}"), &(0..400).map(&mut chance).collect::<Vec<_>>(), 400);
    }
}

/// The findings, at a p-value that would pass among thousands of tests, of `ticks` in a random stream of two days.
fn planted(ticks: Vec<Tick>) -> Vec<Observation> {
    let mut rng = SeededRng::new(3);
    let others = (0..20_000).map(|_| within(&mut rng, 2 * DAY)).collect();
    tested(&[ticks, others], 1e-6).swap_remove(0).into_iter().map(|(seen, _)| seen).collect()
}

#[test]
fn a_beat_is_found_despite_its_flaws() {
    let mut rng = SeededRng::new(4);
    for (jitter, missed) in [(0.0, 0.0), (0.1, 0.3), (0.25, 0.1), (0.5, 0.3)] {
        let (mut calls, mut at) = (Vec::new(), 0);
        while at < 2 * DAY {
            calls.extend(Some(at).filter(|_| rng.share() >= missed));
            at += (5.0 * MINUTE as f64 * (1.0 + jitter * (2.0 * rng.share() - 1.0))) as Tick;
        }
        let shapes: [(&str, Vec<Tick>); 5] = [
            ("steady", calls.clone()),
            ("late", calls.iter().copied().filter(|&at| at > 3 * DAY / 2).collect()),
            ("office", calls.iter().copied().filter(|&at| at % DAY < DAY / 3).collect()),
            ("retries", calls.iter().flat_map(|&at| [at, at, at + within(&mut rng, 2000)]).collect()),
            ("mixed", calls.iter().copied().chain((0..calls.len() / 4).map(|_| within(&mut rng, 2 * DAY))).collect()),
        ];
        for (shape, ticks) in shapes {
            let Some(&Observation::Periodic(beat)) = planted(ticks).first() else { panic!("{shape}, jitter {jitter}") };
            assert!((beat.period / (5 * MINUTE) as f64 - 1.0).abs() < 0.02 + jitter / 4.0, "{shape}: {beat:?}");
            assert!((beat.jitter - jitter).abs() < 0.01 + jitter / 4.0, "{shape}: {beat:?}");
            assert!(shape != "retries" || beat.calls == calls.len() as u64);
        }
    }
}

#[test]
fn each_kind_is_found_where_it_was_planted() {
    let mut rng = SeededRng::new(5);
    let mut kinds = |from: Tick, length: Tick| {
        let ticks = (0..200).map(|_| from + within(&mut rng, length)).collect();
        planted(ticks).into_iter().map(Observation::kind).collect::<Vec<_>>()
    };
    assert_eq!(kinds(DAY, DAY), [FindingKind::Opened]);
    assert_eq!(kinds(0, DAY), [FindingKind::Vanished]);
    assert_eq!(kinds(DAY, MINUTE), [FindingKind::Bursty]);
    assert_eq!(kinds(0, 2 * DAY), []);
    let once_an_hour = (0..48).map(|hour| hour * DAY / 24 + within(&mut rng, DAY / 24)).collect();
    assert!(planted(once_an_hour).iter().any(|seen| seen.kind() == FindingKind::Subtle));
}

#[test]
fn a_call_in_parts_that_lie_far_apart_has_the_period_of_the_whole() {
    for minutes in [&[0, 10][..], &[0, 25], &[0, 13, 31]] {
        let ticks = (0..48).flat_map(|hour| minutes.iter().map(move |minute| (hour * 60 + minute) * MINUTE)).collect();
        let Some(&Observation::Periodic(beat)) = planted(ticks).first() else { panic!("{minutes:?}") };
        assert_eq!((beat.period, beat.calls), (60.0 * MINUTE as f64, 48), "{minutes:?}");
    }
}

#[test]
fn an_edge_that_sets_the_pulse_outside_a_flood_is_periodic_and_the_flood_is_not() {
    let (mut rng, mut at) = (SeededRng::new(6), 0);
    let mut call = |_| {
        at += [7200, 7200, 2800, 2800, 1000, 4000][rng.below(6)] + within(&mut rng, 40);
        at
    };
    let calls: Vec<Tick> = (0..6000).map(&mut call).collect();
    let others = (0..1500).map(|_| within(&mut rng, at)).collect();
    let flood = (0..14_000).map(|row| at / 3 + 3 * row).collect();
    let is_periodic =
        |seen: &Vec<(Observation, f64)>| seen.iter().any(|(seen, _)| seen.kind() == FindingKind::Periodic);
    let outcomes = tested(&[calls, others, flood], 1e-6);
    assert_eq!(outcomes.iter().map(is_periodic).collect::<Vec<_>>(), [true, false, false]);
}
