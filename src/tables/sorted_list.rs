//! A sorted list that also knows each item's rank: a vector while it is short, and then a B-tree
//! whose nodes are shared with its clones and copied on write.

use std::sync::Arc;

use arrayvec::ArrayVec;

/// The most items in a leaf, and children in a branch.
const WIDTH: usize = 64;
/// Bulk loads leave room, so that the first inserts do not all split.
const FILL: usize = 56;
/// The most items in a plain vector.
const FEW: usize = 128;

/// Before an item, or at the end: the index at each level. Valid until the list changes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Position {
    /// The tree grows a level only after some thirty times as many inserts as for the last.
    branches: [u8; 12],
    offset: u32,
}

/// The order is the caller's: it finds positions with `seek` and must insert where they belong.
#[derive(Clone, Debug)]
pub(crate) struct SortedList<T>(Root<T>);

#[derive(Clone, Debug)]
enum Root<T> {
    Few(Vec<T>),
    Many { node: Node<T>, len: usize },
}

/// Never empty.
#[derive(Clone, Debug)]
enum Node<T> {
    Leaf(Arc<ArrayVec<T, WIDTH>>),
    Branch(Arc<ArrayVec<Child<T>, WIDTH>>),
}

/// With what searching and counting need, so that neither visits a node that it passes by.
#[derive(Clone, Debug)]
struct Child<T> {
    last: T,
    len: usize,
    node: Node<T>,
}

impl<T> Default for SortedList<T> {
    fn default() -> Self {
        Self(Root::Few(Vec::new()))
    }
}

impl<T: Clone> From<Vec<T>> for SortedList<T> {
    #[inline]
    fn from(items: Vec<T>) -> Self {
        if items.len() <= FEW { Self(Root::Few(items)) } else { items.into_iter().collect() }
    }
}

impl<T: Clone> FromIterator<T> for SortedList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = items.into_iter().fuse();
        let first: Vec<T> = items.by_ref().take(FEW + 1).collect();
        if first.len() <= FEW {
            return Self(Root::Few(first));
        }
        let mut level = packed(first.into_iter().chain(items), Node::Leaf);
        while level.len() > 1 {
            level = packed(level.into_iter(), Node::Branch);
        }
        level
            .pop()
            .map_or_else(Self::default, |Child { node, len, .. }| Self(Root::Many { node, len }))
    }
}

fn packed<T: Clone, P>(
    mut parts: impl Iterator<Item = P>,
    node: fn(Arc<ArrayVec<P, WIDTH>>) -> Node<T>,
) -> Vec<Child<T>> {
    std::iter::from_fn(|| {
        let parts: ArrayVec<P, WIDTH> = parts.by_ref().take(FILL).collect();
        (!parts.is_empty()).then(|| Child::of(node(Arc::new(parts))))
    })
    .collect()
}

/// `partition_point` in two rounds of probes that do not depend on each other. Where the items
/// are not in the cache, it waits for memory twice rather than at each halving.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn count_before<P>(parts: &[P], before: impl Fn(&P) -> bool) -> usize {
    let (blocks, _) = parts.as_chunks::<8>();
    let mut count = 0;
    for [.., last] in blocks {
        count += 8 * usize::from(before(last));
    }
    for part in &parts[count..parts.len().min(count + 7)] {
        count += usize::from(before(part));
    }
    count
}

/// Inserts into a node, and gives its new right sibling if it was full.
#[inline]
fn insert_or_split<P>(
    parts: &mut ArrayVec<P, WIDTH>,
    at: usize,
    part: P,
) -> Option<Arc<ArrayVec<P, WIDTH>>> {
    if !parts.is_full() {
        parts.insert(at, part);
        return None;
    }
    // Appending leaves full nodes behind.
    let keep = if at == WIDTH { WIDTH } else { WIDTH / 2 };
    let mut right: ArrayVec<P, WIDTH> = parts.drain(keep..).collect();
    match at.checked_sub(keep) {
        Some(at) => right.insert(at, part),
        None => parts.insert(at, part),
    }
    Some(Arc::new(right))
}

impl<T: Clone> Child<T> {
    fn of(node: Node<T>) -> Self {
        Self { last: node.last().clone(), len: node.count(), node }
    }
}

impl<T: Clone> Node<T> {
    #[inline]
    fn last(&self) -> &T {
        match self {
            Self::Leaf(items) => &items[items.len() - 1],
            Self::Branch(children) => &children[children.len() - 1].last,
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(children) => children.iter().map(|child| child.len).sum(),
        }
    }

    /// `is_last` says that the item goes at the end of the whole list, which is the only way to
    /// the end of a node.
    fn insert(&mut self, path: &[u8], offset: usize, item: T, is_last: bool) -> Option<Self> {
        let children = match self {
            Self::Leaf(items) => {
                return insert_or_split(Arc::make_mut(items), offset, item).map(Self::Leaf);
            }
            Self::Branch(children) => Arc::make_mut(children),
        };
        let at = usize::from(path[0]);
        let child = &mut children[at];
        let sibling = child.node.insert(&path[1..], offset, item, is_last).map(Child::of);
        child.len = child.len + 1 - sibling.as_ref().map_or(0, |sibling| sibling.len);
        if is_last || sibling.is_some() {
            child.last = child.node.last().clone();
        }
        insert_or_split(children, at + 1, sibling?).map(Self::Branch)
    }

