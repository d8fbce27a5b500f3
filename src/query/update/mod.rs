//! Updates: how a document is to change.

mod action;
mod apply;
mod merge;
mod parse;

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use smol_str::SmolStr;

use super::closure::Closure;
use super::filter::Node;
use crate::budget::{Effort, Meter};
use crate::document::{
    Builder, Document, OwnedValue, Path, ValueRef, Versions, reread, write_back,
};
use crate::error::{Error, Result};
use action::{Action, Edit};
pub(crate) use merge::{Merging, merge};

/// A change to a document. It converts from a [`Value`] of MongoDB's update operators; a `Value`
/// without operators replaces the document. A mistake in it surfaces when it is used.
///
/// ```
/// use rilldb::{Database, Update, Value, block_on, json};
///
/// let by_operators = Update::from(json!({"$inc": {"visits": 1}, "$push": {"tags": "new"}}));
/// let by_merging = Update::merge(json!({"settings": {"theme": "dark"}}));
/// let by_closure = Update::with(|doc: &mut Value| doc["done"] = json!(true));
///
/// let users = Database::memory().collection("users");
/// block_on(users.insert(json!({"id": 1})))?;
/// for update in [by_operators, by_merging, by_closure] {
///     assert_eq!(block_on(users.update_one(1, update))?.modified(), 1);
/// }
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Update(pub(crate) Result<Rewrite>);

/// What a document may grow by without drawing on a budget's bytes, so that adding a field to each
/// of very many is not refused.
const ORDINARY_GROWTH: usize = 1024;

type RewriteFn = dyn Fn(&Document, Target<'_>, &mut Builder) -> Result<()> + Send + Sync;

#[derive(Clone, Debug)]
pub(crate) struct Rewrite(Kind);

#[derive(Clone, Debug)]
enum Kind {
    /// Sorted by path; no path is a prefix of another.
    Edits(Vec<Edit>),
    Replace(Document),
    Merge {
        patch: Document,
        merging: Merging,
    },
    Custom(Closure<RewriteFn>),
}

/// What a rewrite needs to know besides the document.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub filter: &'a Node,
    pub id_field: &'a str,
    pub inserting: bool,
    /// The top-level fields that were taken out of the document before a closure got to see it.
    pub hidden: &'a [SmolStr],
}

impl Update {
    /// Replaces everything but the id with `doc`, whose keys are never read as operators.
    ///
    /// ```
    /// # use rilldb::{Database, Update, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"id": 1, "name": "Ann", "age": 31})).await?;
    /// users.update_one(1, Update::replace(json!({"name": "Anna"}))).await?;
    /// assert_eq!(users.get(1)?.unwrap(), json!({"id": 1, "name": "Anna"}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn replace(doc: impl Serialize) -> Self {
        Self(Document::from_serialize(&doc).map(|doc| Rewrite(Kind::Replace(doc))))
    }

    /// Merges `fields` in: objects field by field at every depth, other values by replacing.
    ///
    /// ```
    /// # use rilldb::{Database, Update, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"id": 1, "home": {"city": "Oslo", "zip": "0150"}})).await?;
    /// users.update_one(1, Update::merge(json!({"home": {"zip": "0151"}}))).await?;
    /// assert_eq!(users.get(1)?.unwrap()["home"], json!({"city": "Oslo", "zip": "0151"}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn merge(fields: impl Serialize) -> Self {
        Self::merging(&fields, Merging::Plain)
    }

    /// As [`merge`](Self::merge), but an array's items are added to those of the stored array.
    ///
    /// ```
    /// use rilldb::{Database, Update, block_on, json};
    ///
    /// let users = Database::memory().collection("users");
    /// let id = block_on(users.insert(json!({"_id": 1, "profile": {"tags": ["a"]}})))?;
    /// block_on(users.update_one(&id, Update::merge_concat(json!({"profile": {"tags": ["b"]}}))))?;
    /// assert_eq!(users.get(id)?.unwrap(), json!({"_id": 1, "profile": {"tags": ["a", "b"]}}));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn merge_concat(fields: impl Serialize) -> Self {
        Self::merging(&fields, Merging::Concat)
    }

    /// Sets each of these top-level fields whole, as JavaScript's `Object.assign` does. It is `$set`
    /// with keys taken literally, and objects that keep the order of theirs.
    pub fn assign(fields: impl Serialize) -> Self {
        Self::merging(&fields, Merging::Shallow)
    }

    fn merging(patch: &impl Serialize, merging: Merging) -> Self {
        Self(Document::from_serialize(patch).map(|patch| Rewrite(Kind::Merge { patch, merging })))
    }

    /// As [`merge`](Self::merge), but `null` removes a field (JSON Merge Patch, RFC 7396).
    pub fn merge_patch(patch: impl Serialize) -> Self {
        Self::merging(&patch, Merging::Patch)
    }

    /// Reads the document as a `T`, lets `change` alter it, and stores the result so that it
    /// reads back as that value. Fields that `T` does not know are kept, unless they would change
    /// that. No other write comes between the read and the store.
    pub fn with<T: Serialize + DeserializeOwned>(
        change: impl Fn(&mut T) + Send + Sync + 'static,
    ) -> Self {
        let rewrite = move |doc: &Document, target: Target<'_>, out: &mut Builder| {
            write_changed(doc, target.hidden, &change, out)
        };
        Self(Ok(Rewrite(Kind::Custom(Closure(Arc::new(rewrite))))))
    }
}

