//! Sorting that is compiled once.
//!
//! The standard sorts add about 8 KB of machine code for each type and closure. These take a few
//! hundred bytes, and are as fast on a short list but about half as fast on a long one.

use std::cmp::Ordering;

/// Up to this length, insertion is fastest, and needs no allocation.
const SHORT: usize = 20;

/// The stable sorts of a slice.
pub(crate) trait CompactSort<T> {
    fn compact_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn compact_sort_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.compact_sort_by(|a, b| key(a).cmp(&key(b)));
    }

    fn compact_sort(&mut self)
    where
        T: Ord,
    {
        self.compact_sort_by(T::cmp);
    }
}

impl<T> CompactSort<T> for [T] {
    fn compact_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        if self.len() > 1 {
            sort(&mut Sorting { items: self, compare });
        }
    }
}

/// The standard unstable sorts, except in a browser, where the download counts for more.
pub(crate) trait QuickSort<T> {
    fn quick_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn quick_sort_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.quick_sort_by(|a, b| key(a).cmp(&key(b)));
    }

    fn quick_sort(&mut self)
    where
        T: Ord;
}

impl<T> QuickSort<T> for [T] {
    fn quick_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        if cfg!(target_family = "wasm") {
            self.compact_sort_by(compare);
        } else {
            self.sort_unstable_by(compare);
        }
    }

    fn quick_sort(&mut self)
    where
        T: Ord,
    {
        if cfg!(target_family = "wasm") { self.compact_sort() } else { self.sort_unstable() }
    }
}

/// A list, by its positions.
trait Sortable {
    fn len(&self) -> usize;
    fn compare(&self, a: usize, b: usize) -> Ordering;
    fn swap(&mut self, a: usize, b: usize);
}

struct Sorting<'s, T, F> {
    items: &'s mut [T],
    compare: F,
}

impl<T, F: Fn(&T, &T) -> Ordering> Sortable for Sorting<'_, T, F> {
    fn len(&self) -> usize {
        self.items.len()
    }

    fn compare(&self, a: usize, b: usize) -> Ordering {
        (self.compare)(&self.items[a], &self.items[b])
    }

    fn swap(&mut self, a: usize, b: usize) {
        self.items.swap(a, b);
    }
}

fn sort(list: &mut dyn Sortable) {
    let len = list.len();
    if len <= SHORT {
        for mut at in 1..len {
            while at > 0 && list.compare(at - 1, at).is_gt() {
                list.swap(at - 1, at);
                at -= 1;
            }
        }
    } else if (1..len).any(|at| list.compare(at - 1, at).is_gt()) {
        let mut sources: Vec<usize> = (0..len).collect();
        sources.sort_by(|a, b| list.compare(*a, *b));
        permute(list, sources);
    }
}

/// Brings the item at `sources[at]` to `at`, a cycle at a time.
fn permute(list: &mut dyn Sortable, mut sources: Vec<usize>) {
    for start in 0..sources.len() {
        let mut at = start;
        loop {
            let source = std::mem::replace(&mut sources[at], at);
            if source == start {
                break;
            }
            list.swap(at, source);
            at = source;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_order_of_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..200 {
            let mut ours: Vec<_> = (0..len).map(|at| (random.u8(..10), at)).collect();
            let mut expected = ours.clone();
            ours.compact_sort_by_key(|(key, _)| *key);
            expected.sort_by_key(|(key, _)| *key);
            assert_eq!(ours, expected);
        }
    }
}
