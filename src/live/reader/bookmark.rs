//! What lets one subscription serve several readers, some of whom fall behind.

use std::sync::Arc;
use std::time::Duration;

use super::batch::Batch;
use super::live::Live;
use super::shown::Shown;
use crate::document::Document;
use crate::live::delta::News;
use crate::live::view::Subject;
use crate::tables::{Ranked, SortedList};

/// Subscriptions to equal topics get the same rows at the same pace.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Topic {
    subject: Arc<Subject>,
    pub debounce: Duration,
}

/// A subscription's rows as they once were. It shares what has not changed since.
#[derive(Clone)]
pub(crate) struct Bookmark(SortedList<Ranked>);

impl Live<Document> {
    pub(crate) fn topic(&self) -> Topic {
        Topic { subject: Arc::clone(&self.raw.subject), debounce: self.mailbox().pace().window }
    }

    pub(crate) fn bookmark(&self) -> Bookmark {
        Bookmark(self.shown.ranks.0.clone())
    }

    /// The net change from the bookmark to the present rows, which are those of commit `seq`.
    pub(crate) fn batch_since(&self, bookmark: &Bookmark, seq: u64) -> Option<Batch<Document>> {
        let news = |Bookmark(rows)| News { whole: Some(rows), ..News::default() };
        let mut shown = Shown::new(|doc| Ok(doc.clone()));
        shown.load(&mut news(bookmark.clone()), &mut Batch::new(seq));
        let mut batch = Batch::new(seq);
        shown.apply(&mut news(self.bookmark()), &mut batch);
        (!batch.diffs.is_empty()).then_some(batch)
    }
}
