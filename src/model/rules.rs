//! What a model does to documents, and what it demands of them.

use std::sync::Arc;

use serde_json::Value;
use smol_str::SmolStr;

use super::ids::Ids;
use super::paths;
use super::timestamps::Timestamps;
use crate::commit::Name;
use crate::document::{Builder, Document, OwnedValue, Path, Segment, ValueRef};
use crate::error::{Error, Result, Violation};
use crate::query::{Closure, values_at};

/// What happens to the documents that refer to one that is removed, in the same commit.
///
/// ```
/// use rilldb::{Model, OnDelete, Options, json};
///
/// # rilldb::block_on(async {
/// let posts = Model::new().reference("author", "users", OnDelete::SetNull);
/// let db = Options::new().model("posts", posts).memory().await?;
/// db.collection("users").insert(json!({"id": "ann"})).await?;
/// db.collection("posts").insert(json!({"id": 1, "author": "ann"})).await?;
/// db.collection("users").remove_one("ann").await?;
/// assert_eq!(db.collection("posts").get(1)?.unwrap(), json!({"id": 1, "author": null}));
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnDelete {
    /// The removal is refused.
    Restrict,
    /// They are removed too.
    Cascade,
    /// Their field becomes `null`; from an array of ids, the id is taken out.
    SetNull,
}

#[derive(Clone, Debug)]
pub(crate) struct Reference {
    pub path: Path,
    pub target: Name,
    pub on_delete: OnDelete,
}

impl Reference {
    pub fn ids_in<'d>(&self, doc: &'d Document) -> Vec<ValueRef<'d>> {
        let mut ids = Vec::new();
        values_at(doc.root(), &self.path, |value| {
            ids.extend(value.filter(|value| !value.is_null()))
        });
        ids
    }

    /// The document without its mentions of `id`.
    pub fn cleared(&self, doc: &Document, id: ValueRef<'_>) -> Document {
        fn write(value: ValueRef<'_>, path: &[Segment], id: ValueRef<'_>, out: &mut Builder) {
            match path {
                [] if value == id => out.null(),
                [] if value.is_array() => out.array(value.items().filter(|other| *other != id)),
                [step, rest @ ..] if value.is_array() => {
                    out.open();
                    for (at, item) in value.items().enumerate() {
                        write(item, if step.position() == Some(at) { rest } else { path }, id, out);
                    }
                    out.close_array();
                }
                [step, rest @ ..] if value.is_object() => {
                    out.open();
                    for (key, field) in value.fields() {
                        out.key(key);
                        if key == step.name() {
                            write(field, rest, id, out)
                        } else {
                            out.copy(field)
                        }
                    }
                    out.close_object();
                }
                _ => out.copy(value),
            }
        }
        Builder::with(|out| {
            write(doc.root(), self.path.segments(), id, out);
            doc.with_contents(out.value())
        })
    }
}

/// What a document's password fields should hold by now.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Passwords {
    AsGiven,
    Hashed,
}

pub(super) type Maker = Closure<dyn Fn() -> Value + Send + Sync>;
type Check = Closure<dyn Fn(ValueRef<'_>) -> std::result::Result<(), String> + Send + Sync>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Rules {
    #[cfg(feature = "schema")]
    pub schema: Option<Arc<super::Validator>>,
    #[cfg(feature = "schema")]
    pub casts: bool,
    pub defaults: Vec<(Path, Maker)>,
    /// With no path, the check is of the whole document.
    pub checks: Vec<(Option<Path>, Check)>,
    pub references: Vec<Reference>,
    pub ids: Option<Ids>,
    /// The created and the updated field.
    pub timestamps: Option<[Path; 2]>,
    pub timestamp_form: Option<Timestamps>,
    pub hashed: Vec<SmolStr>,
    pub hidden: Arc<[SmolStr]>,
}

impl Rules {
    pub fn hides(&self, field: &str) -> bool {
        self.hidden.iter().any(|hidden| hidden == field)
    }

    /// Casts a new document, and fills in what it lacks.
    pub fn complete(&self, doc: Document) -> Result<Document> {
        let mut doc = self.cast(doc);
        for (path, make) in &self.defaults {
            doc = paths::fill(doc, path, make)?;
        }
        doc = self.with_schema_defaults(doc);
        let Some(stamps) = &self.timestamps else { return Ok(doc) };
        let now = self.now();
        for path in stamps {
            if given(&doc, path).is_none() {
                doc = with_timestamp(&doc, path, now.clone())?;
            }
        }
        // A timestamp may have made an object that has defaults of its own.
        let is_nested = stamps.iter().any(|path| path.segments().len() > 1);
        Ok(if is_nested { self.with_schema_defaults(doc) } else { doc })
    }

    fn with_schema_defaults(&self, doc: Document) -> Document {
        #[cfg(feature = "schema")]
        if let Some(schema) = &self.schema {
            return schema.with_defaults(doc);
        }
        doc
    }

    fn cast(&self, doc: Document) -> Document {
        #[cfg(feature = "schema")]
        if let Some(schema) = self.schema.as_ref().filter(|_| self.casts) {
            return schema.cast(&doc);
        }
        doc
    }