    /// Replaces the item, or with `None` removes it. Also gives whether it was the node's last.
    fn swap(&mut self, path: &[u8], offset: usize, new: Option<T>) -> (T, bool) {
        let children = match self {
            Self::Leaf(items) => {
                let items = Arc::make_mut(items);
                let was_last = offset + 1 == items.len();
                return match new {
                    Some(new) => (std::mem::replace(&mut items[offset], new), was_last),
                    None => (items.remove(offset), was_last),
                };
            }
            Self::Branch(children) => Arc::make_mut(children),
        };
        let (at, width) = (usize::from(path[0]), children.len());
        let child = &mut children[at];
        child.len -= usize::from(new.is_none());
        let (old, was_last) = child.node.swap(&path[1..], offset, new);
        if child.len == 0 {
            children.remove(at);
        } else {
            if was_last {
                child.last = child.node.last().clone();
            }
            if child.len <= WIDTH / 4 {
                merge_leaves(children, at.saturating_sub(1));
            }
        }
        (old, was_last && at + 1 == width)
    }
}

/// Joins two neighbours if they are small leaves. Branches are too few to be worth it.
fn merge_leaves<T: Clone>(children: &mut ArrayVec<Child<T>, WIDTH>, at: usize) {
    if let Some([left, right]) = children.get_mut(at..at + 2)
        && left.len + right.len <= FILL
        && let (Node::Leaf(items), Node::Leaf(more)) = (&mut left.node, &right.node)
    {
        Arc::make_mut(items).extend(more.iter().cloned());
        let right = children.remove(at + 1);
        (children[at].last, children[at].len) = (right.last, children[at].len + right.len);
    }
}

impl<T: Clone> SortedList<T> {
    /// The leaf that `choose` leads to, which is given each branch with its depth.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn descend(&self, mut choose: impl FnMut(usize, &[Child<T>]) -> usize) -> (Position, &[T]) {
        let (mut at, mut depth) = (Position::default(), 0);
        let mut node = match &self.0 {
            Root::Few(items) => return (at, items),
            Root::Many { node, .. } => node,
        };
        loop {
            match node {
                Node::Leaf(items) => return (at, items),
                Node::Branch(children) => {
                    let chosen = choose(depth, children).min(children.len() - 1);
                    (at.branches[depth], node) = (chosen as u8, &children[chosen].node);
                    depth += 1;
                }
            }
        }
    }

    #[inline]
    fn leaf(&self, at: Position) -> &[T] {
        self.descend(|depth, _| at.branches[depth].into()).1
    }

    fn next_leaf(&self, mut at: Position) -> Option<(Position, &[T])> {
        let mut turn = None;
        self.descend(|depth, children| {
            let chosen = usize::from(at.branches[depth]);
            turn = if chosen + 1 < children.len() { Some(depth) } else { turn };
            chosen
        });
        at.branches[turn?] += 1;
        at.branches[turn? + 1..].fill(0);
        Some(self.descend(|depth, _| at.branches[depth].into()))
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Root::Few(items) => items.len(),
            Root::Many { len, .. } => *len,
        }
    }

    #[inline]
    pub fn last(&self) -> Option<&T> {
        match &self.0 {
            Root::Few(items) => items.last(),
            Root::Many { node, .. } => Some(node.last()),
        }
    }

    #[inline]
    pub fn end(&self) -> Position {
        let (at, items) = self.descend(|_, _| usize::MAX);
        Position { offset: items.len() as u32, ..at }
    }

    /// The first item that is not `before` the one sought.
    #[inline]
    pub fn seek(&self, before: impl Fn(&T) -> bool + Copy) -> Position {
        let (at, items) = self.descend(
            #[cfg_attr(not(target_family = "wasm"), inline(always))]
            move |_, children| {
                count_before(
                    children,
                    #[inline(always)]
                    move |child| before(&child.last),
                )
            },
        );
        Position { offset: count_before(items, before) as u32, ..at }
    }

    #[inline]
    pub fn get(&self, at: Position) -> Option<&T> {
        self.leaf(at).get(at.offset as usize)
    }

    #[inline]
    pub fn rank(&self, at: Position) -> usize {
        let mut rank = at.offset as usize;
        self.descend(|depth, children| {
            let chosen = usize::from(at.branches[depth]);
            rank += children[..chosen].iter().map(|child| child.len).sum::<usize>();
            chosen
        });
        rank
    }

    #[inline]
    pub fn position(&self, mut rank: usize) -> Position {
        let (at, items) = self.descend(|_, children| {
            let mut chosen = 0;
            while chosen + 1 < children.len() && rank >= children[chosen].len {
                (rank, chosen) = (rank - children[chosen].len, chosen + 1);
            }
            chosen
        });
        Position { offset: rank.min(items.len()) as u32, ..at }
    }

    #[inline]
    pub fn nth(&self, rank: usize) -> Option<&T> {
        (rank < self.len()).then(|| self.get(self.position(rank))).flatten()
    }

    pub fn previous(&self, at: Position) -> Option<Position> {
        match at.offset.checked_sub(1) {
            Some(offset) => Some(Position { offset, ..at }),
            None => Some(self.position(self.rank(at).checked_sub(1)?)),
        }
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_, T> {
        self.iter_from(Position::default())
    }

    #[inline]
    pub fn iter_from(&self, at: Position) -> Iter<'_, T> {
        Iter { list: self, at, items: self.leaf(at)[at.offset as usize..].iter() }
    }

    pub fn insert(&mut self, at: Position, item: T) {
        let offset = at.offset as usize;
        let is_last = offset == self.leaf(at).len();
        match &mut self.0 {
            Root::Few(items) => {
                // A process may hold many thousands of short lists, so they do not double.
                items.reserve_exact(if items.len() < items.capacity() {
                    0
                } else {
                    2 + items.len() / 4
                });
                items.insert(offset, item);
                if items.len() > FEW {
                    *self = std::mem::take(items).into();
                }
            }
            Root::Many { node, len } => {
                *len += 1;
                if let Some(sibling) = node.insert(&at.branches, offset, item, is_last) {
                    let children = [node.clone(), sibling].map(Child::of);
                    *node = Node::Branch(Arc::new(children.into_iter().collect()));
                }
            }
        }
    }

    /// There must be an item at `at`, and the new one must sort as it does.
    #[inline]
    pub fn replace(&mut self, at: Position, item: T) -> T {
        match &mut self.0 {
            Root::Few(items) => std::mem::replace(&mut items[at.offset as usize], item),
            Root::Many { node, .. } => node.swap(&at.branches, at.offset as usize, Some(item)).0,
        }
    }

    /// There must be an item at `at`.
    pub fn remove(&mut self, at: Position) -> T {
        let (node, len) = match &mut self.0 {
            Root::Few(items) => return items.remove(at.offset as usize),
            Root::Many { node, len } => (node, len),
        };
        let (item, _) = node.swap(&at.branches, at.offset as usize, None);
        *len -= 1;
        if *len <= FEW / 2 {
            self.0 = Root::Few(self.iter().cloned().collect());
        }
        item
    }

    pub fn pop(&mut self) -> Option<T> {
        self.previous(self.end()).map(|last| self.remove(last))
    }
}

