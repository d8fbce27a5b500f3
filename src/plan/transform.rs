//! The steps of a plan that need only the row at hand.

use std::sync::Arc;

use serde_json::Value;
use smol_str::SmolStr;

use crate::budget::Meter;
use crate::document::{Builder, Document, OwnedValue, Path};
use crate::error::Result;
use crate::query::{Closure, Formula, Merging, Node, Projector, Reads, Sort, merge, set_path};
use crate::tables::Ranked;

/// The field in which a row carries what a `map` replaced, as far as the window that sorts by it.
pub(super) const UNMAPPED: &str = "\0unmapped";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Transform {
    Filter(Node),
    Compute(Path, Formula),
    Map(Closure<dyn Fn(&Document) -> Value + Send + Sync>),
    Hide(Arc<[SmolStr]>),
    Project(Projector),
    Carry(Box<Carrying>),
}

/// A `map`, or a filter after one, whose rows carry [`UNMAPPED`] past it unseen.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Carrying {
    pub(super) step: Transform,
    pub(super) sort: Sort,
}

impl Transform {
    /// The result means nothing if the meter runs out.
    #[inline]
    pub fn pass(&self, row: Ranked, meter: &Meter) -> Option<Ranked> {
        Some(Ranked { doc: self.apply(row.doc, meter)?, ..row })
    }

    pub fn pass_all(&self, rows: Vec<Ranked>, meter: &Meter) -> Result<Vec<Ranked>> {
        let rows = rows.into_iter().take_while(|_| !meter.has_run_out());
        let passed = rows.filter_map(|row| self.pass(row, meter)).collect();
        meter.check().map(|()| passed)
    }

    #[inline]
    fn apply(&self, doc: Document, meter: &Meter) -> Option<Document> {
        Some(match self {
            Self::Filter(filter) => {
                return filter.matches_within(&doc, &meter.effort()).then_some(doc);
            }
            Self::Compute(path, formula) => {
                let value = formula.evaluate(doc.root());
                meter.add_bytes(value.get().bytes().len());
                set_path(&doc, path, value).unwrap_or(doc)
            }
            Self::Map(map) => {
                let value = map.0(&doc);
                let object =
                    if value.is_object() { value } else { serde_json::json!({"value": value}) };
                doc.with_contents(Document::from_serialize(&object).ok()?.root())
            }
            Self::Hide(fields) => doc.without(|key| fields.iter().any(|field| field == key)),
            Self::Project(projector) => projector.apply(&doc, meter),
            Self::Carry(carrying) => return carrying.apply(doc, meter),
        })
    }

    pub(super) fn may_drop_rows(&self) -> bool {
        matches!(self, Self::Filter(_) | Self::Map(_) | Self::Carry(_))
    }

    pub(super) fn add_reads(&self, reads: &mut Reads) {
        match self {
            Self::Filter(filter) => filter.add_reads(reads),
            Self::Compute(_, formula) => formula.add_reads(reads),
            Self::Map(_) => *reads = Reads::Everything,
            Self::Hide(_) => {}
            Self::Project(projector) => projector.add_reads(reads),
            Self::Carry(carrying) => carrying.step.add_reads(reads),
        }
    }

    pub(super) fn writes(&self) -> Reads {
        match self {
            Self::Filter(_) => Reads::NOTHING,
            Self::Compute(path, _) => Reads::Fields(vec![path.head().into()]),
            Self::Hide(fields) => Reads::Fields(fields.to_vec()),
            Self::Map(_) | Self::Project(_) => Reads::Everything,
            Self::Carry(carrying) => carrying.step.writes(),
        }
    }
}

impl Carrying {
    fn apply(&self, doc: Document, meter: &Meter) -> Option<Document> {
        let bare = doc.without(|field| field == UNMAPPED);
        if !matches!(self.step, Transform::Map(_)) {
            return self.step.apply(bare, meter).map(|_| doc);
        }
        let mut reads = Reads::NOTHING;
        self.sort.add_reads(&mut reads);
        if self.sort.names_relevance() {
            reads = Reads::Everything;
        }
        let needed = bare.without(|field| !reads.includes(field));
        let carried = doc.root().field(UNMAPPED);
        let carried = OwnedValue::build(|out| merge(carried, needed.root(), Merging::Plain, out));
        Some(self.step.apply(bare, meter)?.with_field(UNMAPPED, carried.get()))
    }
}

/// `upper`, with whatever only `lower` has showing through, at every depth.
pub(super) fn laid_over(upper: &Document, lower: &Document) -> Document {
    Builder::with(|out| {
        merge(Some(lower.root()), upper.root(), Merging::Plain, out);
        upper.with_contents(out.value())
    })
}
