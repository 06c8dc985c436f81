//! Motifs without direction. Either end of an update may be numbered first, and the least text is the motif's.

use hashbrown::HashMap;

use super::enumerator::place_id;
use super::params::MAX_SIZE;
use crate::graph::dictionary::{Dictionary, EdgeKey};
use crate::graph::names::NameId;

/// The cache is emptied at this many motifs. It is a round value that bounds its memory.
const MAX_KNOWN: usize = 1 << 14;

/// The key in the order view of `edges`, each a source, a destination and an edge type. Without direction, it is the
/// least over all ways to turn them.
pub fn motif_key(edges: &[[u32; 3]], dictionary: &Dictionary) -> Vec<EdgeKey> {
    let numbered = |turned: usize| {
        let (mut seen, mut places) = (Vec::<NameId>::new(), [[0; 2]; MAX_SIZE]);
        for (at, &[src, dst, _]) in edges.iter().enumerate() {
            places[at] = if turned >> at & 1 == 1 { [dst, src] } else { [src, dst] }.map(|node| {
                seen.iter().position(|&known| known == node).unwrap_or_else(|| {
                    seen.push(node);
                    seen.len() - 1
                })
            });
        }
        places
    };
    // A place is one digit, so the least places give the least text.
    let ways = if dictionary.directed { 1 } else { 1 << edges.len() };
    let least = (1..ways).map(numbered).fold(numbered(0), Ord::min);
    edges.iter().zip(least).map(|(edge, [src, dst])| dictionary.code(place_id(src), place_id(dst), edge[2])).collect()
}

/// Renumbers motifs whose nodes were numbered with each source first.
#[derive(Debug, Default)]
pub struct Renumbering(HashMap<Box<[EdgeKey]>, Vec<EdgeKey>>);

impl Renumbering {
    /// Replaces `key` with that of the same motif without direction.
    pub fn apply(&mut self, key: &mut [EdgeKey], dictionary: &Dictionary) {
        if let Some(least) = self.0.get(&*key) {
            return key.copy_from_slice(least);
        }
        if self.0.len() == MAX_KNOWN {
            self.0.clear();
        }
        let edges: Vec<_> = key.iter().map(|&edge_key| dictionary.reader().edge(edge_key)).collect();
        let least = motif_key(&edges, dictionary);
        self.0.insert((&*key).into(), least.clone());
        key.copy_from_slice(&least);
    }
}
