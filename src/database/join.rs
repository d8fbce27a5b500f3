//! Describing a join, and adding it to a cursor.

use std::sync::{Arc, Weak};

use serde_json::Value;

use super::collection::Collection;
use super::cursor::Cursor;
use super::engine::Engine;
use super::write::Target;
use crate::document::{Document, Path, STANDARD_ID_FIELDS};
use crate::error::{Error, Result};
use crate::plan::{Fan, Link, Query, Step};
use crate::query::{Filter, Node, Projection, SortKey, did_you_mean};

const MAX_NESTING: usize = 16;

/// How to find each row's partners in a collection; see [`Cursor::join`](crate::Cursor::join).
///
/// A partner is a document whose `foreign` field equals the row's `local` one. Either may be an
/// array, and then any item counts. `null` and missing fields have no partners.
///
/// ```
/// use rilldb::{Database, Join, block_on, json};
///
/// let db = Database::memory();
/// let (users, todos) = (db.collection("users"), db.collection("todos"));
/// block_on(users.insert(json!({"_id": "ann", "name": "Ann"})))?;
/// block_on(todos.insert(json!({"_id": 1, "owner": "ann"})))?;
///
/// let owner = Join::one(&users, "owner", "_id").into_field("user").project(json!({"_id": 0}));
/// let rows = todos.find(json!({})).join(owner).all()?;
/// assert_eq!(rows, [json!({"_id": 1, "owner": "ann", "user": {"name": "Ann"}})]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    engine: Weak<Engine>,
    link: Result<Link>,
}

impl Join {
    fn new<T>(partners: &Collection<T>, local: &str, foreign: &str, fan: Fan) -> Self {
        let link = || {
            let (local, foreign, target) =
                (Path::parse(local)?, Path::parse(foreign)?, &partners.target);
            target.check_visible([foreign.head()].into_iter())?;
            let replaces = fan == Fan::One && !STANDARD_ID_FIELDS.contains(&local.head());
            let into = if replaces { local.clone() } else { Path::key(&target.name) };
            Ok(Link { partners: target.query(Node::ALWAYS)?, local, foreign, into, fan })
        };
        Self { engine: Arc::downgrade(&partners.handle.0), link: link() }
    }

    /// The first partner, or `null`. It takes the place of the `local` field; where that is the
    /// id, it goes into a field named after the collection.
    pub fn one<T>(partners: &Collection<T>, local: &str, foreign: &str) -> Self {
        Self::new(partners, local, foreign, Fan::One)
    }

    /// An array of all partners, in file order unless sorted, in a field named after the collection.
    pub fn many<T>(partners: &Collection<T>, local: &str, foreign: &str) -> Self {
        Self::new(partners, local, foreign, Fan::Many)
    }

    pub(super) fn failed(db: &super::Database, error: Error) -> Self {
        Self { engine: Arc::downgrade(&db.0.0), link: Err(error) }
    }

    fn with(self, change: impl FnOnce(&mut Link) -> Result<()>) -> Self {
        Self { link: self.link.and_then(|mut link| change(&mut link).map(|()| link)), ..self }
    }

    fn with_partners(self, change: impl FnOnce(&mut Query) -> Result<()>) -> Self {
        self.with(|link| change(&mut link.partners))
    }

    /// The dotted path to put the partners at.
    pub fn into_field(self, path: &str) -> Self {
        self.with(|link| Path::parse(path).map(|path| link.into = path))
    }

    /// Takes only the partners that pass the filter. The row stays even if none does.
    pub fn filter(self, filter: impl Into<Filter>) -> Self {
        self.with_partners(|query| {
            filter.into().node.map(|filter| query.steps.push(Step::Filter(filter)))
        })
    }

    /// Sorts each row's partners.
    pub fn sort(self, keys: &str) -> Self {
        self.with_partners(|query| {
            SortKey::parse_list(keys).map(|keys| query.tail.sort.set_keys(keys))
        })
    }

    /// Takes at most `n` partners for each row.
    pub fn limit(mut self, n: usize) -> Self {
        self.link.iter_mut().for_each(|link| link.partners.tail.limit = n);
        self
    }

    /// Chooses the partners' fields.
    pub fn project(self, fields: Value) -> Self {
        self.with_partners(|query| {
            Projection::parse(&fields).map(|projection| query.tail.project = Some(projection))
        })
    }

    /// Joins the partners in their turn.
    pub fn join(self, nested: Join) -> Self {
        let same_database = self.engine.ptr_eq(&nested.engine);
        self.with_partners(|query| {
            query.steps.push(Step::Join(Box::new(nested.checked(same_database)?)));
            match query.depth() {
                ..MAX_NESTING => Ok(()),
                _ => Err(Error::query(format!("joins are nested more than {MAX_NESTING} deep"))),
            }
        })
    }

    fn checked(self, same_database: bool) -> Result<Link> {
        if same_database {
            self.link
        } else {
            Err(Error::query("the collection belongs to another database"))
        }
    }

    fn into_link(self, engine: &Arc<Engine>) -> Result<Link> {
        let same_database = std::ptr::eq(self.engine.as_ptr(), Arc::as_ptr(engine));
        self.checked(same_database).map_err(|error| error.within("join"))
    }
}

impl<T> Cursor<T> {
    /// Puts each row's partners from another collection into one of its fields.
    pub fn join(self, join: Join) -> Cursor<Document> {
        let link = join.into_link(self.source.engine());
        self.step(link.map(|link| Step::Join(Box::new(link)))).untyped()
    }

    /// Replaces the ids in a field that the model declares as a [reference](crate::Model::reference)
    /// with their documents, in the same order. A path through an array of objects is left as it
    /// is; for that, use [`Join::many`].
    pub fn populate(self, path: &str) -> Cursor<Document> {
        let engine = Arc::clone(self.source.engine());
        let link = |query: &Query| {
            let references =
                engine.model(&query.collection).map_or(&[][..], |model| &model.rules.references);
            let names: Vec<_> =
                references.iter().map(|reference| reference.path.to_string()).collect();
            let reference = references
                .iter()
                .zip(&names)
                .find(|(_, name)| *name == path)
                .map(|(reference, _)| reference)
                .ok_or_else(|| {
                    Error::query(format!(
                        "populate: the model of `{}` has no reference `{path}`{}",
                        query.collection,
                        did_you_mean(path, names.iter().map(String::as_str))
                    ))
                })?;
            let partners = Target::new(&engine, &reference.target).query(Node::ALWAYS)?;
            let configured = engine.config.settings.id_field_of(&reference.target);
            Ok(Link {
                partners,
                local: reference.path.clone(),
                foreign: Path::key(configured.unwrap_or(STANDARD_ID_FIELDS[0])),
                into: reference.path.clone(),
                fan: Fan::AsListed,
            })
        };
        self.with(|query| link(query).map(|link| query.steps.push(Step::Join(Box::new(link)))))
            .untyped()
    }
}
