//! The difference between two versions of a document, as JSON. `docs/design.md` has its forms.
//!
//! A patch says what each changed field held before, so it can tell whether it still fits a
//! document that somebody has edited since.

mod apply;
mod diff;

use std::sync::Arc;

pub(in crate::storage::file) use apply::{Fit, Patched};
pub(super) use diff::write;

use crate::document::{Builder, Document, MAX_DEPTH, OwnedValue, Parser, ValueRef};

/// Values below this depth are replaced whole. Each level above it takes three in a patch.
const DEEPEST: usize = 16;
pub(super) const MAX_PATCH_DEPTH: usize = MAX_DEPTH + 3 * DEEPEST + 4;

#[derive(Clone, Debug)]
pub(in crate::storage::file) struct Patch(Arc<OwnedValue>);

impl Patch {
    /// `None` only if our own JSON did not parse.
    pub(super) fn between(before: &Document, after: &Document) -> Option<Self> {
        let mut json = Vec::new();
        write(before, after, &mut json);
        let mut parser = Parser::new(std::str::from_utf8(&json).ok()?);
        parser.max_depth = MAX_PATCH_DEPTH;
        Builder::with(|out| parser.whole(out).ok().and_then(|()| Self::read(out.value())))
    }

    pub(super) fn read(json: ValueRef<'_>) -> Option<Self> {
        json.field("fields")?.is_object().then(|| Self(Arc::new(json.into())))
    }

    pub(super) fn json(&self) -> ValueRef<'_> {
        self.0.get()
    }
}

/// The first few small fields of an object, which mostly tell it from its neighbours.
fn summary_fields(object: ValueRef<'_>) -> impl Iterator<Item = (&str, ValueRef<'_>)> {
    let is_small =
        |value: ValueRef<'_>| !value.is_array() && !value.is_object() && value.bytes().len() <= 64;
    object.fields().take(64).filter(move |(key, value)| key.len() <= 64 && is_small(*value)).take(8)
}

fn summary(object: ValueRef<'_>) -> OwnedValue {
    OwnedValue::build(|out| out.object(summary_fields(object)))
}

/// What stands for a large document in the journal: its id and its summary.
pub(super) fn summarise(doc: &Document, id_field: &str) -> Document {
    Builder::with(|out| {
        let id = doc.root().field(id_field).map(|id| (id_field, id));
        out.object(id.into_iter().chain(summary_fields(doc.root())));
        doc.with_contents(out.value())
    })
}

/// Whether the object has every field of the summary, in whatever order.
pub(super) fn is_like(object: ValueRef<'_>, summary: ValueRef<'_>) -> bool {
    summary.fields().all(|(key, value)| object.field(key) == Some(value))
}
