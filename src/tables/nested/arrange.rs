//! Giving each named place the table that the data calls for.

use std::sync::Arc;

use super::lift::{has_marker, lift, lower_where};
use super::mirror::mirror;
use super::path::name_of;
use crate::commit::Name;
use crate::tables::{Contents, Coverage, Rows, State};

/// Which top-level values may be changed in the process. Places in the others get mirrors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lifting<'m> {
    Anywhere,
    In(&'m str),
    Nowhere,
}

impl Lifting<'_> {
    fn reaches(self, path: &[String]) -> bool {
        match self {
            Self::Anywhere => true,
            Self::In(member) => path.first().is_some_and(|key| key == member),
            Self::Nowhere => false,
        }
    }
}

impl State {
    /// The same data, with a table for each named place that holds rows. They are the next version
    /// of our own table of that name, or else of `like`'s.
    pub fn arranged(&self, like: &State, lifting: Lifting<'_>) -> State {
        let mut contents = self.lifted(self.contents(), like, lifting);
        let mirror_of = |(name, path): (&Name, &[String])| {
            let ancestor = self.ancestor(name, like);
            Some((name.clone(), mirror(&contents, path, ancestor, self.places.id_field_of(name))?))
        };
        let unserved = self.places.iter().filter(|(name, _)| !contents.contains_key(*name));
        let mirrors: Vec<_> = unserved.filter_map(mirror_of).collect();
        let has_to_wait = |(_, rows): &(Name, Rows)| {
            rows.nesting.as_ref().is_some_and(|nesting| !lifting.reaches(&nesting.path))
        };
        let is_lifting_due = self.places.policy.may_lift && mirrors.iter().any(has_to_wait);
        let has_mirrors = !mirrors.is_empty();
        contents.extend(mirrors);
        let mut new = self.holding(&contents);
        if (new.places.is_lifting_due, new.places.has_mirrors) != (is_lifting_due, has_mirrors) {
            let places = Arc::make_mut(&mut new.places);
            (places.is_lifting_due, places.has_mirrors) = (is_lifting_due, has_mirrors);
        }
        new
    }

    fn ancestor<'s>(&'s self, name: &str, like: &'s State) -> &'s Rows {
        self.rows(name).unwrap_or(&like.table(name).rows)
    }

    /// `contents` with just our places lifted.
    pub(super) fn lifted(
        &self,
        mut contents: Contents,
        like: &State,
        lifting: Lifting,
    ) -> Contents {
        // Where a value was written over its marker, the table is outdated.
        let outdated = |(name, rows): (&Name, &Rows)| {
            rows.lifted_from().is_some_and(|at| !has_marker(&contents, at)).then(|| name.clone())
        };
        for name in contents.iter().filter_map(outdated).collect::<Vec<_>>() {
            contents.remove(&name);
        }
        lower_where(&mut contents, |name, _| self.places.path(name).is_none());
        for (name, path) in self.places.iter().filter(|_| self.places.policy.may_lift) {
            if !contents.contains_key(name) && lifting.reaches(path) && name_of(path) == *name {
                lift(&mut contents, path, self.ancestor(name, like), self.places.id_field_of(name));
            }
        }
        contents
    }

    /// The state that has just these tables' rows. Indexes follow.
    pub(in crate::tables) fn holding(&self, contents: &Contents) -> State {
        let mut new = self.clone();
        let added = contents.keys().filter(|name| !self.tables.contains_key(*name));
        for name in self.tables.keys().chain(added) {
            let is_unchanged = match (self.rows(name), contents.get(name)) {
                (Some(old), Some(new)) => {
                    old.is(new)
                        && (old.form, old.alone) == (new.form, new.alone)
                        && old.id_field == new.id_field
                        && old.is_nested_as(new)
                }
                (old, new) => old.is_none() && new.is_none(),
            };
            if !is_unchanged {
                let table = self.table(name).with_rows(contents.get(name).cloned());
                new.tables.insert(name.clone(), Arc::new(table));
            }
        }
        // What is loaded is the value or the collection around a place.
        for (name, _) in self.places.iter().filter(|(name, path)| self.lazy && path[0] != **name) {
            if !matches!(new.table(name).coverage, Coverage::Everything) {
                new.table_mut(name).coverage = Coverage::Everything;
            }
        }
        new
    }

    /// The state as a storage knows it: without mirrors.
    #[inline]
    pub fn stored(self: Arc<Self>) -> Arc<Self> {
        if self.places.has_mirrors {
            return Arc::new(self.without(|_, rows| rows.is_mirror()));
        }
        self
    }

    pub(super) fn without(&self, unwanted: impl Fn(&Name, &Rows) -> bool) -> State {
        let mut rest = self.clone();
        for (_, table) in rest.tables.iter_mut().filter(|(name, table)| unwanted(name, &table.rows))
        {
            *table = Arc::clone(Self::absent(false, ""));
        }
        rest
    }
}
