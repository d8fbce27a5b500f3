//! The words of a few thousand documents, packed once and never changed.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smol_str::SmolStr;

use super::strings::Strings;
use crate::commit::Row;
use crate::query::{Emphasis, Fit, Folder, Scope, Search, Tally, Word, each_word};
use crate::tables::slab::Slot;

/// Documents, strings and places are numbered in two bytes.
const MAX_STRINGS: usize = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct Segment {
    pub members: Vec<Member>,
    sources: Vec<Source>,
    /// The keys that lead to a string, less any array positions.
    places: Vec<Vec<SmolStr>>,
    /// Sorted.
    words: Words,
    /// For each word in turn, its sources: one for each time that it occurs.
    postings: Vec<u16>,
    /// Where each word's postings start, and then where the last one's end.
    posting_starts: Vec<u32>,
}

/// A document.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub slot: Slot,
    pub held: Held,
}

/// Which of a document's strings a segment has the words of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Held {
    Nothing,
    /// Those of the index's fields.
    Named,
    Everything,
}

/// A string.
#[derive(Clone, Copy, Debug)]
struct Source {
    member: u16,
    place: u16,
    emphasis: Emphasis,
}

/// Words in one allocation. A zero follows each, so that no match spans two.
#[derive(Debug, Default)]
struct Words {
    bytes: Vec<u8>,
    /// Just past each zero.
    ends: Vec<u32>,
}

impl Words {
    #[inline]
    fn start_of(&self, number: usize) -> usize {
        number.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
    }

    #[inline]
    fn get(&self, number: usize) -> &[u8] {
        &self.bytes[self.start_of(number)..self.ends[number] as usize - 1]
    }

    fn push(&mut self, word: &[u8]) {
        self.bytes.extend_from_slice(word);
        self.bytes.push(0);
        self.ends.push(self.bytes.len() as u32);
    }

    /// The numbers from the first word that is not below `word`.
    fn from(&self, word: &[u8]) -> Range<usize> {
        let mut range = 0..self.ends.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            range =
                if self.get(middle) < word { middle + 1..range.end } else { range.start..middle };
        }
        range.start..self.ends.len()
    }

    /// Visits the numbers of those that `word` [meets](Word::meets).
    #[inline]
    fn each_met(&self, word: &Word, mut visit: impl FnMut(usize)) {
        if !word.is_unspaced {
            let numbers = self.from(word.bytes());
            return numbers.take_while(|number| word.meets(self.get(*number))).for_each(visit);
        }
        // The scripts without spaces all come after ASCII.
        let mut next = self.from(&[0x80]).start;
        while let Some(offset) = word.find_in(&self.bytes[self.start_of(next)..]) {
            let at = self.start_of(next) + offset;
            next += self.ends[next..].partition_point(|end| *end as usize <= at);
            visit(next);
            next += 1;
        }
    }
}

impl Segment {
    /// There must be fewer than 2¹⁶ rows.
    pub fn of(rows: &[(Slot, &Row)], fields: &Scope) -> Self {
        let mut builder = Builder::default();
        for (slot, row) in rows {
            builder.add(*slot, &Strings::of(&row.doc, fields));
        }
        builder.finish()
    }

    /// Roughly what it takes in memory.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.members)
            + size_of_val(&*self.sources)
            + size_of_val(&*self.postings)
            + 2 * size_of_val(&*self.posting_starts)
            + self.words.bytes.len()
    }

    /// The members, by number, whose held strings have every word, each with its score.
    pub fn matches(&self, search: &Search) -> Vec<(usize, u32)> {
        let in_scope: Vec<_> =
            self.places.iter().map(|keys| search.scope.has_place(keys)).collect();
        let mut matches: Vec<_> = (0..self.members.len()).map(|member| (member, 0)).collect();
        let mut tallies = vec![Tally::default(); self.members.len()];
        for word in &search.words {
            if matches.is_empty() {
                break;
            }
            tallies.fill(Tally::default());
            self.tally(word, &in_scope, &mut tallies);
            // No branch depends on an outcome, which for one letter is a toss of a coin.
            let mut kept = 0;
            for at in 0..matches.len() {
                let (member, score) = matches[at];
                matches[kept] = (member, score + tallies[member].score());
                kept += usize::from(tallies[member].is_met());
            }
            matches.truncate(kept);
        }
        matches
    }

    fn tally(&self, word: &Word, in_scope: &[bool], tallies: &mut [Tally]) {
        self.words.each_met(word, |number| {
            let fit = Fit::of(word.bytes().len(), self.words.get(number).len());
            let postings =
                self.posting_starts[number] as usize..self.posting_starts[number + 1] as usize;
            for source in &self.postings[postings] {
                let Source { member, place, emphasis } = self.sources[usize::from(*source)];
                if in_scope[usize::from(place)] {
                    tallies[usize::from(member)].add(fit, emphasis);
                }
            }
        });
    }
}