/// Writes what `change` makes of `doc` as a `T`. The `hidden` fields were taken out of `doc`.
pub(crate) fn write_changed<T: Serialize + DeserializeOwned>(
    doc: &Document,
    hidden: &[SmolStr],
    change: impl FnOnce(&mut T),
    out: &mut Builder,
) -> Result<()> {
    let mut value: T = doc.deserialize()?;
    let known = Document::from_serialize(&value)?;
    change(&mut value);
    let new = Document::from_serialize(&value)?;
    let versions = Versions { stored: doc.root(), known: known.root(), new: new.root() };
    // A random default is stored so that it reads back, but never over a hidden field.
    let is_stand_in = |key: &str| {
        hidden.iter().any(|hidden| hidden == key)
            && known.root().field(key) == new.root().field(key)
    };
    let written = write_back(versions, reread::<T>);
    out.object(written.get().fields().filter(|(key, _)| !is_stand_in(key)));
    Ok(())
}

impl From<&Value> for Update {
    fn from(json: &Value) -> Self {
        match parse::parse(json) {
            Ok(Some(kind)) => Self(Ok(Rewrite(kind))),
            Ok(None) => Self::replace(json),
            Err(error) => Self(Err(error.within("update"))),
        }
    }
}

impl From<Value> for Update {
    fn from(json: Value) -> Self {
        Self::from(&json)
    }
}

/// Parses JSON text. Integers of any size stay exact, and a replacement keeps the order of its keys.
impl std::str::FromStr for Update {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let json =
            text.parse::<Document>().map_err(|error| Error::query(format!("update: {error}")))?;
        let kind = parse::parse(&json.to_value()).map_err(|error| error.within("update"))?;
        Ok(Self(Ok(Rewrite(kind.unwrap_or(Kind::Replace(json))))))
    }
}

impl Rewrite {
    /// Whether it gives a whole new version, rather than naming the fields that it changes.
    pub fn is_whole(&self) -> bool {
        matches!(self.0, Kind::Replace(_) | Kind::Custom(_))
    }

    /// About how many bytes it holds.
    pub fn size(&self) -> usize {
        match &self.0 {
            Kind::Edits(edits) => edits.iter().map(Edit::size).sum(),
            Kind::Replace(doc) | Kind::Merge { patch: doc, .. } => doc.size(),
            Kind::Custom(_) => 0,
        }
    }

    pub fn has_closure(&self) -> bool {
        matches!(self.0, Kind::Custom(_))
    }

    pub fn is_replacement(&self) -> bool {
        matches!(self.0, Kind::Replace(_))
    }

    /// The top-level fields whose values it copies, or gives away by whether it changes them.
    pub fn probed_fields(&self) -> impl Iterator<Item = &str> {
        let edits = if let Kind::Edits(edits) = &self.0 { &edits[..] } else { &[] };
        edits
            .iter()
            .filter(|edit| {
                use Action::{AddToSet, Extreme, Pull, PullAll, RenameFrom};
                matches!(edit.action, RenameFrom | Extreme(..) | AddToSet(_) | Pull(_) | PullAll(_))
            })
            .map(|edit| edit.path.head())
    }

