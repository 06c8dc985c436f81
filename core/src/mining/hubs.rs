//! Refusing a runaway query before it has done the work.
//!
//! Any `k` of a node's `d` updates in the window are an occurrence, so the node makes at least
//! C(d, k) of them. The limit on that number is a limit on `d`, which is cheap to check ahead.

use hashbrown::HashSet;

use super::extractor::ExtractionMode;
use super::params::MiningParams;
use super::window::{Slot, Window};
use crate::error::{CoreError, Result};
use crate::graph::dictionary::Dictionary;

/// Refuses a window in which one node would make more occurrences than the hub limit allows.
#[derive(Debug, Clone, Copy)]
pub struct HubGuard {
    mode: ExtractionMode,
    /// The least number of updates at one node that is refused.
    pub too_many: u64,
}

/// The most sets of one size up to `max_size` among `updates`.
fn subsets(updates: u64, max_size: usize) -> f64 {
    let size = (max_size as u64).min(updates / 2);
    (0..size).fold(1.0, |ways, taken| ways * (updates - taken) as f64 / (taken + 1) as f64)
}

impl HubGuard {
    /// Finds by bisection how many updates at one node pass the hub limit of `params`.
    pub fn new(params: &MiningParams, mode: ExtractionMode) -> Self {
        let (mut allowed, mut too_many) = (0, 1 << 40);
        while allowed + 1 < too_many {
            let middle = u64::midpoint(allowed, too_many);
            if subsets(middle, params.max_size) > params.hub_limit as f64 {
                too_many = middle;
            } else {
                allowed = middle;
            }
        }
        Self { mode, too_many }
    }

    /// Whether any window could be refused, given the edge types seen so far.
    pub fn can_refuse(&self, dictionary: &Dictionary) -> bool {
        self.mode != ExtractionMode::Motifs || 2 * dictionary.rels.read().len() as u64 >= self.too_many
    }

    /// The number that the work at a node grows with. A run of equal updates counts once when only counts are
    /// wanted, and in counted motifs so do all updates of one edge type.
    fn load(&self, window: &Window, slot: Slot) -> u64 {
        let node = window.node(slot);
        match self.mode {
            ExtractionMode::Rows => node.updates,
            ExtractionMode::Motifs if u64::from(node.entries) >= self.too_many => {
                window.at(slot).map(|(_, entry)| entry.kind).collect::<HashSet<_>>().len() as u64
            }
            _ => node.entries.into(),
        }
    }

    /// Fails if either node of the window's newest entry is past the hub limit.
    pub fn check(&self, window: &Window, dictionary: &Dictionary) -> Result<()> {
        let newest = window.entry(window.newest());
        let Some(&slot) = newest.ends.iter().find(|&&slot| self.load(window, slot) >= self.too_many) else {
            return Ok(());
        };
        let node = window.node(slot);
        Err(CoreError::HubLimit { node: dictionary.names.read().text(node.id), updates: node.updates, ts: newest.ts })
    }
}
