//! The rows that a reader has, and the diffs that bring them up to date.
//!
//! Invariant: `ranks` and `rows` hold the same rows in the same order: the view's result at the
//! last batch, less those that do not fit `T`.

use super::Decode;
use super::batch::{Batch, Diff};
use super::ranks::{Approach, FEW, Ranks};
use super::steps::{Edit, Step, steps_for};
use crate::document::{Document, Id};
use crate::error::Error;
use crate::live::delta::{Delta, News};

pub(super) struct Shown<T> {
    pub ranks: Ranks,
    pub rows: Vec<T>,
    decode: Decode<T>,
}

fn decoded<T>(decode: Decode<T>, doc: &Document, errors: &mut Vec<Error>) -> Option<T> {
    decode(doc).map_err(|error| errors.push(error)).ok()
}

impl<T> Shown<T> {
    pub fn new(decode: Decode<T>) -> Self {
        Self { ranks: Ranks::default(), rows: Vec::new(), decode }
    }

    pub fn id_at(&self, index: usize) -> Option<Id> {
        self.ranks.id_at(index)
    }
}

impl<T: Clone> Shown<T> {
    /// Takes in the first news.
    pub fn load(&mut self, news: &mut News, batch: &mut Batch<T>) {
        self.rows.reserve_exact(news.len());
        self.ranks.load(news, &mut |doc| {
            self.rows.push(decoded(self.decode, doc, &mut batch.errors)?);
            Some(self.rows.len() - 1)
        });
        batch.diffs.push(Diff::Reset { rows: self.rows.clone() });
    }

    /// Empties `news`.
    pub fn apply(&mut self, news: &mut News, batch: &mut Batch<T>) {
        match self.ranks.prepare(news) {
            Approach::OneByOne => {
                for delta in news.deltas.drain(..) {
                    self.apply_one(delta, batch);
                }
            }
            Approach::Together => self.apply_many(news, batch),
        }
    }

    fn apply_one(&mut self, delta: Delta, batch: &mut Batch<T>) {
        let mut contents = None;
        let Edit { old, new, .. } = self.ranks.apply_one(delta, &mut |doc| {
            contents = Some(decoded(self.decode, doc, &mut batch.errors)?);
            Some(0)
        });
        let known = batch.diffs.len();
        match (old, new) {
            (Some(index), None) => {
                return batch.diffs.push(Diff::Remove { index, row: self.rows.remove(index) });
            }
            (Some(from), Some(to)) if from != to => batch.diffs.push(Diff::Move { from, to }),
            _ => {}
        }
        if let Some((index, row)) = new.zip(contents) {
            batch.diffs.push(match old {
                Some(_) => Diff::Update { index, row },
                None => Diff::Insert { index, row },
            });
        }
        batch.diffs[known..].iter().for_each(|diff| diff.apply(&mut self.rows));
    }

    fn apply_many(&mut self, news: &mut News, batch: &mut Batch<T>) {
        let mut contents = Vec::with_capacity(news.len());
        let edits = self.ranks.apply_many(news, &mut |doc| {
            contents.push(Some(decoded(self.decode, doc, &mut batch.errors)?));
            Some(contents.len() - 1)
        });
        let Some(steps) = steps_for(&edits, self.rows.len(), self.ranks.len()) else {
            self.rebuild(&edits, contents);
            return batch.diffs.push(Diff::Reset { rows: self.rows.clone() });
        };
        let diff = |step| {
            Some(match step {
                Step::Remove { index } => Diff::Remove { index, row: self.rows[index].clone() },
                Step::Insert { index, number } => {
                    Diff::Insert { index, row: contents[number].clone()? }
                }
                Step::Update { index, number } => {
                    Diff::Update { index, row: contents[number].clone()? }
                }
                Step::Move { from, to } => Diff::Move { from, to },
            })
        };
        batch.diffs.extend(steps.into_iter().filter_map(diff));
        if edits.len() <= FEW {
            batch.apply(&mut self.rows)
        } else {
            self.rebuild(&edits, contents)
        }
    }

    /// One pass over the vector, where applying each diff would shift it again and again.
    fn rebuild(&mut self, edits: &[Edit], mut contents: Vec<Option<T>>) {
        let mut old: Vec<Option<T>> = self.rows.drain(..).map(Some).collect();
        let mut new: Vec<Option<T>> =
            std::iter::repeat_with(|| None).take(self.ranks.len()).collect();
        for edit in edits {
            let previous = edit.old.and_then(|rank| old[rank].take());
            if let Some(rank) = edit.new {
                new[rank] = edit.contents.and_then(|number| contents[number].take()).or(previous);
            }
        }
        let mut untouched = old.into_iter().flatten();
        self.rows.extend(new.into_iter().filter_map(|row| row.or_else(|| untouched.next())));
    }
}
