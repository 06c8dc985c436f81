//! Refusing a runaway query before it has done the work.
//!
//! Any `k` of a node's `d` updates in the window are an occurrence, so the node makes at least
//! C(d, k) of them. The limit on that number is a limit on `d`, which is cheap to check ahead.

use arrow::array::Int64Array;
use arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result};
use hashbrown::HashSet;
use indicatif::HumanCount;
use perennial_core::graph::dictionary::Vocabulary;

use super::extractor::Detail;
use super::options::Spec;
use super::window::{Slot, Window};

#[derive(Debug, Clone, Copy)]
pub struct HubGuard {
    detail: Detail,
    /// The least `d` that is refused.
    pub too_many: u64,
}

/// The most sets of one size up to `max_size` among `updates`.
fn subsets(updates: u64, max_size: usize) -> f64 {
    let size = (max_size as u64).min(updates / 2);
    (0..size).fold(1.0, |ways, taken| ways * (updates - taken) as f64 / (taken + 1) as f64)
}

impl HubGuard {
    pub fn new(spec: &Spec, detail: Detail) -> Self {
        let (mut allowed, mut too_many) = (0, 1 << 40);
        while allowed + 1 < too_many {
            let middle = u64::midpoint(allowed, too_many);
            match subsets(middle, spec.options.max_size) > spec.options.hub_limit as f64 {
                true => too_many = middle,
                false => allowed = middle,
            }
        }
        Self { detail, too_many }
    }

    /// Whether any window could be refused, given the edge types seen so far.
    pub fn can_refuse(&self, vocabulary: &Vocabulary) -> bool {
        self.detail != Detail::Shapes || 2 * vocabulary.rels.read().len() as u64 >= self.too_many
    }

    /// What the work at a node grows with: equal updates are one when only counts are wanted, and
    /// in counted motifs so are all of one kind.
    fn load(&self, window: &Window, slot: Slot) -> u64 {
        let node = window.node(slot);
        match self.detail {
            Detail::Rows => node.updates,
            Detail::Shapes if u64::from(node.entries) >= self.too_many => {
                window.at(slot).map(|(_, entry)| entry.kind).collect::<HashSet<_>>().len() as u64
            }
            _ => node.entries.into(),
        }
    }

    /// Checks the nodes of the window's newest entry.
    pub fn check(&self, window: &Window, spec: &Spec, vocabulary: &Vocabulary) -> Result<()> {
        let newest = window.entry(window.newest());
        let Some(&slot) = newest.ends.iter().find(|&&slot| self.load(window, slot) >= self.too_many) else {
            return Ok(());
        };
        let (node, options) = (window.node(slot), &spec.options);
        let time = spec.clock.times(Int64Array::from(vec![newest.ts]), &spec.ts_type)?;
        Err(DataFusionError::ResourcesExhausted(format!(
            "node '{}' has {} updates within max_duration at ts {}, which make more than {} occurrences of up to \
             {} updates; lower max_duration or max_size, leave the node out, or raise hub_limit => {}",
            vocabulary.names.read().text(node.id),
            HumanCount(node.updates),
            array_value_to_string(&time, 0)?,
            HumanCount(options.hub_limit),
            options.max_size,
            options.hub_limit,
        )))
    }
}
