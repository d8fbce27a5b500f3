//! Numbered words in one allocation.

use std::ops::Range;

use crate::compact_sort::QuickSort;
use crate::query::Word;

#[derive(Debug, Default)]
pub(super) struct Vocabulary {
    /// A zero follows each word, so that no match spans two.
    bytes: Vec<u8>,
    /// Just past each zero.
    ends: Vec<u32>,
}

impl Vocabulary {
    /// With room for exactly the same words.
    pub fn emptied(&self) -> Self {
        Self { bytes: Vec::with_capacity(self.bytes.len()), ends: Vec::with_capacity(self.len()) }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// In bytes of memory.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.ends)
    }

    #[inline]
    fn start_of(&self, number: usize) -> usize {
        number.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        &self.bytes[self.start_of(number)..self.ends[number] as usize - 1]
    }

    pub fn push(&mut self, word: &[u8]) {
        self.bytes.extend_from_slice(word);
        self.bytes.push(0);
        self.ends.push(self.bytes.len() as u32);
    }

    /// The numbers in the order of their words.
    pub fn sorted_numbers(&self) -> impl Iterator<Item = usize> {
        // The first bytes settle most comparisons.
        let head = |word: &[u8]| {
            (0..8).fold(0, |head, at| head << 8 | u64::from(word.get(at).copied().unwrap_or(0)))
        };
        let mut sorted: Vec<_> = (0..self.len()).map(|at| (head(self.get(at)), at)).collect();
        sorted.quick_sort_by(|a, b| a.0.cmp(&b.0).then_with(|| self.get(a.1).cmp(self.get(b.1))));
        sorted.into_iter().map(|(_, number)| number)
    }

    /// The number of the first word that is not `before` the one sought.
    fn seek(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = usize::midpoint(low, high);
            if before(self.get(middle)) { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// Visits the numbers of the words that `word` meets. They must be sorted.
    #[inline]
    pub fn each_met(&self, word: &Word, mut visit: impl FnMut(Range<usize>)) {
        let sought = word.bytes();
        if !word.is_unspaced {
            let end = self.seek(|other| other < sought || other.starts_with(sought));
            return visit(self.seek(|other| other < sought)..end);
        }
        // The scripts without spaces all come after ASCII.
        let mut next = self.seek(|other| other[0].is_ascii());
        while let Some(offset) = word.find_in(&self.bytes[self.start_of(next)..]) {
            let at = self.start_of(next) + offset;
            let number = next + self.ends[next..].partition_point(|end| *end as usize <= at);
            next = number + 1;
            visit(number..next);
        }
    }
}
