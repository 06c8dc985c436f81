//! Updates in, occurrences out: the one extraction that batch, live and cluster runs share.

use std::sync::Arc;

use super::enumerator::{Enumerator, place_id};
use super::motifs::MotifCounter;
use super::occurrences::OccurrenceBuffer;
use super::params::{MAX_SIZE, MiningParams, NodeView};
use super::undirected::Renumbering;
use super::window::Window;
use crate::error::{CoreError, Result};
use crate::graph::dictionary::{Dictionary, EdgeKey, numbered_code};
use crate::graph::update::Update;

/// How much the reader of the occurrences needs to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExtractionMode {
    /// Every occurrence, with its duration.
    Rows,
    /// How many of each snippet occur when.
    Counts,
    /// How many of each snippet occur when, for motifs that can be counted without being listed.
    Motifs,
}

impl ExtractionMode {
    /// The cheapest mode that gives the counts of the snippets that `params` asks for.
    pub fn for_counts(params: &MiningParams) -> Self {
        let countable = params.view == NodeView::Order && params.max_size <= MotifCounter::MAX_SIZE;
        if countable { Self::Motifs } else { Self::Counts }
    }
}

/// Turns a stream of updates into the occurrences of snippets, one update at a time.
#[derive(Debug)]
pub struct Extractor {
    view: NodeView,
    dictionary: Arc<Dictionary>,
    pub window: Window,
    enumerator: Option<Enumerator>,
    counter: Option<MotifCounter>,
    /// Only the order view without direction has one.
    renumbering: Option<Renumbering>,
}

impl Extractor {
    /// An extractor with an empty window.
    pub fn new(params: &MiningParams, mode: ExtractionMode, dictionary: Arc<Dictionary>) -> Self {
        let (max_size, view) = (params.max_size, params.view);
        Self {
            view,
            renumbering: (view == NodeView::Order && !dictionary.directed).then(Renumbering::default),
            dictionary,
            window: Window::new(params.max_duration),
            enumerator: (max_size > 1).then(|| Enumerator::new(max_size, view == NodeView::Order)),
            counter: (mode == ExtractionMode::Motifs).then(|| MotifCounter::new(max_size)),
        }
    }

    /// Whether it keeps recent updates, which only snippets of more than one update need.
    pub fn has_window(&self) -> bool {
        self.enumerator.is_some()
    }

    /// An estimate of the memory that the window and its indexes take, in bytes.
    pub fn bytes(&self) -> usize {
        self.window.bytes() + self.counter.as_ref().map_or(0, MotifCounter::bytes)
    }

    /// The key of the snippet that is this update alone.
    #[inline(always)]
    pub fn code(&self, update: &Update) -> EdgeKey {
        match self.view {
            NodeView::Id => self.dictionary.code(update.src, update.dst, update.kind),
            _ => self.code_without_ids(update),
        }
    }

    fn code_without_ids(&self, update: &Update) -> EdgeKey {
        match self.view {
            NodeView::Label if self.dictionary.directed => numbered_code(update.kind),
            NodeView::Label => {
                let labels = self.dictionary.edges.read().value(update.kind);
                self.dictionary.labelled_code(labels)
            }
            _ => self.dictionary.code(place_id(0), place_id((update.src != update.dst).into()), update.kind),
        }
    }

    /// Takes an update whose own occurrences are not wanted.
    pub fn remember(&mut self, update: &Update) {
        if self.has_window() {
            self.window.push(update, self.code(update));
        }
    }

    /// Takes the next update. Unless `resume` has returned true since the last one, occurrences are lost.
    #[inline]
    pub fn begin(&mut self, update: &Update, found: &mut OccurrenceBuffer) -> Result<()> {
        let edge_key = self.code(update);
        found.push(&[edge_key], update.ts, update.count.into(), update.ts);
        let Some(enumerator) = &mut self.enumerator else { return Ok(()) };
        self.window.push(update, edge_key);
        if let Some(counter) = &mut self.counter {
            if self.window.updates() >= MotifCounter::MAX_UPDATES {
                return Err(CoreError::WindowOverflow);
            }
            let ends = self.renumbering.as_ref().map(|_| found.ends());
            if counter.count(&self.window, &self.dictionary, found) {
                self.renumber(found, ends);
                return Ok(());
            }
        }
        enumerator.begin(&self.window);
        Ok(())
    }

    /// Gives up what is left of the current update's occurrences.
    pub fn abandon(&mut self) {
        if let Some(enumerator) = &mut self.enumerator {
            enumerator.abandon();
        }
    }

    /// Goes on with the current update until `found` is full. Returns whether the update is done.
    #[inline]
    pub fn resume(&mut self, found: &mut OccurrenceBuffer) -> bool {
        match &mut self.enumerator {
            Some(enumerator) if !enumerator.is_done() => {
                let ends = self.renumbering.as_ref().map(|_| found.ends());
                enumerator.resume(&self.window, &self.dictionary, found);
                let is_done = enumerator.is_done();
                self.renumber(found, ends);
                is_done
            }
            _ => true,
        }
    }

    #[inline]
    fn renumber(&mut self, found: &mut OccurrenceBuffer, ends: Option<[usize; MAX_SIZE]>) {
        if let (Some(renumbering), Some(ends)) = (&mut self.renumbering, ends) {
            for key in found.keys_after(ends) {
                renumbering.apply(key, &self.dictionary);
            }
        }
    }
}
