//! One robust random cut tree over points in the plane (Guha et al. 2016).
//!
//! A new point goes down from the root. At each node a cut is drawn uniformly across the box that
//! would hold the node's points and the new one. If it parts the two, it becomes a branch there.

use super::rng::SeededRng;

/// A point in the plane.
pub type Point = [f64; 2];
/// The index of a node in its tree.
pub type NodeIndex = u16;
const NONE: NodeIndex = NodeIndex::MAX;

/// A node of a tree, with the bounding box and count of its points. A leaf has no children, and its box is one point.
#[derive(Debug, Clone, Copy)]
pub(super) struct CutNode {
    pub(super) low: Point,
    pub(super) high: Point,
    /// Points up to and including this go left.
    pub(super) cut: f64,
    pub(super) axis: u8,
    pub(super) children: [NodeIndex; 2],
    pub(super) parent: NodeIndex,
    pub(super) points: u16,
}

/// A robust random cut tree, whose nodes lie in one vector and are reused once freed.
#[derive(Debug, Clone)]
pub struct Tree {
    pub(super) nodes: Vec<CutNode>,
    pub(super) free: Vec<NodeIndex>,
    pub(super) root: NodeIndex,
}

impl Default for Tree {
    fn default() -> Self {
        Self { nodes: Vec::new(), free: Vec::new(), root: NONE }
    }
}

// No coordinate is NaN, and these compile to one instruction where `f64::min` does not.
#[inline]
fn lowest(a: Point, b: Point) -> Point {
    [0, 1].map(|axis| if a[axis] < b[axis] { a[axis] } else { b[axis] })
}

#[inline]
fn highest(a: Point, b: Point) -> Point {
    [0, 1].map(|axis| if a[axis] > b[axis] { a[axis] } else { b[axis] })
}

impl Tree {
    #[inline]
    fn node(&mut self, place: NodeIndex) -> &mut CutNode {
        &mut self.nodes[usize::from(place)]
    }

    #[inline]
    fn add(&mut self, node: CutNode) -> NodeIndex {
        let place = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(node);
            self.nodes.len() as NodeIndex - 1
        });
        *self.node(place) = node;
        place
    }

    #[inline]
    fn replace_child(&mut self, parent: NodeIndex, old: NodeIndex, new: NodeIndex) {
        self.node(new).parent = parent;
        match self.nodes.get_mut(usize::from(parent)) {
            Some(parent) => parent.children[usize::from(parent.children[1] == old)] = new,
            None => self.root = new,
        }
    }

    /// Adds a point, and returns its leaf and its collusive displacement.
    #[inline]
    pub fn insert(&mut self, point: Point, rng: &mut SeededRng) -> (NodeIndex, f64) {
        let leaf = CutNode { low: point, high: point, cut: 0.0, axis: 0, children: [NONE; 2], parent: NONE, points: 1 };
        if self.root == NONE {
            self.root = self.add(leaf);
            return (self.root, 0.0);
        }
        let (mut place, mut displacement) = (self.root, 0.0_f64);
        let mut under_parent = self.node(place).points;
        loop {
            let node = self.node(place);
            let ratio = f64::from(under_parent - node.points) / f64::from(node.points + 1);
            displacement = if ratio > displacement { ratio } else { displacement };
            let (low, high) = (lowest(node.low, point), highest(node.high, point));
            if low != node.low || high != node.high {
                let (axis, cut) = random_cut(low, high, rng);
                if cut < node.low[axis] || cut >= node.high[axis] {
                    let (parent, points) = (node.parent, node.points);
                    let new = self.add(leaf);
                    let children = if point[axis] <= cut { [new, place] } else { [place, new] };
                    let branch =
                        self.add(CutNode { low, high, cut, axis: axis as u8, children, parent, points: points + 1 });
                    self.replace_child(parent, place, branch);
                    (self.node(new).parent, self.node(place).parent) = (branch, branch);
                    return (new, displacement.max(points.into()));
                }
                (node.low, node.high) = (low, high);
            }
            under_parent = node.points;
            node.points += 1;
            if node.children[0] == NONE {
                return (place, displacement);
            }
            place = node.children[usize::from(point[usize::from(node.axis & 1)] > node.cut)];
        }
    }

    /// Takes one point out of a leaf.
    #[inline]
    pub fn remove(&mut self, leaf: NodeIndex) {
        let mut place = leaf;
        if self.node(leaf).points == 1 {
            let branch = self.node(leaf).parent;
            self.free.push(leaf);
            if branch == NONE {
                self.root = NONE;
                return;
            }
            let CutNode { children, parent, .. } = *self.node(branch);
            self.replace_child(parent, branch, children[usize::from(children[0] == leaf)]);
            self.free.push(branch);
            place = parent;
            // Once a box stays as it was, so do all above it.
            while place != NONE {
                let [left, right] = self.node(place).children.map(|child| &self.nodes[usize::from(child)]);
                let fitted = (lowest(left.low, right.low), highest(left.high, right.high));
                let node = self.node(place);
                if fitted == (node.low, node.high) {
                    break;
                }
                (node.low, node.high) = fitted;
                node.points -= 1;
                place = node.parent;
            }
        }
        while let Some(node) = self.nodes.get_mut(usize::from(place)) {
            node.points -= 1;
            place = node.parent;
        }
    }
}