#[derive(Clone)]
pub(crate) struct Iter<'l, T> {
    list: &'l SortedList<T>,
    at: Position,
    items: std::slice::Iter<'l, T>,
}

impl<'l, T: Clone> Iterator for Iter<'l, T> {
    type Item = &'l T;

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn next(&mut self) -> Option<&'l T> {
        if self.items.len() == 0 {
            let (at, items) = self.list.next_leaf(self.at)?;
            (self.at, self.items) = (at, items.iter());
        }
        self.items.next()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Grows to three levels and shrinks to nothing, by way of a vector at both ends.
    #[test]
    fn it_behaves_as_a_sorted_vector_and_leaves_its_clones_alone() {
        for (seed, start) in [(3, 0), (4, 500), (5, 5000)] {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut model: Vec<(u32, u32)> = (0..start).map(|i| (i * 10, 0)).collect();
            let mut list = SortedList::from(model.clone());
            let mut snapshots = Vec::new();
            for step in 0..36_000 {
                let rank = rng.usize(..model.len().max(1));
                if model.is_empty() || rng.u8(..10) < if step < 12_000 { 8 } else { 1 } {
                    let key = if step % 5 == 0 { 65_536 + step } else { rng.u32(..65_536) };
                    let at = list.seek(|other| other.0 < key);
                    let rank = model.partition_point(|other| other.0 < key);
                    assert_eq!(list.rank(at), rank);
                    list.insert(at, (key, step));
                    model.insert(rank, (key, step));
                } else if step % 4 == 0 {
                    let new = (model[rank].0, step);
                    let old = list.replace(list.position(rank), new);
                    assert_eq!(old, std::mem::replace(&mut model[rank], new));
                } else {
                    assert_eq!(list.remove(list.position(rank)), model.remove(rank));
                }
                assert_eq!((list.len(), list.last()), (model.len(), model.last()));
                let previous = list.previous(list.position(rank)).and_then(|at| list.get(at));
                assert_eq!(previous, model[..rank.min(model.len())].last());
                if step % 1000 == 0 {
                    assert!(list.iter_from(list.position(rank)).eq(model.iter().skip(rank)));
                    snapshots.push((list.clone(), model.clone()));
                }
            }
            assert!(model.len() < FEW / 2);
            assert!(snapshots.iter().all(|(list, model)| list.iter().eq(model)));
        }
    }
}