#[derive(Default)]
struct Builder<'d> {
    members: Vec<Member>,
    sources: Vec<Source>,
    places: HashMap<Vec<&'d str>, u16>,
    /// In the order in which they were met.
    words: Words,
    numbers: HashTable<u32>,
    hasher: RandomState,
    /// Each a word's number and a source's.
    occurrences: Vec<(u32, u16)>,
    folder: Folder,
}

impl<'d> Builder<'d> {
    fn add(&mut self, slot: Slot, strings: &Strings<'d>) {
        if self.sources.len() + strings.len() > MAX_STRINGS {
            return self.members.push(Member { slot, held: Held::Nothing });
        }
        for (keys, text) in strings.iter() {
            let place = match self.places.get(keys) {
                Some(place) => *place,
                None => {
                    let place = self.places.len() as u16;
                    self.places.insert(keys.to_vec(), place);
                    place
                }
            };
            self.add_string(place, text);
        }
        self.members.push(Member { slot, held: strings.held });
    }

    fn add_string(&mut self, place: u16, text: &[u8]) {
        let Self { words, numbers, hasher, occurrences, .. } = self;
        let folded = self.folder.fold(text);
        let source = self.sources.len() as u16;
        each_word(folded, &mut |word| {
            let entry = numbers.entry(
                hasher.hash_one(word),
                |number| words.get(*number as usize) == word,
                |number| hasher.hash_one(words.get(*number as usize)),
            );
            let number = entry.or_insert_with(|| {
                words.push(word);
                words.ends.len() as u32 - 1
            });
            occurrences.push((*number.get(), source));
        });
        let emphasis = Emphasis::in_string(folded);
        self.sources.push(Source { member: self.members.len() as u16, place, emphasis });
    }

    fn finish(mut self) -> Segment {
        // For each word as it was met: first how many postings it has, then where the next goes.
        let mut cursors = vec![0; self.words.ends.len()];
        for (number, _) in &self.occurrences {
            cursors[*number as usize] += 1;
        }
        let mut words = Words {
            bytes: Vec::with_capacity(self.words.bytes.len()),
            ends: Vec::with_capacity(cursors.len()),
        };
        let mut posting_starts = Vec::with_capacity(cursors.len() + 1);
        let mut total = 0;
        for (_, number) in self.sorted_words() {
            words.push(self.words.get(number));
            posting_starts.push(total);
            total += std::mem::replace(&mut cursors[number], total);
        }
        posting_starts.push(total);

        let mut postings = vec![0; self.occurrences.len()];
        for (number, source) in self.occurrences {
            let cursor = &mut cursors[number as usize];
            postings[*cursor as usize] = source;
            *cursor += 1;
        }
        let mut places = vec![Vec::new(); self.places.len()];
        for (keys, place) in self.places {
            places[usize::from(place)] = keys.into_iter().map(SmolStr::new).collect();
        }
        self.members.shrink_to_fit();
        self.sources.shrink_to_fit();
        let Self { members, sources, .. } = self;
        Segment { members, sources, places, words, postings, posting_starts }
    }

    /// Each word's first bytes, which settle most comparisons, and its number.
    fn sorted_words(&self) -> Vec<(u64, usize)> {
        let head = |word: &[u8]| {
            (0..8).fold(0, |head, at| head << 8 | u64::from(word.get(at).copied().unwrap_or(0)))
        };
        let mut sorted: Vec<_> = (0..self.words.ends.len())
            .map(|number| (head(self.words.get(number)), number))
            .collect();
        sorted.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| self.words.get(a.1).cmp(self.words.get(b.1)))
        });
        sorted
    }
}
