//! The classes of the updates around the newest one, from which `motifs.rs` makes motifs.

use super::prefix_counts::Direction;
use crate::graph::update::EdgeType;

/// The source of the newest update.
pub const U: u8 = 0;
/// Its destination.
pub const V: u8 = 1;
/// The other end of a near update.
pub const X: u8 = 2;
/// The other end of a far update, or of a near one that does not share `x`.
pub const Y: u8 = 3;

/// An update's two ends as the newest one sees them, and its edge type.
#[derive(Debug, Clone, Copy)]
pub struct Class {
    pub ends: [u8; 2],
    pub kind: EdgeType,
}

impl Class {
    /// A small number that no other class has.
    #[inline]
    pub fn index(self) -> usize {
        self.kind as usize * 16 + usize::from(self.ends[0] * 4 + self.ends[1])
    }

    /// Whether one of its ends is `x`.
    #[inline]
    pub fn has_x(self) -> bool {
        self.ends.contains(&X)
    }

    /// The class of such an update beside an `earlier` one with which it shares no `x`.
    #[inline]
    pub fn apart_from(self, earlier: Self) -> Self {
        Self { ends: self.ends.map(|end| if end == X && earlier.has_x() { Y } else { end }), ..self }
    }

    /// The class of a far update that meets `x` in `direction`.
    #[inline]
    pub fn far(direction: Direction, edge_type: EdgeType) -> Self {
        Self { ends: [[X, Y], [Y, X], [X, X]][direction as usize], kind: edge_type }
    }
}

/// The counts of the classes around one update, and of their pairs.
pub trait ClassCounts {
    /// Each near class that has updates, and how many.
    fn near(&self) -> impl Iterator<Item = (Class, u64)>;

    /// Calls `motif` with earlier and later classes and how many pairs have them, which may be none.
    fn for_each_pair(&self, motif: impl FnMut(Class, Class, u64));
}

/// The number of pairs among `count` updates.
#[inline]
pub fn pairs_among(count: u64) -> u64 {
    count * count.saturating_sub(1) / 2
}
