//! Where nested rows stand in a text. Only an error asks, so it is worked out then.

use foldhash::HashMap;
use parking_lot::Mutex;

use super::layout::Role;
use super::outline::Parsed;
use super::style::children;
use crate::commit::Name;
use crate::document::Id;
use crate::storage::settings::Layout;
use crate::tables::Rows;
use crate::tables::nested::{path_of, position, rows_of};

/// By collection, since a check may ask about each of its rows.
pub(super) type NestedOffsets = Mutex<HashMap<Name, Option<Offsets>>>;

#[derive(Debug)]
pub(super) struct Offsets {
    place: usize,
    rows: HashMap<Id, usize>,
}

impl Parsed {
    /// Where a nested row starts in `text`. For one without an id, where its collection does.
    pub fn nested_offset_of(
        &self,
        text: &str,
        role: Role,
        (collection, id): (&str, &Id),
        id_field: Option<&str>,
    ) -> Option<usize> {
        let mut known = self.nested.lock();
        let find = || self.offsets(text, role, collection, id_field);
        let offsets = known.entry(collection.into()).or_insert_with(find).as_ref()?;
        Some(offsets.rows.get(id).copied().unwrap_or(offsets.place))
    }

    fn offsets(
        &self,
        text: &str,
        role: Role,
        name: &str,
        id_field: Option<&str>,
    ) -> Option<Offsets> {
        if self.contents.contains_key(name) || self.layout() == Some(Layout::Lines) {
            return None;
        }
        let rows = rows_of(&self.contents, name, &Rows::default(), id_field)?;
        let mut place = self.outline.root.start;
        for key in path_of(name).iter().skip(usize::from(role == Role::Member)) {
            let children = children(text, place, usize::MAX);
            let by_key = children.iter().rfind(|child| child.key.as_deref() == Some(key));
            place = by_key.or_else(|| children.get(position(key)?))?.value_start;
        }
        let mut items = children(text, place, usize::MAX);
        items.retain(|item| item.value.get().is_object());
        let starts = rows.docs().zip(items).map(|(doc, item)| (doc.id(), item.span.start));
        Some(Offsets { place, rows: starts.collect() })
    }
}
