//! What to mine.

use crate::time::clock::Clock;
use crate::time::interval::{Duration, Interval};

/// The largest `max_size`.
pub const MAX_SIZE: usize = 8;

/// What stands for a node in a snippet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NodeView {
    /// The node itself.
    Id,
    /// Its label.
    Label,
    /// The position of its first appearance in the snippet.
    Order,
}

/// Which snippets to find in a stream, in terms of that stream's clock.
#[derive(Debug, Clone, Copy)]
pub struct MiningParams {
    /// The most updates in a snippet, from 1 to [`MAX_SIZE`].
    pub max_size: usize,
    /// The longest time from a snippet's first update to its last.
    pub max_duration: Duration,
    pub view: NodeView,
    /// The most occurrences that one node may make within one `max_duration`.
    pub hub_limit: u64,
    pub clock: Clock,
    /// The part of the stream that is mined.
    pub interval: Interval,
}
