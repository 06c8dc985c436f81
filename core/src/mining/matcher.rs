//! Finds the rows behind each occurrence of one snippet.
//!
//! Only updates that could be part of the snippet enter the window, each under its own number. The enumerator then lists
//! sets of numbers where it otherwise lists keys, and the sets that make the snippet are kept.

use std::collections::VecDeque;
use std::sync::Arc;

use super::enumerator::Enumerator;
use super::extractor::{ExtractionMode, Extractor};
use super::hubs::HubGuard;
use super::occurrences::OccurrenceBuffer;
use super::params::{MiningParams, NodeView};
use super::undirected::motif_key;
use super::window::Window;
use crate::error::Result;
use crate::graph::dictionary::{Dictionary, EdgeKey};
use crate::graph::update::Update;

/// Takes the updates of a stream one by one, and tells which of them make up the occurrences of one snippet.
pub struct SnippetMatcher {
    params: MiningParams,
    dictionary: Arc<Dictionary>,
    wanted: Vec<EdgeKey>,
    /// In the order view, the edge type of each wanted update, and whether it is a self-loop.
    shapes: Vec<(u32, bool)>,
    /// It only makes the keys of single updates.
    extractor: Extractor,
    window: Window,
    enumerator: Enumerator,
    guard: HubGuard,
    found: OccurrenceBuffer,
    /// The updates in the window, with their keys. The first has the number `oldest`.
    recent: VecDeque<(Update, EdgeKey)>,
    oldest: u64,
}

impl SnippetMatcher {
    /// A matcher for the snippet with this text, which must have from 1 to `MAX_SIZE` updates.
    pub fn new(snippet: &str, params: MiningParams, dictionary: Arc<Dictionary>) -> Self {
        let mut wanted = dictionary.key(snippet, params.view == NodeView::Label);
        let edges: Vec<_> = wanted.iter().map(|&edge_key| dictionary.reader().edge(edge_key)).collect();
        if params.view == NodeView::Order {
            wanted = motif_key(&edges, &dictionary);
        }
        let params = MiningParams { max_size: wanted.len(), ..params };
        Self {
            shapes: edges.iter().map(|&[src, dst, edge_type]| (edge_type, src == dst)).collect(),
            extractor: Extractor::new(&params, ExtractionMode::Rows, Arc::clone(&dictionary)),
            window: Window::new(params.max_duration),
            enumerator: Enumerator::new(params.max_size, false),
            guard: HubGuard::new(&params, ExtractionMode::Rows),
            found: OccurrenceBuffer::default(),
            recent: VecDeque::new(),
            oldest: 0,
            params,
            dictionary,
            wanted,
        }
    }

    /// The number of updates in the snippet.
    pub fn size(&self) -> usize {
        self.wanted.len()
    }

    /// The least number that a later occurrence can still hold.
    pub fn oldest(&self) -> u64 {
        self.oldest
    }

    fn fits(&self, update: &Update, position: usize) -> bool {
        match self.params.view {
            NodeView::Order => self.shapes[position] == (update.kind, update.src == update.dst),
            _ => self.wanted[position] == self.extractor.code(update),
        }
    }

    /// Whether `update` could be part of the snippet.
    pub fn can_hold(&self, update: &Update) -> bool {
        (0..self.size()).any(|position| self.fits(update, position))
    }

    /// Takes the next update that the snippet can hold, which has a count of 1, and gives it the next number from 0.
    /// Call `resume` next.
    pub fn push(&mut self, update: &Update) -> Result<()> {
        let is_single = self.size() == 1;
        let is_out =
            |(old, _): &mut (Update, EdgeKey)| is_single || !self.params.max_duration.covers(old.ts, update.ts);
        while self.recent.pop_front_if(is_out).is_some() {
            self.oldest += 1;
        }
        let number = self.oldest + self.recent.len() as u64;
        self.recent.push_back((*update, self.extractor.code(update)));
        if is_single {
            self.found.push(&[number], update.ts, 1, update.ts);
            return Ok(());
        }
        self.window.push(update, number);
        if self.fits(update, self.size() - 1) {
            self.guard.check(&self.window, &self.dictionary)?;
            self.enumerator.begin(&self.window);
        }
        Ok(())
    }

    /// Goes on for a short while with the occurrences that the latest update completes, and appends the numbers of their
    /// updates to `numbers`. Returns whether all have been found.
    pub fn resume(&mut self, numbers: &mut Vec<u64>) -> bool {
        self.enumerator.resume(&self.window, &self.dictionary, &mut self.found);
        for set in self.found.iter().map(|found| found.key).filter(|set| set.len() == self.size()) {
            let members = set.iter().map(|&number| self.recent[(number - self.oldest) as usize]);
            let is_wanted = match self.params.view {
                NodeView::Order => {
                    let edges: Vec<_> = members.map(|(update, _)| [update.src, update.dst, update.kind]).collect();
                    motif_key(&edges, &self.dictionary) == self.wanted
                }
                _ => members.map(|(_, edge_key)| edge_key).eq(self.wanted.iter().copied()),
            };
            if is_wanted {
                numbers.extend_from_slice(set);
            }
        }
        self.found.clear();
        self.enumerator.is_done()
    }

    /// About how much memory the window takes.
    pub fn bytes(&self) -> usize {
        self.window.bytes() + self.recent.capacity() * size_of::<(Update, EdgeKey)>()
    }
}
