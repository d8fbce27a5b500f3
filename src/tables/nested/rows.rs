//! Between a JSON value and the rows that it holds, without losing anything either way.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashSet;

use super::mirror::Source;
use crate::commit::{Change, Name, Nest, Row, Standing};
use crate::document::{Builder, Document, Id, STANDARD_ID_FIELDS, ValueRef};
use crate::tables::{Form, Rows, changes_between};

/// What nested rows know of their place. Versions of a lifted table that share it have the same
/// temporary ids and order keys, so they can be compared row by row.
#[derive(Clone, Debug)]
pub(crate) struct Nesting {
    pub path: Arc<[String]>,
    /// What the rows' changes say of themselves.
    pub nest: Arc<Nest>,
    spelling: Arc<Spelling>,
    /// `None` if the rows are lifted.
    pub(super) source: Option<Source>,
}

/// What the value has that its rows do not show.
#[derive(Debug, Default)]
struct Spelling {
    /// Each `null` stands before the first row whose order key is this or higher.
    holes: Vec<u64>,
    /// The rows that have their id inside them, although their key implies it.
    with_id: HashSet<Id>,
}

/// An array of objects and `null`s, or an object of objects.
pub(crate) fn holds_rows(value: ValueRef<'_>) -> bool {
    match value.array() {
        Some(array) => array.iter().all(|item| item.is_object() || item.is_null()),
        None => value.is_object() && value.fields().all(|(_, item)| item.is_object()),
    }
}

fn is_key(id: ValueRef<'_>, key: &str) -> bool {
    id.as_str() == Some(key) || id.integer_digits().is_some_and(|digits| digits == key)
}

/// The field that holds the keys of an object's rows, and whether the rows leave it out.
fn key_field<'r>(
    object: ValueRef<'_>,
    like: &'r Rows,
    configured: Option<&'r str>,
) -> Option<(&'r str, Form)> {
    let fits = |&(field, implicit): &(&str, bool)| {
        let is_blank = object.fields().next().is_none();
        let agrees = |(key, row): (&str, ValueRef<'_>)| match row.field(field) {
            Some(id) => is_key(id, key),
            None => implicit,
        };
        let is_as_before = like.form == (Form::Keyed { implicit }) && like.id_field == field;
        (implicit || !is_blank || is_as_before) && object.fields().all(agrees)
    };
    let mut readings = Vec::new();
    if let Form::Keyed { implicit } = like.form
        && configured.is_none_or(|field| field == like.id_field)
    {
        readings.push((like.id_field.as_str(), implicit));
    }
    if let Some(field) = configured {
        readings.extend([(field, false), (field, true)]);
    }
    readings.extend(STANDARD_ID_FIELDS.map(|field| (field, false)));
    readings.extend(STANDARD_ID_FIELDS.map(|field| (field, true)));
    readings.into_iter().find(fits).map(|(field, implicit)| (field, Form::Keyed { implicit }))
}

/// The rows that `value` holds, as the next version of `like`, and as if lifted from `path`.
pub(crate) fn read_rows(
    value: ValueRef<'_>,
    path: &[String],
    like: &Rows,
    id_field: Option<&str>,
) -> Option<Rows> {
    if !holds_rows(value) {
        return None;
    }
    let mut with_id = HashSet::default();
    let mut rows = if value.is_array() {
        let objects = value.items().filter(|item| item.is_object());
        let docs = objects.map(|item| Cow::Owned(Document::loose(item))).collect();
        let mut rows = like.aligned(docs, id_field).rows;
        rows.form = Form::List;
        rows
    } else {
        let (field, form) = key_field(value, like, id_field)?;
        let document = |(key, row): (&str, ValueRef<'_>)| {
            let Some(doc) = Document::with_id_field(row, field) else {
                return Cow::Owned(Document::with_new_id(row, field, Id::from(key).get()));
            };
            if form == (Form::Keyed { implicit: true }) {
                with_id.insert(doc.id());
            }
            Cow::Owned(doc)
        };
        let mut rows = like.aligned(value.fields().map(document).collect(), Some(field)).rows;
        rows.form = form;
        rows
    };
    rows.alone = false;
    let holes = hole_positions(value);
    let is_spelled_as_before = rows.nesting.as_ref().is_some_and(|known| {
        known.source.is_none()
            && known.spelling.with_id == with_id
            && rows.holes().eq(holes.clone())
    });
    // As in `note_moves`.
    let is_placed = |change: &Change| {
        change.in_place().is_none()
            && change.after.as_ref().is_some_and(|row| row.order < like.next_order())
    };
    let has_moves = !rows.hole_orders().is_empty()
        && changes_between(&Name::default(), like, &rows).iter().any(is_placed);
    if !is_spelled_as_before || has_moves {
        let spelling = Arc::new(Spelling { holes: rows.hole_keys(holes), with_id });
        let nest = Arc::new(Nest { member: path.first().cloned(), ..Nest::default() });
        rows.nesting = Some(Arc::new(Nesting { path: path.into(), nest, spelling, source: None }));
    }
    Some(rows)
}

