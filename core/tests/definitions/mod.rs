//! The definitions, written out as plainly as can be, and small random streams to try them on.

use proptest::prelude::*;

/// The fields are in stream order.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    pub ts: i64,
    pub seq: Option<usize>,
    pub src: &'static str,
    pub dst: &'static str,
    pub rel: &'static str,
    pub op: i32,
    pub labels: [&'static str; 2],
}

/// In no order, with ties, repeats, self-loops and deletions. Half of the streams have a `seq`.
pub fn streams(most_rows: usize) -> impl Strategy<Value = Vec<Edge>> {
    let pick = |names: &'static [&'static str]| prop::sample::select(names);
    let (node, label) = (|| pick(&["a", "7", "007", "10", "Clark \"St\"", "é"]), || pick(&["x", "x", "y z"]));
    let edge = (0..25_i64, node(), node(), pick(&["", "", "", "re", "5"]), 0..5, label(), label(), 0..8_usize);
    (prop::collection::vec(edge, 1..most_rows), any::<bool>()).prop_map(|(rows, has_seq)| {
        let repeated = rows.into_iter().flat_map(|(ts, src, dst, rel, op, from, to, repeats)| {
            let edge = Edge { ts, seq: None, src, dst, rel, op: if op == 0 { -1 } else { 1 }, labels: [from, to] };
            vec![edge; repeats.saturating_sub(4).max(1)]
        });
        repeated.enumerate().map(|(row, edge)| Edge { seq: has_seq.then_some(row * 37 % 101), ..edge }).collect()
    })
}

fn name(text: &str) -> String {
    let is_bare = text
        .chars()
        .all(|character| !character.is_ascii() || character.is_alphanumeric() || "_.:/".contains(character));
    if is_bare && !text.is_empty() { text.into() } else { format!("\"{}\"", text.replace('"', "\"\"")) }
}

pub fn text(set: &[&Edge], view: &str) -> String {
    let mut seen = Vec::new();
    let mut shown = |node: &'static str, label: &str| {
        seen.extend((!seen.contains(&node)).then_some(node));
        match view {
            "id" => name(node),
            "label" => name(label),
            _ => seen.iter().position(|known| *known == node).unwrap().to_string(),
        }
    };
    let update = |edge: &&Edge| {
        let (sign, rel) = (
            if edge.op < 0 { "!" } else { "" },
            if edge.rel.is_empty() { String::new() } else { format!("-[{}]", name(edge.rel)) },
        );
        format!("{sign}{}{rel}->{}", shown(edge.src, edge.labels[0]), shown(edge.dst, edge.labels[1]))
    };
    set.iter().map(update).collect::<Vec<_>>().join("; ")
}

fn is_connected(set: &[&Edge]) -> bool {
    let mut nodes = vec![set[0].src];
    for edge in set.iter().cycle().take(set.len() * set.len()) {
        if nodes.contains(&edge.src) || nodes.contains(&edge.dst) {
            nodes.extend([edge.src, edge.dst]);
        }
    }
    set.iter().all(|edge| nodes.contains(&edge.src))
}

pub struct Occurrence {
    pub snippet: String,
    pub ts: i64,
    pub size: usize,
    pub duration: i64,
    /// The place in the stream of the update that completes it.
    pub update: usize,
    /// The places in the stream of all its updates.
    pub members: Vec<usize>,
}

/// Tries every set of updates.
pub fn occurrences(edges: &[Edge], max_size: usize, max_duration: i64, view: &str) -> Vec<Occurrence> {
    let mut stream: Vec<&Edge> = edges.iter().collect();
    stream.sort();
    let (mut sets, mut found): (Vec<Vec<usize>>, _) = ((0..stream.len()).map(|at| vec![at]).collect(), Vec::new());
    while let Some(members) = sets.pop() {
        let (set, update): (Vec<&Edge>, _) =
            (members.iter().map(|&at| stream[at]).collect(), members[members.len() - 1]);
        let (first, ts) = (set[0].ts, stream[update].ts);
        if is_connected(&set) {
            let (snippet, members) = (text(&set, view), members.clone());
            found.push(Occurrence { snippet, ts, size: set.len(), duration: ts - first, update, members });
        }
        let later =
            (update + 1..stream.len()).filter(|&at| members.len() < max_size && stream[at].ts - first <= max_duration);
        sets.extend(later.map(|at| [&members[..], &[at]].concat()));
    }
    found
}

/// W, F, S and P, with exponents of 1.
pub fn measure(times: &[i64], since: i64, until: i64) -> [f64; 4] {
    let mut distinct = times.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    let span = (distinct[distinct.len() - 1] - distinct[0]) as f64;
    let shares: Vec<f64> = distinct.windows(2).map(|pair| (pair[1] - pair[0]) as f64 / span).collect();
    let entropy: f64 = shares.iter().map(|share| -share * share.log2()).sum();
    let s = if shares.len() > 1 { 1.0 + entropy / (shares.len() as f64).log2() } else { 1.0 };
    let (w, f) = ((span + 1.0) / (until - since + 1) as f64, (times.len() as f64 + 1.0).log10());
    [w, f, s, w * f * s]
}

pub fn ends(edges: &[Edge]) -> (i64, i64) {
    (edges.iter().map(|edge| edge.ts).min().unwrap(), edges.iter().map(|edge| edge.ts).max().unwrap())
}

pub fn views() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&["id", "label", "order"][..])
}
