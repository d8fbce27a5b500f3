//! Which changes a stream wants.

use crate::commit::{Change, ChangeKind};
use crate::error::Result;
use crate::query::{Filter, Node};

#[derive(Default)]
pub(super) struct Narrowing {
    filter: Option<Node>,
    pub kinds: Option<Vec<ChangeKind>>,
}

impl Narrowing {
    pub fn add_filter(&mut self, filter: Filter) -> Result<()> {
        self.filter = Some(self.filter.take().unwrap_or(Node::ALWAYS).and(filter.node?));
        Ok(())
    }

    pub fn wants_all(&self) -> bool {
        self.filter.is_none() && self.kinds.is_none()
    }

    /// A filter's closure may panic.
    pub fn wants(&self, change: &Change) -> bool {
        self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&change.kind()))
            && self.filter.as_ref().is_none_or(|filter| {
                change.before().into_iter().chain(change.after()).any(|doc| filter.matches(doc))
            })
    }
}
