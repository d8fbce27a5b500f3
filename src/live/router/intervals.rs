//! Ranges of keys, searchable by overlap: a treap in which each node knows the highest end below it.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::ViewId;
use crate::document::Key;

type Tree = Option<Box<Node>>;

struct Node {
    /// The start, and the view to tell apart equal starts.
    place: (Key, ViewId),
    end: Key,
    highest_end: Key,
    priority: u64,
    children: [Tree; 2],
}

impl Node {
    fn refreshed(mut self: Box<Self>) -> Tree {
        let below = self.children.iter().flatten().map(|child| &child.highest_end);
        self.highest_end = below.fold(&self.end, Ord::max).clone();
        Some(self)
    }
}

/// Into the nodes that are `before` and the others.
fn split(tree: Tree, before: &impl Fn(&(Key, ViewId)) -> bool) -> [Tree; 2] {
    let Some(mut node) = tree else { return [None, None] };
    let side = usize::from(before(&node.place));
    let mut halves = split(node.children[side].take(), before);
    node.children[side] = halves[1 - side].take();
    halves[1 - side] = node.refreshed();
    halves
}

fn join(left: Tree, right: Tree) -> Tree {
    match (left, right) {
        (Some(mut left), Some(right)) if left.priority > right.priority => {
            left.children[1] = join(left.children[1].take(), Some(right));
            left.refreshed()
        }
        (left @ Some(_), Some(mut right)) => {
            right.children[0] = join(left, right.children[0].take());
            right.refreshed()
        }
        (left, right) => left.or(right),
    }
}

#[derive(Default)]
pub(super) struct Intervals(Tree);

impl Intervals {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// From `start` up to, but not including, `end`.
    pub fn insert(&mut self, start: Key, end: Key, view: ViewId) {
        let place = (start, view);
        let [left, right] = split(self.0.take(), &|other| *other < place);
        let priority = FixedState::default().hash_one(&place);
        let node = Node { place, highest_end: end.clone(), end, priority, children: [None, None] };
        self.0 = join(join(left, Some(Box::new(node))), right);
    }

    /// Removes all of the view's ranges that have this start.
    pub fn remove(&mut self, start: Key, view: ViewId) {
        let place = (start, view);
        let [left, rest] = split(self.0.take(), &|other| *other < place);
        let [_, right] = split(rest, &|other| *other <= place);
        self.0 = join(left, right);
    }

    /// Each range that starts at or before `highest` and ends after `lowest`.
    #[inline]
    pub fn each_overlapping(&self, lowest: &Key, highest: &Key, visit: &mut impl FnMut(ViewId)) {
        fn search(tree: &Tree, lowest: &Key, highest: &Key, visit: &mut impl FnMut(ViewId)) {
            let Some(node) = tree.as_ref().filter(|node| node.highest_end > *lowest) else {
                return;
            };
            search(&node.children[0], lowest, highest, visit);
            if node.place.0 <= *highest {
                if node.end > *lowest {
                    visit(node.place.1);
                }
                search(&node.children[1], lowest, highest, visit);
            }
        }
        if !self.is_empty() {
            search(&self.0, lowest, highest, visit);
        }
    }
}
