//! Updates in, occurrences out: the one extraction that batch, live and cluster runs share.

use std::sync::Arc;

use super::enumerator::{Lister, place_id};
use super::motifs::MotifCounter;
use super::occurrences::Found;
use super::params::{MiningParams, NodeView};
use super::window::Window;
use crate::error::{CoreError, Result};
use crate::graph::dictionary::{Code, Vocabulary, numbered_code};
use crate::graph::update::Update;

/// How much the reader of the occurrences needs to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Every occurrence, with its duration.
    Rows,
    /// How many of each snippet occur when.
    Counts,
    /// The same, for motifs that can be counted without being listed.
    Shapes,
}

impl Detail {
    pub fn for_counts(params: &MiningParams) -> Self {
        let countable = params.view == NodeView::Order && params.max_size <= MotifCounter::MAX_SIZE;
        if countable { Self::Shapes } else { Self::Counts }
    }
}

#[derive(Debug)]
pub struct Extractor {
    view: NodeView,
    vocabulary: Arc<Vocabulary>,
    pub window: Window,
    lister: Option<Lister>,
    counter: Option<MotifCounter>,
}

impl Extractor {
    pub fn new(params: &MiningParams, detail: Detail, vocabulary: Arc<Vocabulary>) -> Self {
        let (max_size, view) = (params.max_size, params.view);
        Self {
            view,
            vocabulary,
            window: Window::new(params.max_duration),
            lister: (max_size > 1).then(|| Lister::new(max_size, view == NodeView::Order)),
            counter: (detail == Detail::Shapes).then(|| MotifCounter::new(max_size)),
        }
    }

    pub fn has_window(&self) -> bool {
        self.lister.is_some()
    }

    /// The key of the snippet that is this update alone.
    #[inline]
    pub fn code(&self, update: &Update) -> Code {
        match self.view {
            NodeView::Id => self.vocabulary.code(update.src, update.dst, update.kind),
            NodeView::Label => numbered_code(update.kind),
            NodeView::Order => {
                self.vocabulary.code(place_id(0), place_id((update.src != update.dst).into()), update.kind)
            }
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
    pub fn begin(&mut self, update: &Update, found: &mut Found) -> Result<()> {
        let code = self.code(update);
        found.push(&[code], update.ts, update.count.into(), update.ts);
        let Some(lister) = &mut self.lister else { return Ok(()) };
        self.window.push(update, code);
        if let Some(counter) = &mut self.counter {
            if self.window.updates() >= MotifCounter::MOST_UPDATES {
                return Err(CoreError::WindowOverflow);
            }
            if counter.count(&self.window, &self.vocabulary, found) {
                return Ok(());
            }
        }
        lister.begin(&self.window);
        Ok(())
    }

    /// Gives up what is left of the current update's occurrences.
    pub fn abandon(&mut self) {
        self.lister.iter_mut().for_each(Lister::abandon);
    }

    /// Goes on with the current update until `found` is full. Returns whether the update is done.
    #[inline]
    pub fn resume(&mut self, found: &mut Found) -> bool {
        match &mut self.lister {
            Some(lister) if !lister.is_done() => {
                lister.resume(&self.window, &self.vocabulary, found);
                lister.is_done()
            }
            _ => true,
        }
    }
}
