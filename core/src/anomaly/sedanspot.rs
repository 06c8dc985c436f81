//! SedanSpot (Eswaran and Faloutsos 2018): how much an edge brings its nodes closer in a sample of the stream.

use std::collections::BinaryHeap;

use super::evidence::StreamStats;
use super::rng::SeededRng;

/// The number of edges in the sample. It is a round value that bounds memory.
const SAMPLE: usize = 10_000;
/// The number of random walks in one estimate of closeness. It is a round value that trades noise for time.
const WALKS: usize = 50;
/// The chance that a walk ends at each step. It is the customary value of PageRank.
const RESTART: f64 = 0.15;

/// The bits of a positive float, which sort as it does, and an edge. The lowest keys are kept.
type Keyed = (u64, [u32; 2]);

/// The state of the `sedanspot` method.
#[derive(Debug, Clone)]
pub struct SedanSpot {
    pub(super) sample: BinaryHeap<Keyed>,
    /// The sample's destinations, by source.
    pub(super) out: Vec<Vec<u32>>,
    /// The edges at the current time. They join the sample once it is known how many there are.
    pub(super) waiting: BinaryHeap<Keyed>,
    pub(super) arrived: u64,
    pub(super) time_before: f64,
    pub(super) rng: SeededRng,
}

impl SedanSpot {
    /// An empty sample whose random choices follow from `seed`.
    pub fn new(seed: u64) -> Self {
        let (sample, out, waiting) = Default::default();
        Self { sample, out, waiting, arrived: 0, time_before: 0.0, rng: SeededRng::new(seed) }
    }

    /// Offers the latest edge to the sample, and returns how much it raises the share of steps that walks from
    /// its source spend at its destination. The score is 0 until the sample is full.
    pub fn score(&mut self, stats: &StreamStats) -> f64 {
        if stats.step > 0.0 {
            self.sample_waiting(stats.step);
        }
        let edge = stats.nodes.map(|node| node as u32);
        self.out.resize(self.out.len().max(stats.nodes[0].max(stats.nodes[1]) + 1), Vec::new());
        // An exponential draw divided by the weight gives a weighted sample.
        self.waiting.push(((-(1.0 - self.rng.share()).ln()).abs().to_bits(), edge));
        self.arrived += 1;
        if self.waiting.len() > SAMPLE {
            self.waiting.pop();
        }
        if self.sample.len() < SAMPLE {
            return 0.0;
        }
        let before = self.share_of_steps(edge);
        self.out[stats.nodes[0]].push(edge[1]);
        let after = self.share_of_steps(edge);
        self.out[stats.nodes[0]].pop();
        (after - before).max(0.0)
    }

    fn sample_waiting(&mut self, step: f64) {
        // The stream's first time has none before it, so the gap after it stands in.
        let time = if self.time_before > 0.0 { self.time_before } else { step };
        let weight = time / std::mem::take(&mut self.arrived) as f64;
        self.time_before = step;
        for (draw, edge) in std::mem::take(&mut self.waiting).into_sorted_vec() {
            let key = (f64::from_bits(draw) / weight).to_bits();
            if self.sample.len() == SAMPLE && self.sample.peek().is_some_and(|worst| worst.0 <= key) {
                break;
            }
            self.sample.push((key, edge));
            self.out[edge[0] as usize].push(edge[1]);
            if self.sample.len() > SAMPLE
                && let Some((_, dropped)) = self.sample.pop()
            {
                unlink(&mut self.out, dropped);
            }
        }
    }

    fn share_of_steps(&mut self, [src, dst]: [u32; 2]) -> f64 {
        let (mut steps, mut visits) = (0_u32, 0_u32);
        for _ in 0..WALKS {
            let mut node = src;
            loop {
                steps += 1;
                visits += u32::from(node == dst);
                let (onward, bits) = (&self.out[node as usize], self.rng.bits());
                if onward.is_empty() || (bits as u32) < (RESTART * f64::from(u32::MAX)) as u32 {
                    break;
                }
                node = onward[(((bits >> 32) * onward.len() as u64) >> 32) as usize];
            }
        }
        f64::from(visits) / f64::from(steps)
    }

    /// Drops every edge that touches one of `nodes`, which is sorted.
    pub fn forget(&mut self, nodes: &[usize]) {
        let is_kept = |edge: &[u32; 2]| edge.iter().all(|&node| nodes.binary_search(&(node as usize)).is_err());
        self.waiting.retain(|(_, edge)| is_kept(edge));
        let (kept, dropped): (Vec<Keyed>, _) = self.sample.drain().partition(|(_, edge)| is_kept(edge));
        self.sample = kept.into();
        let mut dropped: Vec<Keyed> = dropped;
        // A heap's inner order may differ after a restart.
        dropped.sort_unstable();
        for (_, edge) in dropped {
            unlink(&mut self.out, edge);
        }
    }
}

fn unlink(out: &mut [Vec<u32>], [src, dst]: [u32; 2]) {
    let onward = &mut out[src as usize];
    if let Some(at) = onward.iter().position(|&node| node == dst) {
        onward.swap_remove(at);
    }
}
