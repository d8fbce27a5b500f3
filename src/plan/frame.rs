//! A sort with a `skip` and a `limit`, and where it finds the values to sort by.

use smallvec::SmallVec;

use super::transform::{UNMAPPED, laid_over};
use crate::budget::Meter;
use crate::document::{Document, KeyBuf, Path};
use crate::error::{Error, Result};
use crate::query::{Projector, Reads, Sort, SortKey, values_at};
use crate::tables::Ranked;

/// A sort, and the ranks from `skip` up to `end`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Frame {
    pub sort: Sort,
    pub skip: usize,
    pub end: usize,
    /// `None` if the sort reads the row alone.
    pub(super) fallback: Option<Box<Fallback>>,
}

/// Where a sort looks for a field that the row lacks: among the names that the projection is about
/// to give, and then in what the row was before a `map`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fallback {
    pub renaming: Option<Projector>,
}

impl Frame {
    /// Gives the row its sort key. A group's own key follows, to settle ties.
    #[inline]
    pub fn rank(&self, row: &mut Ranked, unsortable: &mut Option<Error>, meter: &Meter) {
        if self.sort.is_empty() {
            return;
        }
        let mut key = KeyBuf::default();
        let pushed = match &self.fallback {
            None => self.sort.push(&row.doc, &mut key),
            Some(fallback) => fallback.push(&self.sort, &row.doc, &mut key, meter),
        };
        if let Err(error) = pushed {
            unsortable.get_or_insert(error);
        }
        if !row.key.is_empty() {
            key.extend(&row.key);
        }
        row.key = key.to_key();
    }

    /// It gives nothing if the meter runs out.
    pub fn sorted(
        &self,
        mut rows: Vec<Ranked>,
        unsortable: &mut Option<Error>,
        meter: &Meter,
    ) -> Vec<Ranked> {
        for row in &mut rows {
            if meter.has_run_out() {
                return Vec::new();
            }
            self.rank(row, unsortable, meter);
        }
        rows.sort_unstable_by(Ranked::compare);
        rows
    }

    pub(super) fn add_reads(&self, reads: &mut Reads) {
        self.sort.add_reads(reads);
        if let Some(Fallback { renaming: Some(projector) }) = self.fallback.as_deref() {
            projector.add_reads(reads);
        }
    }
}

impl Fallback {
    fn push(&self, sort: &Sort, doc: &Document, key: &mut KeyBuf, meter: &Meter) -> Result<()> {
        let row = doc.without(|field| field == UNMAPPED);
        let mut others = SmallVec::<[Document; 2]>::new();
        others.extend(self.renaming.as_ref().map(|projector| projector.apply(&row, meter)));
        others.extend(doc.root().field(UNMAPPED).map(|fields| doc.with_contents(fields)));

        if sort.custom.is_some() {
            let whole = others.iter().fold(row, |upper, lower| laid_over(&upper, lower));
            return sort.push(&whole, key);
        }
        let source_of = |by: &SortKey| {
            if by.is_relevance() && doc.root().field(UNMAPPED).is_some() {
                return &others[others.len() - 1];
            }
            let mut sources = std::iter::once(&row).chain(&others);
            sources.find(|source| has(source, &by.path)).unwrap_or(&row)
        };
        // Neighbouring keys of one source go together, since they may pass through the same array.
        for keys in sort.keys.chunk_by(|a, b| source_of(a).is(source_of(b))) {
            let part = Sort { keys: keys.into(), ..sort.clone() };
            part.push(source_of(&keys[0]), key)?;
        }
        Ok(())
    }
}

fn has(doc: &Document, path: &Path) -> bool {
    let mut is_found = path.get(doc.root()).is_some();
    values_at(doc.root(), path, |value| is_found |= value.is_some());
    is_found
}
