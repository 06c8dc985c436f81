//! The sentence that gives the evidence for a finding.

use perennial_core::chance::beat::Beat;
use perennial_core::chance::kinds::Observation;
use perennial_core::measure::persistence::PersistenceState;
use perennial_core::time::clock::Tick;
use perennial_io::message::{beat_in_words, counted, length_in_words, rounded};

use crate::operators::options::Spec;

/// Words what a test saw of the snippet with `state`, in a stream that runs from `since` to `until`.
pub fn why(observation: Observation, state: &PersistenceState, (since, until): (Tick, Tick), spec: &Spec) -> String {
    let (clock, is_seconds) = (spec.clock, spec.ts_type.is_temporal());
    let length = |ticks: f64| length_in_words(clock.in_units(ticks), is_seconds);
    let between = |from: Tick, to: Tick| length(clock.ticks_between(from, to));
    let present = || format!("{} in {}", counted(state.frequency, "occurrence"), between(state.first, state.last));
    match observation {
        Observation::Periodic(beat) => {
            let beat = Beat { period: clock.in_units(beat.period), ..beat };
            beat_in_words(beat, clock.units_between(state.first, state.last), is_seconds)
        }
        Observation::Subtle { occupied, periods, expected } => format!(
            "in {} of the stream's {} equal periods, where chance would give {} at most",
            rounded(occupied),
            rounded(periods),
            rounded(expected.round())
        ),
        Observation::Bursty { inside, all, length: ticks, expected } => {
            let noun = if all as u64 == state.frequency { "occurrences" } else { "episodes" };
            let share = if inside == all { "all".into() } else { format!("{} of its", rounded(inside)) };
            let when = if ticks == 0.0 { "at one time".into() } else { format!("within {}", length(ticks)) };
            let by_chance = if expected < 1.0 { "under 1".into() } else { rounded(expected.round()) };
            format!("{share} {} {noun} {when}, where chance would put {by_chance}", rounded(all))
        }
        Observation::Opened => format!("absent for the first {}, then {}", between(since, state.first), present()),
        Observation::Vanished => format!("{}, then absent for the last {}", present(), between(state.last, until)),
    }
}
