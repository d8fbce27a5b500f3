//! A sorted list in chunks, which also knows each item's rank.

use std::sync::Arc;

const MAX_CHUNK: usize = 128;
/// Bulk loads leave room, so that the first inserts do not all split.
const FILL: usize = 112;

/// Before an item, or at the end. Valid until the list changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    chunk: usize,
    offset: usize,
}

/// The order is the caller's: it finds positions with `seek` and must insert where they belong.
#[derive(Clone, Debug)]
pub(crate) struct SortedList<T> {
    /// None is empty.
    chunks: Vec<Arc<Vec<T>>>,
    /// Each chunk's last item and length, side by side so that searching and counting stay in cache.
    lasts: Vec<T>,
    lens: Vec<u32>,
    len: usize,
}

impl<T> Default for SortedList<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), lasts: Vec::new(), lens: Vec::new(), len: 0 }
    }
}

impl<T: Clone> FromIterator<T> for SortedList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let (mut list, mut items) = (Self::default(), items.into_iter());
        loop {
            let chunk: Vec<T> = items.by_ref().take(FILL).collect();
            if chunk.is_empty() {
                return list;
            }
            list.len += chunk.len();
            list.add_chunk(list.chunks.len(), chunk);
        }
    }
}

impl<T: Clone> SortedList<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn last(&self) -> Option<&T> {
        self.lasts.last()
    }

    #[inline]
    pub fn end(&self) -> Position {
        Position { chunk: self.chunks.len(), offset: 0 }
    }

    /// The first item that is not `before` the one sought.
    #[inline]
    pub fn seek(&self, before: impl Fn(&T) -> bool) -> Position {
        let chunk = self.lasts.partition_point(&before);
        Position {
            chunk,
            offset: self.chunks.get(chunk).map_or(0, |items| items.partition_point(&before)),
        }
    }

    #[inline]
    pub fn get(&self, at: Position) -> Option<&T> {
        self.chunks.get(at.chunk)?.get(at.offset)
    }

    #[inline]
    pub fn rank(&self, at: Position) -> usize {
        self.lens[..at.chunk].iter().sum::<u32>() as usize + at.offset
    }

    pub fn position(&self, mut rank: usize) -> Position {
        for (chunk, len) in self.lens.iter().enumerate() {
            match rank.checked_sub(*len as usize) {
                Some(rest) => rank = rest,
                None => return Position { chunk, offset: rank },
            }
        }
        self.end()
    }

    pub fn nth(&self, rank: usize) -> Option<&T> {
        (rank < self.len).then(|| self.get(self.position(rank))).flatten()
    }

    pub fn previous(&self, at: Position) -> Option<Position> {
        if at.offset > 0 {
            return Some(Position { offset: at.offset - 1, ..at });
        }
        let chunk = at.chunk.checked_sub(1)?;
        Some(Position { chunk, offset: self.lens[chunk] as usize - 1 })
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.chunks.iter().flat_map(|items| items.iter())
    }

    #[inline]
    pub fn iter_from(&self, at: Position) -> impl Iterator<Item = &T> {
        let first = self.chunks.get(at.chunk).map_or(&[][..], |items| &items[at.offset..]);
        first.iter().chain(self.chunks.iter().skip(at.chunk + 1).flat_map(|items| items.iter()))
    }

    fn add_chunk(&mut self, chunk: usize, items: Vec<T>) {
        self.lasts.insert(chunk, items[items.len() - 1].clone());
        self.lens.insert(chunk, items.len() as u32);
        self.chunks.insert(chunk, Arc::new(items));
    }

    fn take_chunk(&mut self, chunk: usize) -> Arc<Vec<T>> {
        self.lasts.remove(chunk);
        self.lens.remove(chunk);
        self.chunks.remove(chunk)
    }

    pub fn insert(&mut self, mut at: Position, item: T) {
        self.len += 1;
        if at.chunk == self.chunks.len() {
            match self.lens.last() {
                Some(&len) if (len as usize) < FILL => {
                    at = Position { chunk: at.chunk - 1, offset: len as usize }
                }
                _ => return self.add_chunk(at.chunk, vec![item]),
            }
            self.lasts[at.chunk] = item.clone();
        }
        let items = Arc::make_mut(&mut self.chunks[at.chunk]);
        if items.len() == items.capacity() {
            items.reserve_exact(items.len().clamp(4, 17));
        }
        items.insert(at.offset, item);
        self.lens[at.chunk] += 1;
        if items.len() > MAX_CHUNK {
            let upper = items.split_off(MAX_CHUNK / 2);
            self.lasts[at.chunk] = items[items.len() - 1].clone();
            self.lens[at.chunk] = items.len() as u32;
            self.add_chunk(at.chunk + 1, upper);
        }
    }

    /// There must be an item at `at`.
    pub fn remove(&mut self, at: Position) -> T {
        self.len -= 1;
        self.lens[at.chunk] -= 1;
        let items = Arc::make_mut(&mut self.chunks[at.chunk]);
        let item = items.remove(at.offset);
        match items.last() {
            None => drop(self.take_chunk(at.chunk)),
            Some(last) if at.offset == items.len() => self.lasts[at.chunk] = last.clone(),
            Some(_) => {}
        }
        if let Some([a, b]) = self.lens.get(at.chunk..at.chunk + 2)
            && (a + b) as usize <= MAX_CHUNK / 2
        {
            let first = self.take_chunk(at.chunk);
            self.lens[at.chunk] += first.len() as u32;
            Arc::make_mut(&mut self.chunks[at.chunk]).splice(..0, Arc::unwrap_or_clone(first));
        }
        item
    }

    pub fn pop(&mut self) -> Option<T> {
        self.previous(self.end()).map(|last| self.remove(last))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_behaves_as_a_sorted_vector_and_leaves_its_clones_alone() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut model: Vec<u16> = (0..500).map(|i| i * 100).collect();
        let mut list: SortedList<u16> = model.iter().copied().collect();
        let (snapshot, original) = (list.clone(), model.clone());
        for step in 0..12_000 {
            if model.is_empty() || rng.u8(..10) < if step < 4000 { 8 } else { 2 } {
                let item = rng.u16(..);
                let (at, rank) = (list.seek(|x| *x < item), model.partition_point(|x| *x < item));
                assert_eq!(list.rank(at), rank);
                list.insert(at, item);
                model.insert(rank, item);
            } else {
                let rank = rng.usize(..model.len());
                assert_eq!(list.remove(list.position(rank)), model.remove(rank));
            }
            assert_eq!((list.len(), list.last()), (model.len(), model.last()));
            assert!(step % 100 != 0 || list.iter().eq(&model));
        }
        assert!(snapshot.iter().eq(&original));
    }
}