    fn now(&self) -> OwnedValue {
        self.timestamp_form.unwrap_or(Timestamps::Date).of(crate::runtime::wall_clock())
    }

    /// Casts a new version. Keeps the created time through a replacement, and moves the updated
    /// time unless the caller did, or nothing else changed.
    pub fn stamp(&self, old: &Document, new: Document) -> Result<Document> {
        let mut new = self.cast(new);
        let Some(stamps @ [_, updated]) = &self.timestamps else { return Ok(new) };
        for path in stamps {
            if let (Some(kept), None) = (path.get(old.root()), given(&new, path)) {
                new = with_timestamp(&new, path, kept.into())?;
            }
        }
        if new != *old && updated.get(new.root()) == updated.get(old.root()) {
            new = with_timestamp(&new, updated, self.now())?;
        }
        Ok(new)
    }

    /// Lists every violation in one error.
    pub fn check(&self, doc: &Document, id_field: &str) -> Result<()> {
        Error::unless_empty(self.violations(doc, id_field, Passwords::Hashed))
    }

    /// What an insert would make of a document, but for its id and its passwords' hashes.
    pub fn validate(&self, doc: Document, id_field: &str) -> Result<Document> {
        let doc = self.complete(doc)?;
        let mut violations = self.violations(&doc, id_field, Passwords::AsGiven);
        if doc.root().field(id_field).is_none_or(ValueRef::is_null) {
            violations.retain(|found| found.path() != id_field);
        }
        Error::unless_empty(violations).map(|()| doc)
    }

    #[cfg_attr(not(all(feature = "schema", feature = "hashing")), expect(unused_variables))]
    fn violations(&self, doc: &Document, id_field: &str, passwords: Passwords) -> Vec<Violation> {
        #[cfg(feature = "hashing")]
        let is_past_hashing =
            |text: &str| passwords == Passwords::Hashed || super::password::is_hash(text);
        #[cfg(not(feature = "hashing"))]
        let is_past_hashing = |_: &str| true;
        // The rules for a password are about its text, and were checked before it was hashed.
        let is_hash = |name: &str| {
            self.hashed.iter().any(|field| field == name)
                && doc.root().field(name).and_then(ValueRef::as_str).is_some_and(is_past_hashing)
        };
        let mut violations = Vec::new();
        #[cfg(feature = "schema")]
        if let Some(schema) = &self.schema {
            let mut ours = vec![Path::key(id_field)];
            for stamp in self.timestamps.iter().flatten() {
                ours.push(stamp.clone());
                // Data from 0.1.0 has a nested timestamp under one key with dots in it.
                ours.extend((stamp.segments().len() > 1).then(|| Path::key(&stamp.to_string())));
            }
            violations = schema.violations(doc, &ours, |field| self.hides(field));
            violations.retain(|found| !is_hash(found.path()));
        }
        for (path, check) in &self.checks {
            let values = match path {
                Some(path) => paths::find(doc.root(), path),
                None => vec![(String::new(), doc.root())],
            };
            for (place, value) in values {
                if !is_hash(&place)
                    && let Err(message) = check.0(value)
                {
                    violations.push(Violation::new(place, message));
                }
            }
        }
        #[cfg(feature = "hashing")]
        for field in &self.hashed {
            let fits = |text| passwords == Passwords::AsGiven || super::password::is_hash(text);
            let value = doc.root().field(field).filter(|value| !value.is_null());
            if value.is_some_and(|value| !value.as_str().is_some_and(fits)) {
                violations.push(Violation::new(
                    field.as_str(),
                    "must be hashed; in a transaction or a closure, use `hash_password` beforehand",
                ));
            }
        }
        violations
    }

    /// Checks a password's text against the rules for its field, and hashes it, unless it is a hash.
    #[cfg(feature = "hashing")]
    pub fn hash(&self, field: &str, value: ValueRef<'_>) -> Result<OwnedValue> {
        let Some(text) = value.as_str().filter(|text| !super::password::is_hash(text)) else {
            return Ok(value.into());
        };
        let checks = self
            .checks
            .iter()
            .filter(|(path, _)| path.as_ref().is_some_and(|path| path.is_key(field)));
        let violations = checks
            .filter_map(|(_, check)| check.0(value).err())
            .map(|message| Violation::new(field, message));
        #[cfg(feature = "schema")]
        let violations = violations.chain(self.schema.iter().flat_map(|schema| {
            let alone =
                Document::loose(OwnedValue::build(|out| out.object([(field, value)])).get());
            schema
                .violations(&alone, &[], |_| true)
                .into_iter()
                .filter(|found| found.path() == field)
        }));
        Error::unless_empty(violations.collect())?;
        super::hash_password(text).map(|hash| OwnedValue::string(&hash))
    }
}

fn given<'d>(doc: &'d Document, path: &Path) -> Option<ValueRef<'d>> {
    path.get(doc.root()).filter(|value| !value.is_null())
}

fn with_timestamp(doc: &Document, path: &Path, time: OwnedValue) -> Result<Document> {
    paths::set(doc, path, time)
        .map_err(|error| error.within(format_args!("the timestamp `{path}`")))
}