    /// Passes the literal that it would store in a top-level field through `convert`.
    #[cfg(feature = "hashing")]
    pub fn convert_field(
        &mut self,
        field: &str,
        convert: impl Fn(ValueRef<'_>) -> Result<OwnedValue>,
    ) -> Result<()> {
        match &mut self.0 {
            Kind::Edits(edits) => {
                for edit in edits.iter_mut().filter(|edit| edit.path.is_key(field)) {
                    if let Action::Set(value) | Action::SetOnInsert(value) = &mut edit.action {
                        *value = convert(value.get())?;
                    }
                }
            }
            Kind::Replace(doc) | Kind::Merge { patch: doc, .. } => {
                if let Some(value) = doc.root().field(field) {
                    *doc = set_path(doc, &Path::key(field), convert(value)?)?;
                }
            }
            Kind::Custom(_) => {}
        }
        Ok(())
    }

    /// Writes the new contents. Whether the id survived is for the caller to check.
    #[inline]
    pub fn apply(&self, doc: &Document, target: Target<'_>, out: &mut Builder) -> Result<()> {
        self.apply_within(doc, target, &Meter::default(), out)
    }

    #[inline]
    pub fn apply_within(
        &self,
        doc: &Document,
        target: Target<'_>,
        meter: &Meter,
        out: &mut Builder,
    ) -> Result<()> {
        let effort = meter.effort_beyond(doc.size() + ORDINARY_GROWTH);
        let written = self.write(doc, target, &effort, out);
        // A test that was cut short may be what made it fail.
        if !effort.allows_size(out.value().bytes().len()) {
            return effort.check();
        }
        written
    }

    #[inline]
    fn write(
        &self,
        doc: &Document,
        target: Target<'_>,
        effort: &Effort<'_>,
        out: &mut Builder,
    ) -> Result<()> {
        match &self.0 {
            Kind::Edits(edits) => apply::apply(edits, doc, target, effort, out)?,
            Kind::Replace(new) => {
                out.open();
                if let Some(id) = doc.root().field(target.id_field) {
                    out.field(target.id_field, id);
                }
                // A repeated key keeps its first place and its last value.
                new.root().fields().for_each(|(key, value)| out.field(key, value));
                out.close_object();
            }
            Kind::Merge { patch, merging } => {
                merge::merge(Some(doc.root()), patch.root(), *merging, out)
            }
            Kind::Custom(rewrite) => rewrite.0(doc, target, out)?,
        }
        Ok(())
    }

    /// The document that an upsert starts from: the filter's equalities.
    pub fn seed(&self, target: Target<'_>) -> Result<Document> {
        let set = |path: &Path, value: ValueRef<'_>| Edit {
            path: path.clone(),
            action: Action::Set(value.into()),
            positional: false,
        };
        let equalities = target.filter.conjuncts().iter().filter_map(|node| match node {
            Node::Id(id) if !id.is_temporary() => Some(set(&Path::key(target.id_field), id.get())),
            _ => node.term().and_then(|term| Some(set(term.path, term.value()?))),
        });
        let edits =
            equalities.filter(|edit| !self.is_replacement() || edit.path.head() == target.id_field);
        let edits = parse::in_order(edits.collect())
            .map_err(|error| error.within("upsert: the filter cannot become a document"))?;
        Builder::with(|out| {
            out.open();
            out.close_object();
            let empty = Document::loose(out.value());
            out.clear();
            apply::apply(&edits, &empty, target, &Effort::default(), out)
                .map(|()| Document::loose(out.value()))
        })
    }
}

/// The document with `value` at `path`. A value in the way that cannot hold it is an error.
pub(crate) fn set_path(
    doc: &Document,
    path: &Path,
    value: OwnedValue,
) -> std::result::Result<Document, Error> {
    if let [key] = path.segments() {
        return Ok(doc.with_field(key.name(), value.get()));
    }
    let edit = Edit { path: path.clone(), action: Action::Set(value), positional: false };
    let target = Target { filter: &Node::ALWAYS, id_field: "", inserting: false, hidden: &[] };
    Builder::with(|out| {
        apply::apply(&[edit], doc, target, &Effort::default(), out)
            .map(|()| doc.with_contents(out.value()))
    })
}
