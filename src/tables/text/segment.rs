//! The words of a few thousand documents, packed once and never changed.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smol_str::SmolStr;

use super::Scoring;
use super::strings::Strings;
use super::vocabulary::Vocabulary;
use crate::commit::Row;
use crate::query::{Emphasis, Fit, Folder, Scope, Search, Tally, Word, each_word};
use crate::tables::slab::Slot;

/// Documents, strings and places are numbered in two bytes.
const MAX_STRINGS: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Segment {
    pub members: Vec<Member>,
    pub least_held: Held,
    sources: Vec<Source>,
    /// The keys that lead to a string, less any array positions.
    places: Vec<Vec<SmolStr>>,
    /// Sorted.
    words: Vocabulary,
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

/// A member, by number, whose held strings have every word of a search.
#[derive(Clone, Copy)]
pub(super) struct Match {
    pub member: u32,
    pub score: u32,
}

/// A string.
#[derive(Clone, Copy, Debug)]
struct Source {
    member: u16,
    place: u16,
    emphasis: Emphasis,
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
            + size_of_val(&*self.posting_starts)
            + self.words.size()
    }

    pub fn matches(&self, search: &Search, scoring: Scoring) -> Vec<Match> {
        let in_scope: Vec<_> =
            self.places.iter().map(|keys| search.scope.has_place(keys)).collect();
        let members = 0..self.members.len() as u32;
        let mut matches: Vec<_> = members.map(|member| Match { member, score: 0 }).collect();
        for word in &search.words {
            match scoring {
                _ if matches.is_empty() => break,
                Scoring::On => {
                    let tallies = self.tallies(word, &in_scope);
                    narrow(&mut matches, |member| {
                        (tallies[member].is_met(), tallies[member].score())
                    });
                }
                Scoring::Off => {
                    let is_met = self.members_met(word, &in_scope);
                    narrow(&mut matches, |member| (is_met[member], 0));
                }
            }
        }
        matches
    }

    fn members_met(&self, word: &Word, in_scope: &[bool]) -> Vec<bool> {
        let mut is_met = vec![false; self.members.len()];
        self.words.each_met(word, |numbers| {
            for source in self.sources_of(numbers) {
                is_met[usize::from(source.member)] |= in_scope[usize::from(source.place)];
            }
        });
        is_met
    }

    fn tallies(&self, word: &Word, in_scope: &[bool]) -> Vec<Tally> {
        let mut tallies = vec![Tally::default(); self.members.len()];
        self.words.each_met(word, |numbers| {
            for number in numbers {
                let fit = Fit::of(word.bytes().len(), self.words.get(number).len());
                for source in self.sources_of(number..number + 1) {
                    if in_scope[usize::from(source.place)] {
                        tallies[usize::from(source.member)].add(fit, source.emphasis);
                    }
                }
            }
        });
        tallies
    }

    /// The strings that these words occur in, once for each time.
    #[inline]
    fn sources_of(&self, words: Range<usize>) -> impl Iterator<Item = Source> {
        let (start, end) = (self.posting_starts[words.start], self.posting_starts[words.end]);
        let postings = &self.postings[start as usize..end as usize];
        postings.iter().map(|source| self.sources[usize::from(*source)])
    }
}

/// `judge` says whether a member stays, and what it adds to its score. No branch depends on that,
/// which for one letter is a toss of a coin.
#[inline]
fn narrow(matches: &mut Vec<Match>, judge: impl Fn(usize) -> (bool, u32)) {
    let (all, mut kept) = (&mut matches[..], 0);
    for at in 0..all.len() {
        let Match { member, score } = all[at];
        let (stays, gain) = judge(member as usize);
        all[kept] = Match { member, score: score + gain };
        kept += usize::from(stays);
    }
    matches.truncate(kept);
}

#[derive(Default)]
struct Builder<'d> {
    members: Vec<Member>,
    sources: Vec<Source>,
    places: HashMap<Vec<&'d str>, u16>,
    /// In the order in which they were met.
    words: Vocabulary,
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
                words.len() as u32 - 1
            });
            occurrences.push((*number.get(), source));
        });
        let emphasis = Emphasis::in_string(folded);
        self.sources.push(Source { member: self.members.len() as u16, place, emphasis });
    }

    fn finish(mut self) -> Segment {
        // For each word as it was met: first how many postings it has, then where the next goes.
        let mut cursors = vec![0; self.words.len()];
        for (number, _) in &self.occurrences {
            cursors[*number as usize] += 1;
        }
        let mut words = self.words.emptied();
        let mut posting_starts = Vec::with_capacity(cursors.len() + 1);
        let mut total = 0;
        for number in self.words.sorted_numbers() {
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
        let least_held = members.iter().map(|member| member.held).min().unwrap_or(Held::Everything);
        Segment { members, least_held, sources, places, words, postings, posting_starts }
    }
}
