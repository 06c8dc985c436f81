//! The definitions that core is tested against, in the forms that SQL takes and gives.

use std::collections::BTreeMap;

pub use definitions::*;

use crate::support::Table;

#[path = "../../core/tests/definitions/mod.rs"]
mod definitions;

pub fn as_sql(edges: &[Edge]) -> String {
    let row = |Edge { ts, seq, src, dst, rel, op, labels: [from, to] }: &Edge| {
        format!(
            "({ts}, '{src}', '{dst}', '{rel}', {op}, '{from}', '{to}'{})",
            seq.map_or(String::new(), |seq| format!(", {seq}"))
        )
    };
    let (rows, seq): (Vec<_>, _) = (edges.iter().map(row).collect(), if edges[0].seq.is_some() { ", seq" } else { "" });
    format!("SELECT * FROM (VALUES {}) AS t(ts, src, dst, rel, op, src_label, dst_label{seq})", rows.join(", "))
}

pub fn row(snippet: &str, times: &[i64], since: i64, until: i64) -> Vec<String> {
    [snippet.into(), times.len().to_string()]
        .into_iter()
        .chain(measure(times, since, until).map(|value| format!("{value:?}")))
        .collect()
}

/// `snippet, frequency, w, f, s, p`, in order of snippet.
pub fn table(occurrences: &[Occurrence], since: i64, until: i64) -> Table {
    let mut times = BTreeMap::<&str, Vec<i64>>::new();
    occurrences.iter().for_each(|found| times.entry(&found.snippet).or_default().push(found.ts));
    times.into_iter().map(|(snippet, times)| row(snippet, &times, since, until)).collect()
}

/// The occurrences, with or without direction. Without, each has the least text of all ways to turn its updates.
pub fn turned(edges: &[Edge], mut found: Vec<Occurrence>, view: &str, directed: bool) -> Vec<Occurrence> {
    let mut stream = edges.to_vec();
    stream.sort();
    for occurrence in found.iter_mut().filter(|_| !directed) {
        let text_of = |turns: usize| {
            let mut set: Vec<Edge> = occurrence.members.iter().map(|&at| stream[at].clone()).collect();
            for (_, edge) in set.iter_mut().enumerate().filter(|(at, _)| turns >> at & 1 == 1) {
                (edge.src, edge.dst) = (edge.dst, edge.src);
                edge.labels.reverse();
            }
            text(&set.iter().collect::<Vec<_>>(), view).replace("]->", "]-").replace("->", "--")
        };
        occurrence.snippet = (0..1 << occurrence.size).map(text_of).min().unwrap();
    }
    found
}
