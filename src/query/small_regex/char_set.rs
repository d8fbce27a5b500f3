//! Sets of characters.

use super::unicode::each_other_case;
use crate::compact_sort::CompactSort;

/// So many ranges are not worth merging yet.
const UNMERGED: usize = 4096;

/// Inclusive ranges, in any order. They may overlap until they are merged.
#[derive(Clone, Default)]
pub(super) struct CharSet(Vec<(char, char)>);

impl CharSet {
    pub fn of(first: char, last: char) -> Self {
        Self(vec![(first, last)])
    }

    pub fn add(&mut self, first: char, last: char) {
        match self.0.last_mut() {
            Some((_, end)) if after(*end) == Some(first) => *end = last,
            _ => self.0.push((first, last)),
        }
    }

    pub fn add_all(&mut self, other: Self) {
        // A class may name the same large set thousands of times.
        if self.0.len() + other.0.len() > self.0.capacity().max(UNMERGED) {
            *self = std::mem::take(self).merged();
            self.0.reserve(self.0.len());
        }
        self.0.extend(other.0);
    }

    pub fn is_ascii(&self) -> bool {
        self.0.iter().all(|(_, last)| last.is_ascii())
    }

    pub fn with_other_cases(self) -> Self {
        let mut all = self.merged();
        for (first, last) in all.0.clone() {
            each_other_case(first..=last, &mut |other| all.add(other, other));
        }
        all
    }

    pub fn negated(self) -> Self {
        let mut gaps = Self::default();
        let mut start = Some(char::MIN);
        for (first, last) in self.merged().0 {
            if let Some(gap) = start.and_then(|start| Some((start, (start..first).next_back()?))) {
                gaps.0.push(gap);
            }
            start = after(last);
        }
        gaps.0.extend(start.map(|start| (start, char::MAX)));
        gaps
    }

    pub fn without(self, other: Self) -> Self {
        let mut outside = self.negated();
        outside.add_all(other);
        outside.negated()
    }

    /// With its ranges in order, and apart.
    pub fn merged(mut self) -> Self {
        self.0.compact_sort();
        let mut merged = Self::default();
        for (first, last) in self.0 {
            match merged.0.last_mut() {
                Some((_, end)) if first <= *end => *end = last.max(*end),
                _ => merged.add(first, last),
            }
        }
        merged
    }

    /// Writes the pattern that matches one of its characters.
    pub fn write(self, out: &mut String) {
        let write_char = |c: char, out: &mut String| {
            out.push_str(&regex_lite::escape(c.encode_utf8(&mut [0; 4])));
        };
        match &self.merged().0[..] {
            [] => out.push_str("[^\0-\u{10FFFF}]"),
            [(only, last)] if only == last => write_char(*only, out),
            ranges => {
                out.push('[');
                for (first, last) in ranges {
                    write_char(*first, out);
                    out.push('-');
                    write_char(*last, out);
                }
                out.push(']');
            }
        }
    }
}

fn after(c: char) -> Option<char> {
    (c..=char::MAX).nth(1)
}