fn hole_positions(value: ValueRef<'_>) -> std::vec::IntoIter<usize> {
    let holes = value.items().enumerate().filter(|(_, item)| item.is_null());
    holes.map(|(at, _)| at).collect::<Vec<_>>().into_iter()
}

impl Nesting {
    pub(super) fn mirroring(&self, source: Source) -> Self {
        let nest = Arc::new(Nest { standing: Standing::Repeat, ..Nest::default() });
        Self { nest, source: Some(source), ..self.clone() }
    }
}

impl Rows {
    /// The path of rows that were lifted out of a top-level value.
    #[inline]
    pub fn lifted_from(&self) -> Option<&[String]> {
        let nesting = self.nesting.as_ref().filter(|nesting| nesting.source.is_none())?;
        Some(&nesting.path)
    }

    #[inline]
    pub fn is_mirror(&self) -> bool {
        self.nesting.as_ref().is_some_and(|nesting| nesting.source.is_some())
    }

    #[inline]
    pub fn is_nested(&self) -> bool {
        self.nesting.is_some()
    }

    pub fn is_nested_as(&self, other: &Self) -> bool {
        self.nesting.as_ref().map(Arc::as_ptr) == other.nesting.as_ref().map(Arc::as_ptr)
    }

    #[inline]
    fn hole_orders(&self) -> &[u64] {
        self.nesting.as_ref().map_or(&[], |nesting| &nesting.spelling.holes)
    }

    /// A row with a higher order key stands after every hole.
    #[inline]
    pub(in crate::tables) fn last_hole(&self) -> u64 {
        self.hole_orders().last().copied().unwrap_or(0)
    }

    /// The positions of the holes in the array.
    pub fn holes(&self) -> impl Iterator<Item = usize> {
        self.hole_orders().iter().enumerate().map(|(earlier, order)| earlier + self.rank(*order))
    }

    fn hole_keys(&self, positions: impl Iterator<Item = usize>) -> Vec<u64> {
        let key = |(earlier, position): (usize, usize)| {
            let previous = (position - earlier).min(self.len()).checked_sub(1);
            previous.and_then(|rank| self.nth(rank)).map_or(0, |row| row.order + 1)
        };
        positions.enumerate().map(key).collect()
    }

    /// Puts the holes where they are in `other`.
    pub fn space_as(&mut self, other: &Self) {
        let Some(nesting) = self.nesting.as_ref().filter(|_| !self.holes().eq(other.holes()))
        else {
            return;
        };
        let spelling = Spelling { holes: self.hole_keys(other.holes()), ..Spelling::default() };
        let nesting = Nesting { spelling: Arc::new(spelling), ..Nesting::clone(nesting) };
        self.nesting = Some(Arc::new(nesting));
    }

    /// For after rows were moved. A change to a row cannot say on which side of a hole it stands,
    /// so among holes the whole value must count as changed.
    pub fn note_moves(&mut self) {
        if !self.hole_orders().is_empty() {
            self.nesting = self.nesting.as_deref().cloned().map(Arc::new);
        }
    }

    /// The row under a key, or at a position of the array, in which holes count.
    pub fn at_key(&self, key: &str) -> Option<&Row> {
        if self.form != Form::List {
            return self.get(Id::from(key).get()).or_else(|| self.get(Id::integer(key)?.get()));
        }
        let position = super::path::position(key)?;
        let earlier = self.holes().take_while(|hole| *hole < position).count();
        let is_hole = self.holes().nth(earlier) == Some(position);
        self.nth(position - earlier).filter(|_| !is_hole)
    }

    /// The document as the file has it: without an id that its key implies.
    pub fn as_written(&self, doc: &Document) -> Document {
        let has_its_id = |nesting: &Arc<Nesting>| nesting.spelling.with_id.contains(&doc.id());
        if self.form != (Form::Keyed { implicit: true })
            || self.nesting.as_ref().is_some_and(has_its_id)
        {
            return doc.clone();
        }
        doc.without(|field| field == self.id_field)
    }

    /// Writes the array or the object that holds the rows.
    pub fn write(&self, out: &mut Builder) {
        self.write_shown(Document::clone, out);
    }

    /// The same, with what `shown` leaves of each.
    pub fn write_shown(&self, shown: impl Fn(&Document) -> Document, out: &mut Builder) {
        let mut holes = self.hole_orders().iter().peekable();
        out.open();
        for row in self.iter() {
            while holes.next_if(|hole| **hole <= row.order).is_some() {
                out.null();
            }
            if self.form != Form::List {
                out.key(&row.doc.id().to_string());
            }
            out.copy(self.as_written(&shown(&row.doc)).root());
        }
        holes.for_each(|_| out.null());
        if self.form == Form::List { out.close_array() } else { out.close_object() }
    }
}
