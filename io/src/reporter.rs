//! Where the reader's notes and warnings go.

use parking_lot::Mutex;

use crate::error::{IoError, Result};

/// Receives the reader's notes and warnings on behalf of the caller, and can cancel the work.
pub trait Reporter: Send + Sync {
    /// Tells of a choice that was made for the user, such as which column is the time.
    fn note(&self, message: &str);

    /// Tells of something that may make a result wrong or incomplete.
    fn warn(&self, message: &str);

    /// Whether the work is no longer wanted.
    fn is_cancelled(&self) -> bool {
        false
    }

    /// Fails if the work is no longer wanted. Long loops call it every few milliseconds.
    fn check_cancelled(&self) -> Result<()> {
        if self.is_cancelled() { Err(IoError::Cancelled) } else { Ok(()) }
    }
}

/// A reporter that discards every message, for files that the user has already been told about.
#[derive(Debug)]
pub struct Silent;

impl Reporter for Silent {
    fn note(&self, _: &str) {}

    fn warn(&self, _: &str) {}
}

/// A note or a warning.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Note(String),
    Warning(String),
}

/// A reporter that keeps its messages, so that the caller can choose which of them to pass on.
pub struct Recorder<'a> {
    /// It can still cancel the work.
    outer: &'a dyn Reporter,
    messages: Mutex<Vec<Message>>,
}

impl<'a> Recorder<'a> {
    /// A recorder of messages for `outer`.
    pub fn new(outer: &'a dyn Reporter) -> Self {
        Self { outer, messages: Mutex::default() }
    }

    /// Whether any message is a warning.
    pub fn has_warnings(&self) -> bool {
        self.messages.lock().iter().any(|message| matches!(message, Message::Warning(_)))
    }

    /// Passes on the messages that are not among those `told`, and returns them all.
    pub fn pass_on(self, told: &[Message]) -> Vec<Message> {
        let messages = self.messages.into_inner();
        for message in messages.iter().filter(|message| !told.contains(message)) {
            match message {
                Message::Note(text) => self.outer.note(text),
                Message::Warning(text) => self.outer.warn(text),
            }
        }
        messages
    }
}

impl Reporter for Recorder<'_> {
    fn note(&self, message: &str) {
        self.messages.lock().push(Message::Note(message.into()));
    }

    fn warn(&self, message: &str) {
        self.messages.lock().push(Message::Warning(message.into()));
    }

    fn is_cancelled(&self) -> bool {
        self.outer.is_cancelled()
    }
}
