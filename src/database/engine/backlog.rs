//! Commits that are kept for somebody, and the memory that keeping them takes.

use std::collections::VecDeque;

use crate::commit::Commit;
use crate::document::Document;

/// Which versions of a document only a backlog keeps alive.
#[derive(Clone, Copy, Debug)]
pub(super) enum Weighing {
    /// The version after a commit is in the state, or else is the one before a later commit.
    Replaced,
    /// The state may evict what it holds.
    Both,
}

impl Weighing {
    #[inline]
    fn bytes_of(self, commit: &Commit) -> usize {
        let changes = commit.all_changes();
        let mut bytes = size_of_val(changes) + commit.tag().map_or(0, str::len);
        for change in changes {
            bytes += match self {
                Self::Replaced => change.before().map_or(0, Document::size),
                Self::Both => change.size(),
            };
        }
        bytes
    }
}

pub(super) struct Backlog {
    commits: VecDeque<Weighed>,
    bytes: usize,
    weighing: Weighing,
}

struct Weighed {
    commit: Commit,
    bytes: usize,
}

impl Backlog {
    pub fn new(weighing: Weighing) -> Self {
        Self { commits: VecDeque::new(), bytes: 0, weighing }
    }

    #[inline]
    pub fn push(&mut self, commit: Commit) {
        debug_assert!(self.commits.back().is_none_or(|last| last.commit.seq() < commit.seq()));
        let bytes = self.weighing.bytes_of(&commit);
        self.bytes += bytes;
        self.commits.push_back(Weighed { commit, bytes });
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Commit> {
        let oldest = self.commits.pop_front()?;
        self.bytes -= oldest.bytes;
        Some(oldest.commit)
    }

    /// Starts to fetch what dropping the oldest few commits will need. They have long left the
    /// cache, and this way the waits for them overlap.
    pub fn touch_oldest(&self, count: usize) {
        let changes = self.iter().take(count).filter_map(|commit| commit.all_changes().first());
        for change in changes {
            change.before().into_iter().chain(change.after()).for_each(Document::touch_count);
        }
    }

    /// Moves the commits out, to be dropped outside a lock.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.weighing))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.commits.len()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = &Commit> {
        self.commits.iter().map(|weighed| &weighed.commit)
    }
}
