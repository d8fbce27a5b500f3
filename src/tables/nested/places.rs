//! The places that have been named, whether or not they hold rows at present.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::path::name_of;
use crate::commit::{Name, VALUES};
use crate::document::ValueRef;
use crate::tables::State;

/// What was settled when the database was opened.
#[derive(Debug, Default)]
pub(crate) struct Policy {
    /// Whether the storage takes changes to lifted rows.
    pub may_lift: bool,
    pub id_field: Option<Name>,
    pub id_fields: HashMap<Name, Name>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Places {
    pub(super) policy: Arc<Policy>,
    /// Outer ones first, and otherwise in the order of their naming.
    named: Vec<(Name, Arc<[String]>)>,
    paths: HashMap<Name, Arc<[String]>>,
    /// The top-level keys under which they lie.
    members: HashSet<Name>,
    /// The collections in whose documents they would lie.
    hosts: HashSet<Name>,
    /// Whether one has a mirror only because lifting had to wait. The next commit sees to that.
    pub(super) is_lifting_due: bool,
    pub(super) has_mirrors: bool,
}

impl Places {
    pub fn new(policy: Policy) -> Self {
        Self { policy: Arc::new(policy), ..Self::default() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.named.is_empty()
    }

    #[inline]
    pub fn is_lifting_due(&self) -> bool {
        self.is_lifting_due
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &[String])> {
        self.named.iter().map(|(name, path)| (name, &**path))
    }

    pub fn path(&self, name: &str) -> Option<&[String]> {
        self.paths.get(name).map(|path| &**path)
    }

    /// Whether any lies in the top-level value or collection of this name.
    pub fn are_in(&self, member: &str) -> bool {
        self.members.contains(member)
    }

    pub fn add(&mut self, name: &Name, path: &[String]) {
        if self.paths.contains_key(name) {
            return;
        }
        self.members.extend(path.first().map(Name::from));
        self.hosts.extend((1..path.len()).map(|depth| name_of(&path[..depth])));
        let at = self.named.partition_point(|(_, other)| other.len() <= path.len());
        let path = Arc::<[String]>::from(path);
        self.named.insert(at, (name.clone(), Arc::clone(&path)));
        self.paths.insert(name.clone(), path);
    }

    pub fn without(&self, unwanted: impl Fn(&Name) -> bool) -> Self {
        let mut rest = Self { policy: Arc::clone(&self.policy), ..Self::default() };
        for (name, path) in self.iter().filter(|(name, _)| !unwanted(name)) {
            rest.add(name, path);
        }
        rest
    }

    pub(super) fn id_field_of(&self, name: &str) -> Option<&str> {
        self.policy.id_fields.get(name).or(self.policy.id_field.as_ref()).map(Name::as_str)
    }
}

impl State {
    /// Whether a change to this document may call for one to another table. `id` is `null` for a
    /// whole collection. A change to a lifted row does not, which is what makes it cheap.
    #[inline]
    pub fn is_linked(&self, collection: &str, id: ValueRef<'_>) -> bool {
        if self.places.is_empty() {
            return false;
        }
        if self.places.is_lifting_due {
            return true;
        }
        if collection == VALUES {
            return id.as_str().is_none_or(|key| self.places.are_in(key));
        }
        let rows = &self.table(collection).rows;
        self.places.hosts.contains(collection) || rows.alone || rows.is_mirror()
    }
}
