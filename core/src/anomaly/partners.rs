//! How many partners each node has had, and how surprising that makes an edge.

use super::evidence::StreamStats;

/// The counts of one node. A partner counts once for each snippet of one update that joins the two.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NodePartners {
    /// The updates of which it was the source.
    pub(super) sent: u64,
    pub(super) destinations: u32,
    pub(super) sources: u32,
}

/// The partners of every node, by the node's number.
#[derive(Debug, Clone, Default)]
pub struct Partners {
    pub(super) nodes: Vec<NodePartners>,
}

impl Partners {
    /// Counts the current update, whose edge is new or not.
    #[inline]
    pub fn record(&mut self, stats: &StreamStats, is_new: bool) {
        let [src, dst] = stats.nodes;
        if src.max(dst) >= self.nodes.len() {
            self.nodes.resize(src.max(dst) + 1, NodePartners::default());
        }
        self.nodes[src].sent += 1;
        if is_new {
            self.nodes[src].destinations = self.nodes[src].destinations.saturating_add(1);
            self.nodes[dst].sources = self.nodes[dst].sources.saturating_add(1);
        }
    }

    /// How surprising the current update is, if its source keeps finding destinations that few others use, as a scanner
    /// or a spammer does. It is the ratio of their partners, times the share of new ones in what the source has sent.
    /// The surprise is its logarithm.
    #[inline]
    pub fn ratio(&self, stats: &StreamStats) -> f64 {
        let [source, destination] = stats.nodes.map(|node| self.nodes[node]);
        let squared = f64::from(source.destinations).powi(2);
        let usual = source.sent as f64 * f64::from(destination.sources.max(1));
        squared / usual
    }

    /// Clears the counts of `nodes`, whose numbers will be given out again.
    pub fn forget(&mut self, nodes: &[usize]) {
        for &node in nodes {
            if let Some(counts) = self.nodes.get_mut(node) {
                *counts = NodePartners::default();
            }
        }
    }
}
