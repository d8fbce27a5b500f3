//! Joined rows. Each remembers the keys that were looked up for it, at any depth of nesting, and
//! is joined again when a document with one of those keys changes. For a join without keys, its
//! `seekers` do the same by the filters that were looked up.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::seekers::Seekers;
use crate::budget::Effort;
use crate::commit::Change;
use crate::document::{Document, Id};
use crate::error::Result;
use crate::live::delta::Delta;
use crate::live::sets::Buckets;
use crate::plan::{Joining, Run, Watch};
use crate::tables::Ranked;

/// A key that the router should start (`true`) or stop listening for.
pub(in crate::live) type Interest = Vec<(Watch, bool)>;

#[derive(Default)]
pub(in crate::live) struct Joined {
    rows: HashMap<Id, JoinedRow>,
    watchers: Buckets<Watch, Id>,
    seekers: Option<Box<Seekers>>,
}

struct JoinedRow {
    input: Ranked,
    output: Document,
    watches: SmallVec<[Watch; 1]>,
}

impl Joined {
    pub fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.watchers.keys()
    }

    /// What became of a row that is in the input now.
    pub fn output(&self, row: Ranked) -> Option<Ranked> {
        Some(Ranked { doc: self.rows.get(&row.doc.id())?.output.clone(), ..row })
    }

    /// Takes note of a change in any collection, for the next [`apply`](Self::apply).
    #[inline]
    pub fn note(&mut self, change: &Change, effort: &Effort<'_>) {
        if let Some(seekers) = &mut self.seekers {
            seekers.note(change, effort);
        }
    }

    pub fn apply(
        &mut self,
        join: &Joining,
        deltas: &mut Vec<Delta>,
        touched: &[Watch],
        run: &mut Run<'_>,
        interest: &mut Interest,
    ) -> Result<()> {
        let mut outdated = match &mut self.seekers {
            Some(seekers) => std::mem::take(&mut seekers.outdated),
            None => HashSet::default(),
        };
        for watch in touched {
            self.watchers.each(watch, |id| _ = outdated.insert(id.clone()));
        }
        for delta in deltas.iter_mut() {
            let id = Id::from(delta.id());
            outdated.remove(&id);
            *delta = self.set(join, id, delta.after.take(), run, interest)?;
        }
        for id in outdated {
            let input = self.rows.get(&id).map(|row| row.input.clone());
            deltas.push(self.set(join, id, input, run, interest)?);
        }
        Ok(())
    }

    /// Joins a row anew, or forgets it.
    pub fn set(
        &mut self,
        join: &Joining,
        id: Id,
        input: Option<Ranked>,
        run: &mut Run<'_>,
        interest: &mut Interest,
    ) -> Result<Delta> {
        if let Some(seekers) = &mut self.seekers {
            seekers.remove(&id);
        }
        let new = match input {
            Some(input) => {
                let partners = run.partners(join, &input.doc)?;
                let output = partners.attach(join, &input.doc);
                if !partners.sought.is_empty() {
                    self.seekers.get_or_insert_default().add(&id, partners.sought);
                }
                Some(JoinedRow { output, watches: partners.watches, input })
            }
            None => None,
        };
        let old = self.rows.remove(&id);
        let [had, has] = [&old, &new].map(|row| row.as_ref().map_or(&[][..], |row| &row.watches));
        for (these, others, present) in [(has, had, true), (had, has, false)] {
            for watch in these.iter().filter(|watch| others.binary_search(watch).is_err()) {
                if self.watchers.set(watch.clone(), id.clone(), present) {
                    interest.push((watch.clone(), present));
                }
            }
        }
        let after = new.as_ref().map(|row| Ranked { doc: row.output.clone(), ..row.input.clone() });
        self.rows.extend(new.map(|row| (id, row)));
        Ok(Delta { before: old.map(|row| Ranked { doc: row.output, ..row.input }), after })
    }
}