/// An axis along which the box has some length, and a value from its low end to just below its high end.
#[inline]
fn random_cut(low: Point, high: Point, rng: &mut SeededRng) -> (usize, f64) {
    let lengths = [high[0] - low[0], high[1] - low[1]];
    let along = rng.share() * (lengths[0] + lengths[1]);
    let (axis, along) = if along < lengths[0] || lengths[1] == 0.0 { (0, along) } else { (1, along - lengths[0]) };
    let cut = low[axis] + along;
    // Between nearly equal points, the sum may round up to the high end.
    (axis, if cut < high[axis] { cut } else { low[axis] })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks every box, count, link and cut under `place`, and returns its points.
    fn checked(tree: &Tree, place: NodeIndex) -> Vec<Point> {
        let node = tree.nodes[usize::from(place)];
        if node.children[0] == NONE {
            assert_eq!(node.low, node.high);
            return vec![node.low; node.points.into()];
        }
        assert!(node.children.iter().all(|&child| tree.nodes[usize::from(child)].parent == place));
        let [left, right] = node.children.map(|child| checked(tree, child));
        let axis = usize::from(node.axis);
        assert!(left.iter().all(|point| point[axis] <= node.cut) && right.iter().all(|point| point[axis] > node.cut));
        let points = [left, right].concat();
        assert_eq!(points.len(), usize::from(node.points));
        assert_eq!(points.iter().copied().reduce(lowest), Some(node.low));
        assert_eq!(points.iter().copied().reduce(highest), Some(node.high));
        points
    }

    fn displacement_from_leaf_to_root(tree: &Tree, mut place: NodeIndex) -> f64 {
        let mut most = 0.0_f64;
        while let Some(parent) = tree.nodes.get(usize::from(tree.nodes[usize::from(place)].parent)) {
            let node = tree.nodes[usize::from(place)];
            most = most.max(f64::from(parent.points - node.points) / f64::from(node.points));
            place = node.parent;
        }
        most
    }

    #[test]
    fn stays_sound_with_equal_and_nearly_equal_points() {
        let values = [0.0, 5e-324, 1.0, 1.0_f64.next_up(), 1.0_f64.next_down(), 0.3, 7.0, 1e300];
        let (mut rng, mut tree, mut leaves) = (SeededRng::new(1), Tree::default(), Vec::new());
        for _ in 0..5000 {
            while leaves.len() > rng.below(200) {
                tree.remove(leaves.swap_remove(rng.below(leaves.len())));
            }
            let point = [values[rng.below(8)], values[rng.below(8)]];
            let (leaf, displacement) = tree.insert(point, &mut rng);
            leaves.push(leaf);
            assert_eq!(tree.nodes[usize::from(leaf)].low, point);
            assert_eq!(checked(&tree, tree.root).len(), leaves.len());
            assert_eq!(displacement, displacement_from_leaf_to_root(&tree, leaf));
        }
    }
}
